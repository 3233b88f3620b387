"""What the checks share: a log's samples, and what is worked out from them once."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar, cast

import numpy as np

from fusion.findings import Finding, Findings, Kind, note
from fusion.gaps import TimeSteps
from fusion.log import Log
from fusion.maths.frames import GRAVITY
from fusion.pipeline.batch import Estimates, fuse_some
from fusion.pipeline.freezing import FreezeWatch, without_frozen
from fusion.pipeline.intake import Intake
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.sensor_setup import ImuSetup, rotation_matrix
from fusion.samples import Array, Flags, Samples, Table

Span = tuple[float, float]
Result = TypeVar("Result")

_COARSE_STEP_S = 0.04
_STILL_S = 1.0
_STILL_RATE, _STILL_FORCE = math.radians(0.25), 0.06  # rad/s and m/s²: how much the coarse samples may vary.
_STILL_SPEED, _FLYING_SPEED = 0.5, 6.0  # m/s
_MOST_SPANS = 5
_MOST_ROWS, _THINNED_STEP_S = 1 << 20, 0.02  # The estimates of a longer log would set the peak of memory.


class Examination:
    """`streams` are in order and hold an IMU. `found` grows as the checks run."""

    def __init__(self, streams: Samples, parameters: Parameters) -> None:
        self.streams, self.parameters, self.found = streams, parameters, Findings()
        self.raw = streams["imu"]
        self.frozen = FreezeWatch().update(self.raw)
        self.imu = without_frozen(ImuSetup().apply(self.raw, parameters), self.frozen)
        self.steps_s, _, self.gaps = TimeSteps().update(self.raw.t)
        self.period_s = float(self.steps_s.sum()) / max(len(self.raw) - 1 - int(self.gaps.sum()), 1)
        self._step_s = max(self.period_s, 1e-6)
        self._coarse_count = max(1, round(_COARSE_STEP_S / self._step_s))
        self.thinning = max(1, round(_THINNED_STEP_S / self._step_s)) if len(self.raw) > _MOST_ROWS else 1
        self._shared: dict[object, object] = {}
        self._sides: dict[str, Table] = {}
        self.mounting = rotation_matrix(parameters["sensor.mounting"])

    def side(self, name: str) -> Table | None:
        """Another stream, as the estimators get it."""
        if name in self.streams and name not in self._sides:
            self._sides[name] = Intake().checked(name, self.streams[name], self.parameters)
        return self._sides[name] if len(self._sides.get(name, ())) > 1 else None

    @cached_property
    def coarse(self) -> Table:
        """The IMU averaged to about 25 Hz. It is NaN at a gap."""
        count = self._coarse_count
        values = np.einsum("ijk->ik", in_groups(self.imu.values, count)) / count
        values[in_groups(self.gaps, count).any(axis=1)] = np.nan
        return Table(in_groups(self.imu.t, count).mean(axis=1), values, self.imu.columns)

    def coarse_rows(self, seconds: float) -> int:
        return max(4, round(seconds / (self._step_s * self._coarse_count)))

    @cached_property
    def still(self) -> Table:
        """The IMU's mean in each second that it lay still."""
        count = self.coarse_rows(_STILL_S)
        t, values = in_groups(self.coarse.t, count).mean(axis=1), in_groups(self.coarse.values, count)
        spread, means = values.std(axis=1), values.mean(axis=1)
        kept = (spread < np.repeat((_STILL_RATE, _STILL_FORCE), 3)).all(axis=1)
        kept &= np.linalg.norm(means[:, 3:], axis=1) > 0.02 * GRAVITY
        # Smooth flight is as steady as rest.
        if velocity := self.side("velocity"):
            kept &= np.interp(t, velocity.t, np.linalg.norm(velocity.values, axis=1)) < _STILL_SPEED
        elif air := self.side("air"):
            kept &= ~(np.interp(t, air.t, air["eas"]) > _FLYING_SPEED)
        return Table(t[kept], means[kept], self.imu.columns)

    @cached_property
    def estimates(self) -> Estimates:
        """The attitude with no magnetometer, which can then be judged by it. It is thinned."""
        streams = {name: table for name, table in self.streams.items() if name != "mag"}
        return fuse_some(Log(streams), self.parameters, ["attitude"], every=self.thinning)

    def is_spoiled(self, t: Array) -> Flags:
        """Which of these times a clipped sensor has spoiled."""
        spoiled = np.zeros(len(t), bool)
        for each in self.found:
            if (
                each.kind in (Kind.GYRO_CLIPPING, Kind.ACCEL_CLIPPING)
                and each.severity == "fault"
                and each.span
            ):
                spoiled |= (t > each.span[0] - 0.1) & (t < each.span[1] + 0.1)
        return spoiled

    def shared(self, work: Callable[["Examination"], Result]) -> Result:
        """What `work` gives, worked out once for all the checks that ask."""
        if work not in self._shared:
            self._shared[work] = work(self)
        return cast(Result, self._shared[work])

    def has_fault(self, *cured_by: str) -> bool:
        return any(each.severity == "fault" and each.cure.keys() & cured_by for each in self.found)


def in_groups(values: Any, count: int) -> Any:
    """Shape (groups, count, ...), without the rows that are left over."""
    return values[: len(values) // count * count].reshape(-1, count, *values.shape[1:])


def runs(flags: Flags) -> Any:
    """Shape (n, 2): the first row of each run of true flags, and the row after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def joined(spans: Iterable[Span], apart_s: float) -> list[Span]:
    """Near spans as one. A fault that keeps coming back is told a few times only."""
    ordered = np.array(sorted(spans)).reshape(-1, 2)
    ends = np.maximum.accumulate(ordered[:, 1])
    pauses = ordered[1:, 0] - ends[:-1]
    cuts = np.sort([row + 1 for row in np.argsort(-pauses)[: _MOST_SPANS - 1] if pauses[row] > apart_s])
    edges = [0, *cuts.tolist(), len(ordered)] if len(ordered) else []
    return [(float(ordered[first, 0]), float(ends[end - 1])) for first, end in pairwise(edges)]


def during(span: Span) -> str:
    start, end = (f"{each:z.1f}" for each in span)
    return f"at {start} s" if start == end else f"from {start} to {end} s"


def listed(values: Array, decimals: int = 1) -> str:
    """For a sentence."""
    return f"({', '.join(f'{value:z.{decimals}f}' for value in values)})"


def unchecked(what: str, why: str) -> Finding:
    """So that silence does not pass for a sound sensor."""
    return note(Kind.UNCHECKED, f"{what} could not be checked, because {why}.")


def graded(finding: Finding, is_fault: Any) -> Finding:
    return finding if is_fault else replace(finding, severity="note")
