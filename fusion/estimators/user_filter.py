"""The estimator that stands for a user's own filter. `drivers/user_filters/` runs the code."""

import math
from collections.abc import Mapping, Sequence, Set
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_Y, Block, Rows, Side, newest
from fusion.declarations import Parameter, Signal
from fusion.errors import InputError
from fusion.estimator import Estimator, Measure, Tuned, absent
from fusion.findings import Finding, Kind, fault, note
from fusion.kernels import kernel
from fusion.maths.frames import blank_row, normalize, quaternion_at, store_quaternion, wrap
from fusion.samples import STREAM_COLUMNS, Array, Indices

# A sample is dt, whether it is the first, the gyro, the accelerometer and the magnetometer.
SAMPLE_WIDTH, RESULT_WIDTH = 11, 4
PITCH, ROLL_PITCH, QUATERNION = 1, 2, 4

_OLDEST_FIELD_S = 1.0


class Runner(Protocol):
    def new_run(self, owner: object) -> int:
        """A state that lasts as long as its owner."""

    def step(self, run: int, values: Mapping[str, Any], samples: Array, results: Array) -> None:
        """Raises InputError."""


@kernel
def _pack(rows: Rows, mag: Side, whole: bool, broken: Array, samples: Array, kept: Indices) -> int:
    """Leaves out the rows that lack a reading, which would stay in the filter's state for good."""
    count = 0
    for row in range(len(rows.t)):
        total = rows.imu[row, GYRO_Y] + rows.imu[row, ACCEL_X]
        for column in range(6):
            samples[count, 2 + column] = rows.imu[row, column]
            total += rows.imu[row, column] if whole else 0.0
        if math.isnan(total):
            broken[0] = 1.0
            continue
        first = rows.gap[row] or broken[0] != 0.0
        samples[count, 0], samples[count, 1], broken[0] = 0.0 if first else rows.dt[row], first, 0.0
        field_s, index = newest(mag, row)
        for axis in range(3):
            samples[count, 8 + axis] = (
                mag.values[index, axis] if rows.t[row] - field_s <= _OLDEST_FIELD_S else 0.0
            )
        kept[count] = row
        count += 1
    return count


@kernel
def _unpack(results: Array, kept: Indices, width: int, out: Array) -> int:
    """Gives how many results up to the last are no number."""
    lost = 0
    for index in range(len(kept)):
        row = kept[index]
        if width == QUATERNION:
            w, x, y, z = q = normalize(quaternion_at(results, index, 0))
            store_quaternion(out, row, 3, q)
            out[row, 0] = math.degrees(math.asin(min(max(2.0 * (w * y - x * z), -1.0), 1.0)))
            out[row, 1] = math.degrees(math.atan2(w * x + y * z, 0.5 - x * x - y * y))
            out[row, 2] = math.degrees(math.atan2(w * z + x * y, 0.5 - y * y - z * z))
            total = w + x + y + z
        else:
            total = out[row, 0] = math.degrees(results[index, width - 1])
            if width == ROLL_PITCH:
                out[row, 1] = math.degrees(wrap(results[index, 0]))
                total += out[row, 1]
        if abs(total) < 1e30:
            lost = 0
        else:
            blank_row(out, row)
            lost += 1
    return lost


class UserFilter(Estimator):
    """Its state lies in another process and cannot be copied, so a copy starts afresh.

    `width` is how many numbers a step gives, and `slow` says why it is not compiled.
    """

    streams = ("mag",)
    runner: ClassVar[Runner]
    width: ClassVar[int]
    slow: ClassVar[str]

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._run: int | None = None
        self._broken = np.ones(1)
        self._failure = ""
        self._lost_s: float | None = None  # Since when it has given no number.

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return type(self)(self.settings)

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        samples, kept = np.empty((len(block), SAMPLE_WIDTH)), np.empty(len(block), np.int64)
        count = _pack(block.rows, block.side["mag"].arrays, self.width > PITCH, self._broken, samples, kept)
        if self._failure or count < len(block):
            out[:] = np.nan
        if self._failure or not count:
            return
        self._run = self.runner.new_run(self) if self._run is None else self._run
        values = {each.name: self.settings[each.name] for each in self.parameters}
        results = np.empty((count, RESULT_WIDTH))
        try:
            self.runner.step(self._run, values, samples[:count], results)
        except InputError as error:
            self._failure = f"It stopped between {block.t[0]:z.1f} and {block.t[-1]:z.1f} s. {error}"
            raise InputError(f"{self.title}: {self._failure}") from error
        lost = _unpack(results, kept[:count], self.width, out)
        if lost < count or self._lost_s is None:
            self._lost_s = float(block.t[kept[count - lost]]) if lost else None

    def lacks(self, columns: Set[str]) -> list[str]:
        return absent(columns, *(STREAM_COLUMNS["imu"] if self.width > PITCH else ("gyro_y", "accel_x")))

    def findings(self, columns: Set[str], *, whole: bool) -> list[Finding]:
        found = [fault(Kind.ENVELOPE, self._failure)] * bool(self._failure)
        if self._lost_s is not None and not found:
            hint = (
                "Look for a division by zero: dt is 0 at the first sample, and so is an absent magnetometer."
            )
            if lacking := absent(columns, *STREAM_COLUMNS["imu"]):
                hint = f"The input lacks {', '.join(lacking)}, which it is given as NaN."
            found.append(fault(Kind.ENVELOPE, f"It gives no number from {self._lost_s:z.2f} s on. {hint}"))
        if self.slow:
            found.append(
                note(
                    Kind.INPUTS,
                    f"It runs slowly, as plain Python, since numba cannot compile it: {self.slow}.",
                )
            )
        return found


def declare(
    name: str, title: str, parameters: Sequence[Parameter], width: int, slow: str, runner: Runner
) -> type[UserFilter]:
    """It is fitted for the least error in all that it gives but the heading."""
    outputs = [Signal(f"{name}_pitch_deg", f"{name} pitch", "°")]
    outputs += [
        Signal(f"{name}_{angle}_deg", f"{name} {angle}", "°", wraps=True) for angle in ("roll", "yaw")
    ]
    del outputs[width:]
    judged = measures = (
        Measure.of(outputs[0], "pitch"),
        *(Measure.of(roll, "roll") for roll in outputs[1:2]),
    )
    if width == QUATERNION:
        outputs += [Signal(f"{name}_q_{part}", f"{name} q {part}") for part in "wxyz"]
        columns = tuple(signal.name for signal in outputs[3:])
        judged = (Measure(f"{name}_tilt", f"{name} tilt", columns, "attitude", "tilt"),)
        measures = (
            *judged,
            *measures,
            Measure(f"{name}_heading", f"{name} heading", columns, "attitude", "heading"),
        )
    numbers = tuple(each.name for each in parameters if each.kind == "number")
    declared = {"name": name, "title": title, "parameters": tuple(parameters), "outputs": tuple(outputs)}
    declared |= {"measures": measures, "tuned": (Tuned(numbers, judged),) if numbers else ()}
    return type(name, (UserFilter,), declared | {"runner": runner, "width": width, "slow": slow})
