"""Faults of each kind, planted in a sound log at a given size."""

import numpy as np
from scipy.spatial.transform import Rotation

import fusion
from fusion.checks.examine import examine
from tests.fusion.logs import delayed
from tests.fusion.trials import changed, with_gyro_bias

GYRO, ACCEL = slice(3), slice(3, 6)


def faults(log, parameters=None):
    return [each for each in examine(log.streams, fusion.Parameters(parameters)) if each.severity == "fault"]


def altered(log, stream, columns, change):
    def whole(values):
        values = values.copy()
        values[:, columns] = change(values[:, columns])
        return values

    return changed(log, stream, whole)


def middle(log, stream, seconds):
    t = log.streams[stream].t
    return ((t > t[len(t) // 2]) & (t < t[len(t) // 2] + seconds))[:, None]


def with_compass(log, field=(20, 0, 44)):
    """From the truth, at 50 Hz or less."""
    truth = log.streams["reference"]
    truth = truth.rows(np.isfinite(truth.values[:, 0]))
    truth = truth.rows(slice(None, None, max(1, round(0.02 / np.median(np.diff(truth.t))))))
    fields = np.random.default_rng(0).normal(
        Rotation.from_quat(truth.values, scalar_first=True).inv().apply(field), 0.3
    )
    return fusion.Log(log.streams | {"mag": fusion.Table(truth.t, fields, ("mag_x", "mag_y", "mag_z"))})


def clipped(log, columns, share):
    limit = share * np.quantile(np.abs(log.streams["imu"].values[:, columns]).max(axis=1), 0.99)
    return altered(log, "imu", columns, lambda values: values.clip(-limit, limit))


def wrapped(log, share):
    limit = share * np.quantile(np.abs(log.streams["imu"].values[:, GYRO]).max(axis=1), 0.99)
    return altered(log, "imu", GYRO, lambda values: (values + limit) % (2 * limit) - limit)


def frozen(log, columns, seconds, stream="imu"):
    rows = middle(log, stream, seconds)
    return altered(log, stream, columns, lambda values: np.where(rows, values[rows.argmax()], values))


def restamped(log, change):
    imu = log.streams["imu"]
    return fusion.Log(log.streams | {"imu": fusion.Table(np.sort(change(imu.t)), imu.values, imu.columns)})


def shaken(log, size):
    deviations = size * np.repeat([0.05, 1.0], 3)
    return changed(log, "imu", lambda values: np.random.default_rng(0).normal(values, deviations))


def disturbed(log, size):
    return changed(log, "mag", lambda values: values + middle(log, "mag", 6) * [0, size, size / 2])


def jittered(log, deviation_s):
    return restamped(log, lambda t: np.random.default_rng(0).normal(t, deviation_s))


# By name: the kind that must be found, how to plant it, and sizes from mild to gross.
PLANTS = {
    "gyro bias": ("gyro_bias", lambda log, size: with_gyro_bias(log, (size, -size / 2, 0)), (3, 8, 15)),
    "gyro clipped": ("gyro_clipping", lambda log, size: clipped(log, GYRO, size), (0.9, 0.6, 0.3)),
    "gyro wrapped": ("gyro_clipping", wrapped, (0.9, 0.6)),
    "accel. clipped": ("accel_clipping", lambda log, size: clipped(log, ACCEL, size), (0.95, 0.85, 0.7)),
    "IMU frozen": ("frozen", lambda log, size: frozen(log, slice(6), size), (0.5, 2, 10)),
    "gyro frozen": ("frozen", lambda log, size: frozen(log, GYRO, size), (0.5, 5)),
    "gyro scale": (
        "scale",
        lambda log, size: altered(log, "imu", GYRO, lambda values: size * values),
        (1.15, 0.5, 2, 1 / 57.3, 57.3),
    ),
    "accel. scale": (
        "scale",
        lambda log, size: altered(log, "imu", ACCEL, lambda values: size * values),
        (1.15, 0.5, 2),
    ),
    "coarse stamps": ("timing", lambda log, size: restamped(log, lambda t: t // size * size), (0.1, 1)),
    "jittery stamps": ("timing", jittered, (0.01, 0.05)),
    "late velocity": ("latency", lambda log, size: delayed(log, "velocity", size), (0.3, 0.7, 1.2)),
    "vibration": ("vibration", shaken, (2, 5, 15)),
}
COMPASS_PLANTS = {
    "compass axes": lambda log, size: changed(
        log, "mag", lambda values: values[:, [1, 0, 2]] * [1, size, -1]
    ),
    "hard iron": lambda log, size: changed(
        log, "mag", lambda values: values + size * np.array([1, -0.6, 0.3])
    ),
    "disturbance": disturbed,
}
COMPASS_SIZES = {"compass axes": (1, -1), "hard iron": (8, 20, 60), "disturbance": (10, 25, 80)}
