"""Sending samples as a PX4 vehicle would."""

import math

import numpy as np

from drivers.protocols.mavlink.definitions import dialect
from drivers.protocols.mavlink.quantities import (
    IMU_UPDATED,
    MAG_UPDATED,
    MICROTESLA_PER_GAUSS,
    PRESSURE_UPDATED,
    QUANTITIES,
)
from fusion.samples import Table

_HEARTBEAT_PERIOD_S = 1.0


class Outbox(list[bytes]):
    """Takes the place of the file that pymavlink writes its frames to."""

    write = list.append

    def take(self) -> list[bytes]:
        frames = self[:]
        self.clear()
        return frames


class MavlinkEncoder:
    """System 1, component 1; one frame a packet. MAVLink has no place for a reference or air temperature."""

    def __init__(self) -> None:
        self._outbox = Outbox()
        self._link = dialect().MAVLink(self._outbox, 1, 1)
        self._heartbeat_s = math.nan
        self._throttle = 0

    def encode(self, table: Table) -> list[bytes]:
        quantities = {name: _readings(table, quantity.columns) for name, quantity in QUANTITIES.items()}
        for row, time_s in enumerate(table.t.tolist()):
            if not abs(time_s - self._heartbeat_s) < _HEARTBEAT_PERIOD_S:
                self._heartbeat_s = time_s
                names = dialect()
                simulated = names.MAV_MODE_FLAG_HIL_ENABLED
                self._link.heartbeat_send(
                    names.MAV_TYPE_GENERIC, names.MAV_AUTOPILOT_PX4, simulated, 0, names.MAV_STATE_ACTIVE
                )
            self._send(time_s, {name: rows[row] for name, rows in quantities.items() if row in rows})
        return self._outbox.take()

    def _send(self, time_s: float, row: dict[str, list[float]]) -> None:
        link = self._link
        microseconds = max(0, round(time_s * 1e6))
        milliseconds = microseconds // 1000 % 2**32
        bits = {"imu": IMU_UPDATED, "mag": MAG_UPDATED, "pressure": PRESSURE_UPDATED}
        if updated := sum(bit for name, bit in bits.items() if name in row):
            imu, pressure = row.get("imu", [0.0] * 6), row.get("pressure", [0.0])
            gauss = [value / MICROTESLA_PER_GAUSS for value in row.get("mag", [0.0] * 3)]
            link.highres_imu_send(microseconds, *imu[3:], *imu[:3], *gauss, *pressure, 0, 0, 0, updated)
        if "angles" in row:
            link.aoa_ssa_send(microseconds, *map(math.degrees, row["angles"]))
        if "onboard" in row:
            link.attitude_quaternion_send(milliseconds, *row["onboard"], 0, 0, 0)
        if "velocity" in row:
            link.local_position_ned_send(milliseconds, 0, 0, 0, *row["velocity"])
        if "duty" in row:
            self._throttle = round(100 * min(max(row["duty"][0], 0.0), 1.0))
        if "duty" in row or "airspeed" in row:
            link.vfr_hud_send(*row.get("airspeed", [math.nan]), 0, 0, self._throttle, 0, 0)


def _readings(table: Table, columns: tuple[str, ...]) -> dict[int, list[float]]:
    """By row, the values of the columns, where any of them has one."""
    absent = np.full(len(table), np.nan)
    values = np.column_stack([table[column] if column in table.columns else absent for column in columns])
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    largest = np.finfo(np.float32).max / 100
    return dict(zip(rows.tolist(), np.clip(values[rows], -largest, largest).tolist(), strict=True))
