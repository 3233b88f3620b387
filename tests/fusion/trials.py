"""Real flights, altered as real sensors alter them, and our errors on them in degrees after the first 5 s."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp
from vqf import VQF

import fusion
from tests.fusion.logs import flown, without
from tests.fusion.made import rms, tilt_deg

ANSWERS = ("onboard", "reference", "reference_beta")


class Tilt(NamedTuple):
    error_deg: float
    beyond_three_sigma: float


def changed(log, name, change):
    table = log.streams[name]
    return fusion.Log(log.streams | {name: fusion.Table(table.t, change(table.values), table.columns)})


def begun_at(log, start_s):
    start_s += log.streams["imu"].t[0]
    return fusion.Log({name: table.between(start_s, np.inf) for name, table in log.streams.items()})


def with_gyro_bias(log, bias_deg_s):
    return changed(log, "imu", lambda values: values + np.radians([*bias_deg_s, 0, 0, 0]))


def with_noisy_velocity(log, deviation):
    return changed(log, "velocity", lambda values: np.random.default_rng(0).normal(values, deviation))


def without_vanes(log):
    vanes = np.isin(log.streams["air"].columns, ("alpha", "beta"))
    return changed(log, "air", lambda values: np.where(vanes, np.nan, values))


def tilt_errors(t, quaternions, reference):
    """The reference's times, and the error at each."""
    known = np.isfinite(quaternions).all(axis=1)
    t, rows = np.unique(t[known], return_index=True)
    reference = reference.between(t[0] + 5, t[-1])
    reference = reference.rows(np.isfinite(reference.values).all(axis=1))
    ours = Slerp(t, Rotation.from_quat(quaternions[known][rows], scalar_first=True))(reference.t)
    return reference.t, tilt_deg(ours, Rotation.from_quat(reference.values, scalar_first=True))


def tilt(log, parameters=None, against="reference", smooth=False):
    estimates = fusion.fuse(without(log, *ANSWERS), parameters, smooth=smooth)
    quaternions = np.column_stack([estimates[f"{'smooth' if smooth else 'att'}_q_{part}"] for part in "wxyz"])
    t, errors = tilt_errors(estimates.t, quaternions, log.streams[against])
    return Tilt(rms(errors), np.mean(errors > 3 * np.interp(t, estimates.t, estimates["att_sigma_deg"])))


def default_vqf(log, against="reference"):
    imu = log.streams["imu"]
    imu = imu.rows(np.isfinite(imu.values).all(axis=1))
    plain = VQF(np.median(np.diff(imu.t))).updateBatch(imu.values[:, :3].copy(), imu.values[:, 3:].copy())
    rotation = Rotation.from_euler("x", np.pi) * Rotation.from_quat(plain["quat6D"], scalar_first=True)
    return rms(tilt_errors(imu.t, rotation.as_quat(scalar_first=True), log.streams[against])[1])


def sideslip_errors(log, given, parameters=None, start_s=20):
    """By method, from the log `given`, against the truth in `log`."""
    estimates, truth = fusion.fuse(given, parameters), log.streams["reference_beta"]
    true_deg = np.degrees(np.interp(estimates.t, truth.t, truth["ref_beta"]))
    late = estimates.t > estimates.t[0] + start_s
    return {name: rms((estimates[f"beta_{name}_deg"] - true_deg)[late]) for name in ("m", "a", "b2", "fb")}


def table_error_deg_s(scenario, vehicle, parameters):
    """The largest error among the rows that were used, after seven minutes."""
    log = without(flown(scenario, 420), *ANSWERS)
    estimates, duty = fusion.fuse(log, parameters), log.streams["duty"]
    true = np.degrees(vehicle.gyro_offset(np.interp(estimates.t, duty.t, duty["duty"])))
    rows = [estimates["offset_row"] == number for number in range(1, 11)]
    return max(abs(estimates["offset_deg_s"][each][-1] - true[each].mean()) for each in rows if each.any())
