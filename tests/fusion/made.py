"""Logs made from closed forms."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from drivers.vehicles import simulate
from fusion import Log, Table
from fusion.samples import concatenate, split_streams

G = 9.80665
FROM_EAST_NORTH_UP = Rotation.from_quat([1, 1, 0, 0])


def times(seconds, rate_hz):
    return np.arange(round(seconds * rate_hz)) / rate_hz


def log_of(t, **columns):
    values = np.column_stack([np.broadcast_to(column, t.shape) for column in columns.values()])
    return Log(split_streams(Table(t, values.astype(float), tuple(columns))))


def level(t, **columns):
    at_rest = {"gyro_x": 0, "gyro_y": 0, "gyro_z": 0, "accel_x": 0, "accel_y": 0, "accel_z": -G}
    return log_of(t, **(at_rest | columns))


def coordinated_turn(t, bank_deg=40.0):
    """A level wing that speeds up from 15 to 20 m/s, and then rolls into a held turn. With its roll in °."""
    speeding, rolling = np.clip((t - 5) / 5, 0, 1), np.clip((t - 15) / 3, 0, 1)
    speed = 15 + 2.5 * (1 - np.cos(np.pi * speeding))
    roll = np.radians(bank_deg) * (1 - np.cos(np.pi * rolling)) / 2
    turning = G * np.tan(roll) / speed
    heading = cumulative_trapezoid(turning, t, initial=0)
    columns = named(
        "gyro_", "xyz", np.c_[np.gradient(roll, t), turning * np.sin(roll), turning * np.cos(roll)]
    )
    columns |= named("accel_", "xyz", np.c_[np.gradient(speed, t), 0 * t, -G / np.cos(roll)])
    columns |= named("vel_", "ned", np.c_[speed * np.cos(heading), speed * np.sin(heading), 0 * t])
    return log_of(t, eas=speed, **columns), np.degrees(roll)


def named(prefix, suffixes, values):
    return {prefix + suffix: column for suffix, column in zip(suffixes, np.transpose(values), strict=True)}


def quaternion_columns(prefix, rotation):
    return named(prefix, "wxyz", rotation.as_quat(scalar_first=True))


def flown(scenario, seconds, rate_hz=None, seed=0):
    return Log(split_streams(concatenate(list(simulate(scenario, rate_hz, seed, seconds)))))


def attitude(estimates):
    return Rotation.from_quat(np.column_stack([estimates[f"att_q_{p}"] for p in "wxyz"]), scalar_first=True)


def tilt_deg(a, b):
    down_a, down_b = a.inv().apply([0, 0, 1]), b.inv().apply([0, 0, 1])
    sine = np.linalg.norm(np.cross(down_a, down_b), axis=-1)
    return np.degrees(np.arctan2(sine, np.sum(down_a * down_b, axis=-1)))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def phasor(t, values, hertz):
    """The complex amplitude of a sine, with sin(2πft) as 1."""
    basis = np.column_stack([np.sin(2 * np.pi * hertz * t), np.cos(2 * np.pi * hertz * t), np.ones_like(t)])
    sine, cosine, _ = np.linalg.lstsq(basis, values, rcond=None)[0]
    return complex(sine, cosine)


def tumbling(t, bias=(0, 0, 0)):
    """An IMU that turns on the spot through every attitude, and its true attitude."""

    def turned(t):
        return Rotation.from_euler("YX", np.column_stack([0.4 * t, 0.23 * t]))

    rate = (turned(t - 1e-4).inv() * turned(t + 1e-4)).as_rotvec() / 2e-4 + bias
    force = turned(t).inv().apply([0, 0, -G])
    return log_of(t, **named("gyro_", "xyz", rate), **named("accel_", "xyz", force)), turned(t)


def carried(t, bias=(0, 0, 0), disturbed=False):
    """A tumbling IMU that is also swung about, its magnetometer, and its true attitude.

    Where `disturbed`, the field is stronger and points 45° east of north.
    """
    log, truth = tumbling(t, bias)
    imu = log.streams["imu"].values.copy()
    imu[:, 3:] += truth.inv().apply(2.0 * np.sin(np.outer(t, [3.1, 4.3, 5.2])))
    field = np.where(np.broadcast_to(disturbed, t.shape)[:, None], [30.0, 30.0, 50.0], [20.0, 0.0, 44.0])
    return imu, np.ascontiguousarray(truth.inv().apply(field)), truth
