"""The duty-ratio offset table and θ_est* (Miyazaki, Higashi and Kimura).

Motor load sags the supply and moves the gyro's zero, so each tenth of the duty ratio learns its own. The
paper learns from the gyro's reading. We learn from how the gyro disagrees with gravity.
"""

import math
from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_X, GYRO_Y, GYRO_Z, Block, Rows, Side
from fusion.declarations import Parameter, Signal, as_published
from fusion.estimator import Estimator, Measure, Response, Tuned, absent, lag_gains
from fusion.estimators.attitude.estimator import GENTLE_FLIGHT
from fusion.estimators.attitude.state import IMU_ONLY, MODE, QUATERNION, SIGMA, TRUSTED
from fusion.estimators.complementary import complement, pitch_from_acceleration, trapezoid
from fusion.estimators.offset_filter import (
    FIRST_ROW,
    LONGEST_SAMPLE_S,
    ROWS,
    STEP_S,
    carry,
    gather,
    new_filter,
    noises,
    weigh,
)
from fusion.findings import Finding, Findings, Kind
from fusion.kernels import inline_kernel, kernel
from fusion.maths.filters import lag_gain
from fusion.maths.frames import GRAVITY, blank_row, quaternion_at, scale, set_vector, unrotate, vector_at
from fusion.samples import Array

_ROUNDING = 5e-7  # A duty of 0.7 or 0.9 that was logged in single precision falls just short of its row.

_PITCH, _ROW, _OFFSET, _DEVIATION = range(4)

_DOWN = (0.0, 0.0, 1.0)
_SURE_TILT_DEG = 2.0  # An attitude that is less sure makes corrections that would pass for offsets.
_PLAUSIBLE_SPREAD_DEG_S, _PLAUSIBLE_STEP_DEG_S = 10.0, 5.0
_LEARNED_ENOUGH_S = 3.0
DOUBTFUL_DEG_S = 0.5

# The parameters that hold a table, and its fields. It is in °/s, and a deviation of 0 is unknown.
TABLE_PARAMETERS = ("offsets.table", "offsets.learned", "offsets.deviation")
TABLE = np.dtype([(name, "f8", (ROWS,)) for name in ("offsets", "learned_s", "deviations")], align=True)
_STATE = np.dtype([("rate", "f8"), ("theta_cal", "f8"), ("gyro", "f8", (3,))], align=True)


class _Settings(NamedTuple):
    cutoff_hz: float
    learning_hz: float
    noise: float
    drift: float
    published: bool


def _remedy(parameters: Mapping[str, Any]) -> str:
    """How to let it learn, naming only the settings that stand in the way."""
    obstacles = [name for name in ("offsets.as_published", "offsets.frozen") if parameters[name]]
    return f" with {' and '.join(obstacles)} off" if obstacles else ""


def implausibility(parameters: Mapping[str, Any]) -> str:
    """Why their table cannot be a gyro's; empty if it can. A supply moves the zero little, and smoothly."""
    offsets, learned_s, _ = (np.array(parameters[name]) for name in TABLE_PARAMETERS)
    known = learned_s >= _LEARNED_ENOUGH_S if learned_s.any() else offsets != 0.0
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
        f"so it has probably learned motion. Reset it, and let it learn again{_remedy(parameters)}."
    )


def doubt(parameters: Mapping[str, Any]) -> str:
    """Why their table should not be relied on; empty if it can be, or if none of it was learned."""
    offsets, learned_s, deviations = (np.array(parameters[name]) for name in TABLE_PARAMETERS)
    learned = np.flatnonzero(learned_s)
    if (text := implausibility(parameters)) or not len(learned):
        return text
    # A row that has not learned is judged by the nearest that has.
    nearest = learned[np.abs(np.arange(ROWS)[:, None] - learned).argmin(axis=1)]
    unsure = np.hypot(deviations[nearest], offsets - offsets[nearest]) > DOUBTFUL_DEG_S
    unsure[learned] |= deviations[learned] == 0.0
    if not unsure.any():
        return ""
    rows = ", ".join(str(row + 1) for row in np.flatnonzero(unsure))
    return (
        f"The offset table is doubtful: {'rows' if unsure.sum() > 1 else 'row'} {rows} may be off by more "
        f"than {DOUBTFUL_DEG_S:g} °/s. Let it learn for longer at that duty, at rest or in gentle flight"
        f"{_remedy(parameters)}."
    )


@inline_kernel
def _or(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value


@inline_kernel
def _watch(kalman: Any, state: Any, rows: Rows, attitude: Array, row: int, entry: int) -> float:
    """Give the filter a sample. Returns the σ of an aided attitude that stood for the accelerometer, or 0."""
    imu, dt, before = rows.imu, rows.dt[row], state.gyro
    gyro = _or(imu[row, GYRO_X], 0.0), imu[row, GYRO_Y], _or(imu[row, GYRO_Z], 0.0)
    mean = 0.5 * (before[0] + gyro[0]), 0.5 * (before[1] + gyro[1]), 0.5 * (before[2] + gyro[2])
    set_vector(before, gyro)
    if rows.gap[row] or dt > LONGEST_SAMPLE_S:
        kalman.broken, kalman.learning = True, False
        return 0.0
    q = carry(kalman, mean, entry, dt)
    if len(attitude) > 0 and attitude[row, MODE] > IMU_ONLY:
        kalman.broken |= not (attitude[row, TRUSTED] and attitude[row, SIGMA] < _SURE_TILT_DEG)
        if kalman.step_s > STEP_S:  # An attitude does not vibrate, so its last sample stands for the step.
            gather(kalman, q, unrotate(quaternion_at(attitude, row, QUATERNION), _DOWN))
        return math.radians(attitude[row, SIGMA])
    down = scale(vector_at(imu, row, ACCEL_X), -1.0 / GRAVITY)
    if math.isnan(down[0] + down[1] + down[2]):  # The paper's robot measures accel_x alone.
        expected = unrotate(q, _DOWN)
        down = down[0], _or(down[1], 0.0), _or(down[2], expected[2])
    gather(kalman, q, down)
    return 0.0


@inline_kernel
def _learn(table: Any, kalman: Any, settings: _Settings, entry: int, reading: float, dt: float) -> None:
    """Only the row in use moves. The filter judges the paper's rule too."""
    index = FIRST_ROW + entry
    found = math.degrees(kalman.x[index])
    if settings.published:
        gain, lesson = lag_gain(settings.learning_hz, dt), math.degrees(reading)
    else:
        gain, lesson = dt / (STEP_S + dt), found
    table.offsets[entry] += gain * (lesson - table.offsets[entry])
    table.learned_s[entry] += dt
    variance = math.degrees(math.degrees(kalman.covariance[index, index]))
    table.deviations[entry] = math.sqrt(variance + (found - table.offsets[entry]) ** 2)


@kernel
def _run(
    rows: Rows,
    coasting: Rows,
    duty: Side,
    attitude: Array,
    settings: _Settings,
    tables: Any,
    filters: Any,
    states: Any,
    out: Array,
) -> None:
    table, kalman, state = tables[0], filters[0], states[0]
    for row in range(len(rows.t)):
        ratio, reading, dt = duty.values[duty.latest[row], 0], rows.imu[row, GYRO_Y], rows.dt[row]
        if math.isnan(ratio + reading):
            state.rate, kalman.broken = math.nan, True
            blank_row(out, row)
            continue
        entry = int(min(max(ROWS * ratio + _ROUNDING, 0.0), ROWS - 1.0))
        if settings.learning_hz > 0.0:
            aid_sigma = _watch(kalman, state, rows, attitude, row, entry)
            if kalman.step_s > STEP_S:
                weigh(kalman, settings.noise, settings.drift, aid_sigma)
            if settings.published or kalman.learning:
                _learn(table, kalman, settings, entry, reading, dt)
        else:
            kalman.broken = True
        rate = reading - math.radians(table.offsets[entry])
        turn = trapezoid(state.rate, rate, coasting.dt[row])
        theta_acc = pitch_from_acceleration(rows.imu[row, ACCEL_X])
        state.theta_cal = complement(
            state.theta_cal, turn, theta_acc, lag_gain(settings.cutoff_hz, dt), coasting.gap[row]
        )
        state.rate = rate
        out[row, _PITCH] = math.nan if math.isnan(theta_acc) else math.degrees(state.theta_cal)
        out[row, _ROW], out[row, _OFFSET] = entry + 1.0, table.offsets[entry]
        out[row, _DEVIATION] = table.deviations[entry] if table.deviations[entry] > 0.0 else math.nan


class Offsets(Estimator):
    name = "offsets"
    title = "Offset table"
    parameters = (
        Parameter(
            "offsets.f_cut",
            "Learning f_cut",
            0.05,
            "How fast the current row learns the gyro's offset.",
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
        Parameter(
            "offsets.deviation",
            "Uncertainty",
            (0.0,) * ROWS,
            "The standard deviation of each of those ten. 0 is unknown.",
            unit="°/s",
            minimum=0.0,
            maximum=1e6,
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
        Signal("offset_sigma_deg_s", "offset σ", "°/s", optional=True),
    )
    responses = (
        Response(name, "Offset learning", parameters[0], "gyro_y", "gyro_y", lag_gains, ("learned", "kept")),
    )
    measures = (Measure.of(outputs[0], "pitch"),)
    tuned = (Tuned(("offsets.f_cut",), measures),)

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._state = np.zeros(1, _STATE)
        self._state["rate"] = self._state["theta_cal"] = np.nan
        self._largest_duty = 0.0
        self.load_table()

    def load_table(self) -> None:
        """Put the table back to what the parameters give."""
        self.table = np.array([tuple(self.settings[name] for name in TABLE_PARAMETERS)], TABLE)
        self._filter = new_filter(*(np.radians(self.table[name][0]) for name in ("offsets", "deviations")))

    def table_parameters(self) -> dict[str, tuple[float, ...]]:
        """The table as it stands. A row is in doubt too if the filter has moved on since its last use."""
        offsets, learned_s, deviations = self.table[0].tolist()
        apart = np.abs(np.degrees(self._filter["x"][0, FIRST_ROW:]) - offsets)
        rows = offsets, learned_s, np.where(deviations > 0.0, np.maximum(deviations, apart), 0.0)
        return {name: tuple(row.tolist()) for name, row in zip(TABLE_PARAMETERS, rows, strict=True)}

    def retune(self, settings: Mapping[str, Any]) -> None:
        new_table = any(settings[name] != self.settings[name] for name in TABLE_PARAMETERS)
        super().retune(settings)
        if new_table:
            self.load_table()

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        duty = block.side["duty"]
        self._largest_duty = float(np.fmax.reduce(duty.values[:, 0], initial=self._largest_duty))
        learning_hz = 0.0 if self.settings["offsets.frozen"] else self.settings["offsets.f_cut"]
        published = self.settings["offsets.as_published"]
        noise, drift = noises(self.settings["offsets.f_cut"])
        settings = _Settings(self.settings["complementary.f_cut"], learning_hz, noise, drift, published)
        attitude = np.empty((0, 0)) if published else upstream["attitude"]
        states = self.table, self._filter, self._state
        _run(block.rows, block.coasting, duty.arrays, attitude, settings, *states, out)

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
        if text := implausibility({**self.settings, **self.table_parameters()}):
            cure = {"offsets.as_published": "false"} if self.settings["offsets.as_published"] else None
            found.warn(Kind.ENVELOPE, text, cure=cure)
        return found
