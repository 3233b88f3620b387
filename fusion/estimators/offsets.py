"""The duty-ratio offset table and θ_est* (Miyazaki, Higashi and Kimura).

Motor load sags the supply and moves the gyro's zero, so each tenth of the duty ratio learns its own.
"""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_Y, Block, Rows, Side
from fusion.declarations import Parameter, Signal
from fusion.estimator import Estimator, absent
from fusion.estimators.complementary import complement, pitch_from_acceleration, trapezoid
from fusion.findings import Finding, Kind, fault
from fusion.judging import Measure, Tuned
from fusion.kernels import kernel
from fusion.maths.filters import lag_gain
from fusion.responses import Response, lag_gains
from fusion.samples import Array

ROWS = 10
_ROUNDING = 5e-7  # A duty of 0.7 or 0.9 that was logged in single precision falls just short of its row.


@kernel
def _run(
    rows: Rows,
    duty: Side,
    cutoff_hz: float,
    learning_hz: float,
    table: Array,
    learned_s: Array,
    state: Array,
    out: Array,
) -> None:
    _, dt, _, gap, imu = rows
    previous_rate, theta_cal = state[0], state[1]
    for row in range(len(dt)):
        ratio, reading = duty.values[duty.latest[row], 0], imu[row, GYRO_Y]
        if math.isnan(ratio + reading):
            previous_rate = out[row, 0] = out[row, 1] = out[row, 2] = math.nan
            continue
        entry = int(min(max(ROWS * ratio + _ROUNDING, 0.0), ROWS - 1.0))
        if learning_hz > 0.0:
            table[entry] += lag_gain(learning_hz, dt[row]) * (math.degrees(reading) - table[entry])
            learned_s[entry] += dt[row]
        rate = reading - math.radians(table[entry])
        turn = trapezoid(previous_rate, rate, dt[row])
        theta_acc = pitch_from_acceleration(imu[row, ACCEL_X])
        theta_cal = complement(theta_cal, turn, theta_acc, lag_gain(cutoff_hz, dt[row]), gap[row])
        previous_rate = rate
        out[row, 0] = math.nan if math.isnan(theta_acc) else math.degrees(theta_cal)
        out[row, 1], out[row, 2] = entry + 1.0, table[entry]
    state[0], state[1] = previous_rate, theta_cal


class Offsets(Estimator):
    name = "offsets"
    title = "Offset table"
    parameters = (
        Parameter(
            "offsets.f_cut",
            "Learning f_cut",
            0.05,
            "How fast the current row follows the gyro. It also learns any sustained true pitch rate.",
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
    )
    streams = ("duty",)
    borrows = ("complementary.f_cut",)
    outputs = (
        Signal("theta_cal_deg", "θ_est*", "°", hue="green"),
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
        self._state = np.full(2, np.nan)
        self._largest_duty = 0.0
        self.load_table()

    def load_table(self) -> None:
        """Put the table back to what the parameters give."""
        self.table_deg_s = np.array(self.settings["offsets.table"])
        self.learned_s = np.array(self.settings["offsets.learned"])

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
        _run(
            block.rows,
            duty.arrays,
            self.settings["complementary.f_cut"],
            0.0 if self.settings["offsets.frozen"] else self.settings["offsets.f_cut"],
            self.table_deg_s,
            self.learned_s,
            self._state,
            out,
        )

    def lacks(self, columns: Set[str]) -> list[str]:
        return absent(columns, "gyro_y", "accel_x", "duty")

    def findings(self, columns: Set[str], *, whole: bool) -> list[Finding]:
        if self._largest_duty <= 1.01:
            return []
        text = f"Duty reaches {self._largest_duty:g} but should run from 0 to 1; all above 1 falls in row 10."
        return [fault(Kind.UNITS, text)]
