"""A whole log in memory, whatever file it came from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from fusion.declarations import Value
from fusion.findings import Findings
from fusion.samples import Samples, Table


class Marker(NamedTuple):
    """A note at time `t`, in seconds on the log's clock."""

    t: float
    note: str


class Mode(NamedTuple):
    """A flight mode, and the span of the log's clock that it held for."""

    start_s: float
    end_s: float
    name: str


def mode_spans(changes: Iterable[Marker], end_s: float) -> list[Mode]:
    """From the times at which modes were reported, in order. A mode that is reported again goes on."""
    starts = [next(group) for _, group in groupby(changes, lambda change: change.note)]
    ends = [*(start.t for start in starts[1:]), end_s]
    return [Mode(t, max(t, end), name) for (t, name), end in zip(starts, ends, strict=False)]


def mode_marker(t: float, name: str) -> Marker:
    """A log lists a change of mode among its markers, and the window knows it again by this wording."""
    return Marker(t, f"Mode {name}")


class Retuning(NamedTuple):
    """The parameters that took new values at time `t`."""

    t: float
    changes: dict[str, Value]


@dataclass(eq=False)
class Log:
    """The samples of a log, with what its reader has to say about them.

    `streams` maps a stream's name to its table. `findings` are what the reader took the file to mean
    and what was wrong with it; `assumptions` and `warnings` are their texts. `fields` maps the name
    of every other numeric field to a function that reads it, as a table of that one column. `imus` and
    `vehicles` are what the options `imu` and `vehicle` could have chosen. A recording also has the
    `parameters` that it began with, and its `retunings`. `modes` are an autopilot's flight modes.
    """

    streams: Samples
    format: str = "samples"
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    fields: dict[str, Callable[[], Table]] = field(default_factory=dict)
    imus: list[int] = field(default_factory=list)
    vehicles: list[str] = field(default_factory=list)
    parameters: dict[str, Value] = field(default_factory=dict)
    retunings: list[Retuning] = field(default_factory=list)
    modes: list[Mode] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)
    airframe: str = ""  # `plane` or `multirotor`, where the log says which it is.
    is_text: bool = False  # Its columns and units are then the user's to correct.
    axes: str | None = None  # As they were applied: the option's, over the format's own.
    # What the options `flight` and `topic` could have chosen, and what was read.
    flights: list[int] = field(default_factory=list)
    flight: int | None = None
    topics: list[str] = field(default_factory=list)
    topic: str | None = None

    def parameters_at(self, t: float) -> dict[str, Value]:
        """The recorded parameters as they stood at a time; empty if none were recorded."""
        values = dict(self.parameters)
        for retuning in self.retunings:
            if retuning.t <= t:
                values |= retuning.changes
        return values
