"""From an autopilot's messages to a log: what their formats have in common."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from drivers.assembler import in_body_frame
from drivers.options import ReadOptions
from drivers.text.meaning.axes import check_axes
from drivers.timing.log_clock import LogClock
from fusion.errors import InputError
from fusion.findings import Finding, Findings, Kind, texts
from fusion.log import Log, Marker, mode_marker, mode_spans
from fusion.samples import (
    EXTRA_PREFIX,
    STREAM_COLUMNS,
    Array,
    Flags,
    Table,
    channel_name,
    concatenate,
    last_time,
)
from recordings.formats.autopilot.messages import Contents, LoggedMessage
from recordings.formats.unused_options import refuse_all_but

# A better source must begin this soon after a worse one, so that a log's end cannot change its start.
_CHOICE_S = 10.0
# Records are written in the order of their stamps, to within this.
_DISORDER_S = 0.1
_MOST_FIELDS = 100_000
_MOST_MARKERS = 10_000
_MOST_CHANNELS = 100
_LISTED = 5


class Source(NamedTuple):
    """A message that could give a stream: the columns it needs, and what reads it."""

    name: str
    columns: tuple[str, ...]
    read: Callable[["LogBuilder", LoggedMessage], None]


class LogBuilder:
    def __init__(self, name: str, format_name: str, contents: Contents, damage: list[Finding]) -> None:
        self.log = Log({}, format_name, findings=Findings(damage + contents.findings))
        if not contents.messages:
            causes = " ".join(texts(self.log.findings))
            raise InputError(f"The {format_name} log {name} has no samples. {causes}".strip())
        self.declared = contents.declared
        self._name = name
        self._cut = contents.cut or bool(damage)
        self._messages = {(message.name, message.instance): message for message in contents.messages}
        self._clock = LogClock(contents.messages)
        self._used: dict[LoggedMessage, None] = {}
        self._air: list[Table] = []
        self._modes: list[Marker] = []

    def find(self, name: str, *columns: str, instance: int = 0) -> LoggedMessage | None:
        message = self._messages.get((name, instance))
        return message if message is not None and message.has(*columns) else None

    def instances(self, name: str, *columns: str) -> dict[int, LoggedMessage]:
        messages = self._messages.values()
        return {each.instance: each for each in messages if each.name == name and each.has(*columns)}

    def times(self, message: LoggedMessage) -> Array:
        return self._clock.times(message)

    def table(self, message: LoggedMessage, values: Array, columns: tuple[str, ...]) -> Table:
        t = self._clock.times(message)
        return Table(t, values.reshape(-1, len(columns))[: len(t)], columns)

    def choose_imu(self, wanted: int | None, offered: Iterable[int]) -> int | None:
        imus = self.log.imus = sorted(offered)
        if wanted is not None and wanted not in imus:
            choice = (
                f"Choose from {', '.join(map(str, imus))}." if imus else "It holds no IMU samples at all."
            )
            raise InputError(f"{self._name} has no IMU {wanted}. {choice}")
        return next(iter(imus), None) if wanted is None else wanted

    def read_best(self, *sources: Source) -> None:
        """Read the first of these sources that the log has from early on."""
        found = [(source, each) for source in sources if (each := self.find(source.name, *source.columns))]
        starts = [self._clock.times(message)[:1].sum() for _, message in found]
        for (source, message), start_s in zip(found, starts, strict=True):
            if start_s <= min(starts) + _CHOICE_S:
                better = sources[: sources.index(source)]
                awaited = any(each.name in self.declared and not self.find(each.name) for each in better)
                if not (awaited and self._cut and self._clock.end_s < min(starts) + _CHOICE_S):
                    source.read(self, message)
                return

    def add(
        self, stream: str, message: LoggedMessage, values: Array, origin: str, keep: Flags | None = None
    ) -> None:
        """Add one row of `values` a record to a stream. `origin` tells the user where they came from."""
        table = self.table(message, values, STREAM_COLUMNS[stream])
        if keep is not None:
            table = table.rows(keep[: len(table)])
        if len(table):
            if (former := self.log.streams.get(stream)) is not None:
                table = _interleaved([former, table])
            self.log.streams[stream] = table
            self._credit(stream, message, origin)

    def add_air(self, message: LoggedMessage, columns: Mapping[str, Array], origin: str) -> None:
        values = np.full((len(message.places), len(STREAM_COLUMNS["air"])), np.nan)
        for column, cells in columns.items():
            values[:, STREAM_COLUMNS["air"].index(column)] = np.where(np.isfinite(cells), cells, np.nan)
        table = self.table(message, values, STREAM_COLUMNS["air"])
        table = table.rows(np.flatnonzero(~np.isnan(table.values).all(axis=1)))
        if len(table):
            self._air.append(table)
            self._credit(f"air ({', '.join(columns)})", message, origin)
        else:
            self.log.findings.assume(Kind.SOURCE, f"{message.label} holds no valid {' or '.join(columns)}.")

    def add_velocity(
        self, message: LoggedMessage, values: Array, measured: Flags, origin: str, in_use: Flags | None = None
    ) -> None:
        """`in_use` marks the records of one filter core or receiver that the autopilot flew on."""
        measured = measured & np.isfinite(values).all(axis=1)
        in_use = np.ones(len(measured), bool) if in_use is None else in_use
        self.add("velocity", message, values, origin, measured & in_use)
        if left_out := np.count_nonzero(in_use & ~measured):
            self.log.findings.assume(
                Kind.SENSOR,
                f"Of {in_use.sum()} velocities in {message.label}, {left_out} were left out, "
                "as not valid or not backed by GPS or other aiding.",
            )

    def add_named_values(self, message: LoggedMessage | None, endings: Mapping[str, str]) -> None:
        """A channel for each name that the records hold. `endings` are what each column adds to the name."""
        if message is None or message.read_text is None or not message.has(*endings):
            return
        names = np.array(message.read_text())
        for column, ending in endings.items():
            table = self.table(message, message.read(column), (column,))
            for name in islice(dict.fromkeys(names.tolist()), _MOST_CHANNELS):
                own = table.rows((names[: len(table)] == name) & np.isfinite(table[column]))
                channel = channel_name(name + ending)
                if len(own):
                    self.log.streams[EXTRA_PREFIX + channel] = Table(own.t, own.values, (channel,))
        message.columns = [column for column in message.columns if column not in endings]

    def texts(self, message: LoggedMessage | None) -> list[Marker]:
        if message is None or message.read_text is None:
            return []
        notes = zip(self.times(message).tolist(), message.read_text(), strict=False)
        return list(islice((Marker(t, text) for t, text in notes if text), _MOST_MARKERS))

    def add_modes(self, message: LoggedMessage | None, column: str, name_of: Callable[[int], str]) -> None:
        """From a column of numbers, or else from the message's text."""
        if message is None or not message.has(column):
            self._modes = self.texts(message)
            return
        table = self.table(message, message.read(column), (column,))
        table = table.rows(np.isfinite(table[column]))
        rows = np.flatnonzero(np.diff(table[column], prepend=np.nan) != 0)[:_MOST_MARKERS]
        self._modes = [Marker(float(table.t[row]), name_of(int(table[column][row]))) for row in rows]

    def finish(
        self, options: ReadOptions, used: Collection[str] = ("imu", "velocity"), axes: str | None = None
    ) -> Log:
        """`used` and `axes` are as for `apply_options`."""
        log = self.log
        self._join_air()
        self._report_clock()
        log.streams = {
            name: log.streams[name] for name in STREAM_COLUMNS if name in log.streams
        } | log.streams
        log.modes = mode_spans(self._modes, last_time(log.streams))
        log.markers += [mode_marker(t, name) for t, name in self._modes]
        log.markers.sort(key=lambda marker: marker.t)
        pairs = (
            (message, column, f"{label}.{column}")
            for message in self._messages.values()
            for label in [message.label]
            for column in message.columns
        )
        read = self._field
        log.fields |= {pair[2]: partial(read, *pair) for pair in islice(pairs, _MOST_FIELDS)}
        if next(pairs, None):
            log.findings.warn(Kind.LIMIT, f"Only the first {_MOST_FIELDS} fields are offered.")
        if options.velocity and "velocity" not in log.streams:
            log.findings.warn(
                Kind.OPTION, f"The log holds no valid velocity of the kind --velocity {options.velocity}."
            )
        apply_options(log, options, used, axes)
        return log

    def _field(self, message: LoggedMessage, column: str, name: str) -> Table:
        return self.table(message, message.read(column), (name,))

    def _credit(self, stream: str, message: LoggedMessage, origin: str) -> None:
        self._used[message] = None
        self.log.findings.assume(Kind.SOURCE, f"{stream} comes from {origin}.")

    def _join_air(self) -> None:
        if self._air:
            air = _interleaved(self._air)
            if self._cut:  # A record that was lost with the end might belong before the last few.
                complete_s = min(table.t[-1] for table in self._air)
                air = air.between(-np.inf, max(complete_s, self._clock.end_s - _DISORDER_S))
            if len(air):
                self.log.streams["air"] = air

    def _report_clock(self) -> None:
        log, reboots = self.log, self._clock.reboots
        if reboots:
            where = ", ".join(str(place) for place, _ in reboots[:_LISTED])
            log.findings.warn(
                Kind.TIMING,
                f"Reboots: {len(reboots)}, first at byte {where}. "
                "The clock started again, so time carries on a second after the record before.",
            )
            log.markers += [Marker(t, "Reboot") for _, t in reboots[:_MOST_MARKERS]]
        for message in self._used:
            if len(strays := self._clock.strays(message)):
                log.findings.warn(
                    Kind.TIMING,
                    f"Stray stamps in {message.label}: {len(strays)}, first at byte {strays[0]}. "
                    "Their samples take the time of the records around them.",
                )
            if np.isnan(message.stamps).all():
                log.findings.warn(
                    Kind.TIMING, f"{message.label} has no stamps, so it takes those of the records before it."
                )
        others = [
            each.label
            for each in self._messages.values()
            if each not in self._used and len(self._clock.strays(each))
        ]
        if others:
            names = ", ".join(others[:_LISTED]) + " and others" * (len(others) > _LISTED)
            log.findings.assume(
                Kind.TIMING, f"Stray stamps in {names} take the time of the records around them."
            )


def _interleaved(tables: list[Table]) -> Table:
    table = concatenate(tables)
    return table.rows(np.argsort(table.t, kind="stable"))


def apply_options(log: Log, options: ReadOptions, used: Collection[str], axes: str | None = None) -> None:
    """For a log that describes itself. Its reader has obeyed those `used`, and `axes` are its usual ones."""
    turned = options.over_axes(axes)
    if turned.axes is not None:
        log.axes, log.streams = turned.axes, in_body_frame(log.streams, turned.axes)
        text = f"The IMU and the magnetometer were turned by the axes {turned.axes}"
        log.findings.assume(Kind.MOUNTING, text + ("." if options.axes else ", which are the log's own."))
    if axes:  # Unlike an autopilot's, such a sensor may be mounted in any way.
        log.findings += check_axes(log.streams, turned, with_gyro=False)
    refuse_all_but(options, used, log.format, log.findings)
