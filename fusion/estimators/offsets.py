"""The duty-ratio offset table and θ_est* (Miyazaki, Higashi and Kimura).

Motor load sags the supply and moves the gyro's zero, so each tenth of the duty ratio learns its own. The
paper learns from the gyro's reading. We first take away the pitch rate that the attitude shows.
"""

import math
from collections.abc import Mapping, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_Y, Block, Rows, Side
from fusion.declarations import Parameter, Signal, as_published
from fusion.estimator import Estimator, Measure, Response, Tuned, absent, lag_gains
from fusion.estimators.attitude.estimator import GENTLE_FLIGHT
from fusion.estimators.attitude.state import GENTLE, IMU_ONLY, MODE, QUATERNION, SIGMA, TRUSTED
from fusion.estimators.complementary import complement, pitch_from_acceleration, trapezoid
from fusion.findings import Finding, Findings, Kind
from fusion.kernels import inline_kernel, kernel
from fusion.maths.filters import lag_gain
from fusion.maths.frames import (
    GRAVITY,
    as_quaternion,
    blank_row,
    conjugate,
    multiply,
    quaternion_at,
    set_quaternion,
)
from fusion.samples import Array

ROWS = 10
_ROUNDING = 5e-7  # A duty of 0.7 or 0.9 that was logged in single precision falls just short of its row.


_PITCH, _ROW, _OFFSET = range(3)

_SURE_TILT_DEG = 2.0  # An attitude that is less sure makes corrections that would pass for offsets.
_LONGEST_STEP_S = 0.15  # Slower samples miss the motion between them.
_TREND_S = 1.0
_LEAST_TREND = math.radians(1.0)  # rad/s. Below it the learning is exactly the paper's.
_WANDER_S = 10.0
_UNLEARNED_DEG_S, _FIRST_WANDER_DEG_S = 3.0, 0.2
_PLAUSIBLE_SPREAD_DEG_S, _PLAUSIBLE_STEP_DEG_S = 10.0, 5.0
_LEARNED_ENOUGH_S = 3.0

# The table is in °/s. `mean` and `variance` are of each row's own past values.
TABLE = np.dtype([(name, "f8", (ROWS,)) for name in ("offsets", "learned_s", "mean", "variance")], align=True)
_STATE = np.dtype(
    [
        *((name, "f8") for name in ("rate", "reading", "theta_cal", "watched_s")),
        ("q", "f8", (4,)),
        ("slow", "f8", (4,)),  # accel_x / g, through four lags in turn, which pitching at 1 Hz does not pass.
    ],
    align=True,
)


class _Settings(NamedTuple):
    cutoff_hz: float
    learning_hz: float
    published: bool


def implausibility(offsets_deg_s: Sequence[float], learned_s: Sequence[float]) -> str:
    """Why a table cannot be a gyro's; empty if it can. A supply moves the zero little, and smoothly."""
    offsets = np.array(offsets_deg_s)
    known = (np.array(learned_s) >= _LEARNED_ENOUGH_S) if any(learned_s) else offsets != 0.0
    rows, offsets = np.flatnonzero(known), offsets[known]
    if len(rows) < 2:
        return ""
    if (
        np.ptp(offsets) < _PLAUSIBLE_SPREAD_DEG_S
        and np.abs(np.diff(offsets) / np.diff(rows)).max() < _PLAUSIBLE_STEP_DEG_S
    ):
        return ""
    return (
        f"The offset table is implausible: its rows run from {offsets.min():.1f} to {offsets.max():.1f} °/s, "
        "so it has learned turns. Reset it, and let it learn again with offsets.as_published off."
    )


def deviations_deg_s(table: Any, learning_hz: float) -> Array:
    """How far each row may be off: its recent wander, and what it has not had the time to learn."""
    return np.sqrt(
        table["variance"] + (_UNLEARNED_DEG_S * np.exp(-math.tau * learning_hz * table["learned_s"])) ** 2
    )


@inline_kernel
def _trend(state: Any, accel_x: float, dt: float) -> float:
    """The slow part of the pitch rate, by the accelerometer alone, which no gyro offset can mislead."""
    state.watched_s += dt
    if math.isnan(accel_x) or dt == 0.0:
        return 0.0
    slow, gain = state.slow, dt / (_TREND_S / 2.0 + dt)
    if state.watched_s < _TREND_S:  # Start from a mean, since one sample may be all vibration.
        slow[0] += (accel_x / GRAVITY - slow[0]) * dt / state.watched_s
        slow[1] = slow[2] = slow[3] = slow[0]
        return 0.0
    slow[0] += gain * (accel_x / GRAVITY - slow[0])
    slow[1] += gain * (slow[0] - slow[1])
    slow[2] += gain * (slow[1] - slow[2])
    change = gain * (slow[2] - slow[3])
    slow[3] += change
    trend = change / (dt * math.sqrt(max(1.0 - slow[3] * slow[3], 0.1)))
    return trend if abs(trend) > _LEAST_TREND else 0.0


@inline_kernel
def _lesson(state: Any, rows: Rows, attitude: Array, row: int) -> float:
    """The gyro's reading less the true pitch rate, as far as that is known; NaN where it is not."""
    reading, dt, q = rows.imu[row, GYRO_Y], rows.dt[row], quaternion_at(attitude, row, QUATERNION)
    before, mean_reading = as_quaternion(state.q), 0.5 * (state.reading + reading)
    set_quaternion(state.q, q)
    state.reading = reading
    if dt > _LONGEST_STEP_S:
        return math.nan
    if not attitude[row, MODE] > IMU_ONLY:
        trend = _trend(state, rows.imu[row, ACCEL_X], dt)
        return math.nan if attitude[row, GENTLE] == 0.0 else reading - trend
    state.watched_s = 0.0
    if not (attitude[row, TRUSTED] and attitude[row, SIGMA] < _SURE_TILT_DEG and dt > 0.0):
        return math.nan
    w, _, y, _ = multiply(conjugate(before), q)
    # Twice the half-angle's sine, made up to the angle.
    return mean_reading - math.copysign(2.0, w) * y * (1.0 + (1.0 - w * w) / 6.0) / dt


@inline_kernel
def _learn(table: Any, entry: int, lesson_deg_s: float, learning_hz: float, dt: float) -> None:
    table.offsets[entry] += lag_gain(learning_hz, dt) * (lesson_deg_s - table.offsets[entry])
    table.learned_s[entry] += dt
    apart, share = table.offsets[entry] - table.mean[entry], min(dt / _WANDER_S, 1.0)
    table.mean[entry] += 3.0 * share * apart if share < 1.0 / 3.0 else apart
    table.variance[entry] += share * (apart * apart - table.variance[entry])


@kernel
def _run(
    rows: Rows,
    coasting: Rows,
    duty: Side,
    attitude: Array,
    settings: _Settings,
    tables: Any,
    states: Any,
    out: Array,
) -> None:
    table, state = tables[0], states[0]
    for row in range(len(rows.t)):
        ratio, reading, dt = duty.values[duty.latest[row], 0], rows.imu[row, GYRO_Y], rows.dt[row]
        if math.isnan(ratio + reading):
            state.rate = state.reading = math.nan
            blank_row(out, row)
            continue
        entry = int(min(max(ROWS * ratio + _ROUNDING, 0.0), ROWS - 1.0))
        if settings.learning_hz > 0.0:
            lesson = reading if settings.published else _lesson(state, rows, attitude, row)
            if not math.isnan(lesson):
                _learn(table, entry, math.degrees(lesson), settings.learning_hz, dt)
        rate = reading - math.radians(table.offsets[entry])
        turn = trapezoid(state.rate, rate, coasting.dt[row])
        theta_acc = pitch_from_acceleration(rows.imu[row, ACCEL_X])
        state.theta_cal = complement(
            state.theta_cal, turn, theta_acc, lag_gain(settings.cutoff_hz, dt), coasting.gap[row]
        )
        state.rate = rate
        out[row, _PITCH] = math.nan if math.isnan(theta_acc) else math.degrees(state.theta_cal)
        out[row, _ROW], out[row, _OFFSET] = entry + 1.0, table.offsets[entry]


class Offsets(Estimator):
    name = "offsets"
    title = "Offset table"
    parameters = (
        Parameter(
            "offsets.f_cut",
            "Learning f_cut",
            0.05,
            "How fast the current row follows the gyro's offset.",
            unit="Hz",
            minimum=0.0001,
            maximum=5.0,
            logarithmic=True,
        ),
        Parameter("offsets.frozen", "Frozen", False, "Use the table as it is, and learn nothing."),
        Parameter(
            "offsets.table",
            "Table",
            (0.0,) * ROWS,
            "The ten offsets to start from, for duty 0 to 0.1, 0.1 to 0.2 and so on.",
            unit="°/s",
            minimum=-20000.0,
            maximum=20000.0,
        ),
        Parameter(
            "offsets.learned",
            "Learned for",
            (0.0,) * ROWS,
            "How long each of those ten has learned.",
            unit="s",
            minimum=0.0,
        ),
        as_published(name, "It learns from the gyro alone, and so takes a turn or a loop for an offset."),
    )
    upstream = ("attitude",)
    streams = ("duty",)
    borrows = ("complementary.f_cut",)
    outputs = (
        Signal("theta_cal_deg", "θ_est*", "°", hue="green", envelope=GENTLE_FLIGHT),
        Signal("offset_row", "offset row"),
        Signal("offset_deg_s", "offset", "°/s", hue="green"),
    )
    responses = (
        Response(name, "Offset learning", parameters[0], "gyro_y", "gyro_y", lag_gains, ("learned", "kept")),
    )
    measures = (Measure.of(outputs[0], "pitch"),)
    tuned = (Tuned(("offsets.f_cut",), measures),)

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._state = np.zeros(1, _STATE)
        self._state["rate"] = self._state["reading"] = self._state["theta_cal"] = np.nan
        self._largest_duty = 0.0
        self.load_table()

    def load_table(self) -> None:
        """Put the table back to what the parameters give."""
        offsets, wander = self.settings["offsets.table"], (_FIRST_WANDER_DEG_S**2,) * ROWS
        self.table = np.array([(offsets, self.settings["offsets.learned"], offsets, wander)], TABLE)

    def retune(self, settings: Mapping[str, Any]) -> None:
        new_table = any(
            settings[name] != self.settings[name] for name in ("offsets.table", "offsets.learned")
        )
        super().retune(settings)
        if new_table:
            self.load_table()

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        duty = block.side["duty"]
        self._largest_duty = float(np.fmax.reduce(duty.values[:, 0], initial=self._largest_duty))
        learning_hz = 0.0 if self.settings["offsets.frozen"] else self.settings["offsets.f_cut"]
        published = self.settings["offsets.as_published"]
        settings = _Settings(self.settings["complementary.f_cut"], learning_hz, published)
        attitude = np.empty((0, 0)) if published else upstream["attitude"]
        _run(block.rows, block.coasting, duty.arrays, attitude, settings, self.table, self._state, out)

    def lacks(self, columns: Set[str]) -> list[str]:
        return absent(columns, "gyro_y", "accel_x", "duty")

    def findings(self, columns: Set[str], *, whole: bool) -> list[Finding]:
        found = Findings()
        if self._largest_duty > 1.01:
            found.warn(
                Kind.UNITS,
                f"Duty reaches {self._largest_duty:g} but should run from 0 to 1. Any duty above 1 uses the "
                "table's last row.",
            )
        if text := implausibility(self.table["offsets"][0].tolist(), self.table["learned_s"][0].tolist()):
            found.warn(Kind.ENVELOPE, text, cure={"offsets.as_published": "false"})
        return found
