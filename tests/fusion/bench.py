"""A board with known faults, turned through poses on a bench."""

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from fusion import Log, Table
from fusion.samples import STREAM_COLUMNS
from tests.fusion.made import G

RATE_HZ, HOLD_S, TURN_S = 100, 4.0, 1.0
FIELD = (22.0, 0.0, 42.0)
LEVEL_THEN_UP = [(0, 0, 0), (0, 50, 0)]
# Each a few degrees off, as roll, pitch and yaw.
SIX_SIDES = [(3, -2, 0), (0, 85, 0), (176, 3, 20), (10, -86, 0), (94, 4, 0), (-87, -5, 40)]


def turned(angles_deg):
    return Rotation.from_euler("xyz", angles_deg, degrees=True)


def tumble(count=60):
    return Rotation.random(count, rng=np.random.default_rng(3)).as_euler("xyz", degrees=True)


def bench(poses, hold_s=HOLD_S, mounting=(0, 0, 0), gyro=(1, 0), accel=(1, 0), mag=(1, 0)):
    """The log and the true attitude. A sensor's fault is (gain or matrix, offset) from SI to its reading."""
    starts = np.arange(len(poses)) * (hold_s + TURN_S)
    knots = np.column_stack([starts, starts + hold_s]).ravel()
    t = np.arange(int(knots[-1] * RATE_HZ)) / RATE_HZ
    truth = Slerp(knots, turned(np.repeat(poses, 2, axis=0)))(t)
    board = truth * turned(mounting)
    rates = np.vstack([np.zeros(3), (board[:-1].inv() * board[1:]).as_rotvec() * RATE_HZ])
    random = np.random.default_rng(0)

    def read(values, noise, fault):
        gain, offset = fault
        values = values + random.normal(0, noise, values.shape)
        return (values @ np.transpose(gain) if np.ndim(gain) == 2 else values * gain) + offset

    imu = np.hstack([read(rates, 0.002, gyro), read(board.inv().apply([0, 0, -G]), 0.03, accel)])
    streams = {"imu": imu, "mag": read(board.inv().apply(FIELD), 0.2, mag)}
    return Log({name: Table(t, values, STREAM_COLUMNS[name]) for name, values in streams.items()}), truth


def csv_rows(log):
    imu, mag = log.streams["imu"], log.streams["mag"]
    rows = np.column_stack([imu.t, imu.values, mag.values])
    header = ",".join(("t", *imu.columns, *mag.columns))
    return [header + "\n", *(",".join(f"{cell:.7g}" for cell in row) + "\n" for row in rows)]
