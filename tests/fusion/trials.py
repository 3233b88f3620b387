"""Real flights, altered as real sensors alter them, and our errors on them in degrees after the first 5 s."""

from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation, Slerp
from vqf import VQF

import fusion
import recordings
from tests.fusion.logs import flown, without
from tests.fusion.made import G, level, rms, tilt_deg, times

ANSWERS = ("onboard", "reference", "reference_beta")


class Tilt(NamedTuple):
    error_deg: float
    beyond_three_sigma: float
    trusted: float
    trusted_while_wrong: float
    worst_deg: float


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
    sigma_deg, trusted = (
        np.interp(t, estimates.t, estimates[name]) for name in ("att_sigma_deg", "att_trusted")
    )
    shares = (np.mean(each) for each in (errors > 3 * sigma_deg, trusted, trusted * (errors > 5)))
    return Tilt(rms(errors), *shares, errors.max())


def outdoors(folder, name):
    """A real flight, with another program's smoother as its reference."""
    [path] = [*folder.glob(f"outdoor/{name}.*"), *folder.glob(f"blackbox/{name}.*")]
    [smoothed] = folder.glob(f"outdoor/smoothed/{name}.*")
    return fusion.Log(recordings.read(path).streams | recordings.read(smoothed).streams)


def as_bare_wing(log, share):
    """With only the IMU and throttle, and a cruise speed that is this share of the median ground speed."""
    flight_s = log.streams["reference"].t[[0, -1]]
    speed = np.median(np.linalg.norm(log.streams["velocity"].between(*flight_s).values, axis=1))
    parameters = {"attitude.airframe": "wing", "attitude.cruise_speed": share * speed}
    return tilt(without(log, "velocity", "air", "mag"), parameters)


def observer_tilt(log):
    """Its error, and the share of the flight for which it is trusted."""
    estimates = fusion.fuse(without(log, *ANSWERS))
    angles = np.column_stack([estimates["obs_pitch_deg"], estimates["obs_roll_deg"]])
    known = np.isfinite(angles).all(axis=1)
    quaternions = Rotation.from_euler("YX", angles[known], degrees=True).as_quat(scalar_first=True)
    t, errors = tilt_errors(estimates.t[known], quaternions, log.streams["reference"])
    return rms(errors), np.mean(np.interp(t, estimates.t[known], estimates["obs_trusted"][known]))


def fitted_pitch(log, compensate):
    """θ_est's error with f_cut fitted, and that f_cut."""
    chosen = {"complementary.compensate": compensate}
    fitted = fusion.tune([log], chosen, only=["complementary.f_cut"]).parameters
    return fusion.score(log, fitted)["theta_est"].rms_deg, fitted["complementary.f_cut"]


def with_gaps(log, gap_s, start_s, end_s):
    """One in the IMU every 7 s."""
    imu = log.streams["imu"]
    lost = (imu.t > start_s) & (imu.t < end_s) & (imu.t % 7 < gap_s)
    return fusion.Log(log.streams | {"imu": imu.rows(~lost)})


def second_station(folder):
    live, truth = (recordings.read(folder / "sitl" / f"second_station.{kind}.gz") for kind in ("mcap", "bin"))
    return fusion.Log(live.streams | {"reference": truth.streams["reference"]})


def miss(log, estimates):
    """In m/s: from each attitude, fly 2 s on the IMU alone, and compare with how the velocity changed.

    It needs no reference, but for when the flight was. The velocity gets the latency that suits it best.
    """
    imu, fixes, flight = (log.streams[name] for name in ("imu", "velocity", "reference"))
    imu = imu.rows(np.isfinite(imu.values).all(axis=1))
    starts_s = np.arange(flight.t[0] + 5, flight.t[-1] - 2.5, 2.0)
    rows, dt = estimates.t.searchsorted(starts_s), 0.005
    attitude = Rotation.from_quat(np.column_stack([estimates[f"att_q_{part}"][rows] for part in "xyzw"]))
    starts_s, gained = estimates.t[rows], np.tile([0.0, 0.0, 2 * G], (len(rows), 1))
    for middle_s in np.arange(dt / 2, 2, dt):
        felt = np.column_stack([np.interp(starts_s + middle_s, imu.t, axis) for axis in imu.values.T])
        half_turn = Rotation.from_rotvec(felt[:, :3] * dt / 2)
        gained += (attitude * half_turn).apply(felt[:, 3:]) * dt
        attitude = attitude * half_turn * half_turn

    def velocity(t):
        return np.column_stack([np.interp(t, fixes.t, axis) for axis in fixes.values.T])

    changes = (
        velocity(starts_s + 2 + late_s) - velocity(starts_s + late_s) for late_s in np.arange(0, 0.55, 0.05)
    )
    return min(rms(np.linalg.norm(gained - change, axis=1)) for change in changes)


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


def _in_flight(log, t):
    return (t > log.streams["reference"].t[0] + 5) & (t < log.streams["reference"].t[-1])


def wind_error(log, parameters=None):
    """In m/s, from the constant wind that best fits the airspeed and the velocity. Then the share trusted."""
    estimates, fixes, air = fusion.fuse(log, parameters), log.streams["velocity"], log.streams["air"]
    fixes = fixes.rows(_in_flight(log, fixes.t))
    eas = np.interp(fixes.t, air.t, air["eas"])
    north, east, _ = least_squares(
        lambda x: np.linalg.norm(fixes.values - [x[0], x[1], 0], axis=1) - x[2] * eas, [0, 0, 1]
    ).x
    rows = _in_flight(log, estimates.t)
    errors = np.hypot(estimates["wind_n"] - north, estimates["wind_e"] - east)[rows]
    return rms(errors[np.isfinite(errors)]), np.mean(estimates["beta_trusted"][rows] == 1)


def against_probe(log, cutoff_hz=None):
    """β with no vanes, less the mean difference: its error, and the share beyond 3σ. Then α's share trusted.

    With a cutoff, the probe is first smoothed with no delay.
    """
    estimates, air = fusion.fuse(without_vanes(log)), log.streams["air"]
    probe_deg = np.degrees(air["beta"])
    if cutoff_hz:
        sections = signal.butter(2, cutoff_hz, fs=1 / np.median(np.diff(air.t)), output="sos")
        probe_deg = signal.sosfiltfilt(sections, probe_deg)
    rows = _in_flight(log, estimates.t) & np.isfinite(estimates["beta_fb_deg"])
    errors = (estimates["beta_fb_deg"] - np.interp(estimates.t, air.t, probe_deg))[rows]
    beyond = np.abs(errors - errors.mean()) > 3 * estimates["beta_sigma_deg"][rows]
    return errors.std(), beyond.mean(), estimates["alpha_trusted"][rows].mean()


def largest_step_deg(estimates, prefix):
    angles = [estimates[f"{prefix}{name}_deg"] for name in ("roll", "pitch", "yaw")]
    return np.abs(np.diff(np.unwrap(angles, period=360))).max()


def row_errors(log, true_deg_s, parameters=None):
    """The error and the stated σ, in °/s, that each row which has learned is left with."""
    estimates, duty = fusion.fuse(log, parameters), log.streams["duty"]
    true = true_deg_s(np.interp(estimates.t, duty.t, duty["duty"]))
    offset, sigma = estimates["offset_deg_s"], estimates["offset_sigma_deg_s"]
    rows = [(estimates["offset_row"] == number) & np.isfinite(sigma) for number in range(1, 11)]
    return np.transpose([(abs(offset[at][-1] - true[at].mean()), sigma[at][-1]) for at in rows if at.any()])


def table_error_deg_s(scenario, vehicle, parameters):
    """The largest error among the rows that were used, after seven minutes."""
    log = without(flown(scenario, 420), *ANSWERS)
    return row_errors(log, lambda duty: np.degrees(vehicle.gyro_offset(duty)), parameters)[0].max()


def sag_deg_s(duty):
    return -3 * duty


def swinging(swing_deg, period_s, dwell_s, true_deg_s=sag_deg_s, rate_hz=100, seed=0):
    """A flapper that pitches, at twenty duties in a random order."""
    t, random = times(20 * dwell_s, rate_hz), np.random.default_rng(seed)
    duty = (random.integers(10, size=20)[(t // dwell_s).astype(int)] + 0.5) / 10
    beat = 2 * np.pi * np.cumsum(5 + 6 * duty) / rate_hz
    swing, turning = np.radians(swing_deg), 2 * np.pi / period_s
    pitch = swing * np.sin(turning * t) + 0.015 * np.sin(beat)
    rate = swing * turning * np.cos(turning * t) + 0.015 * 2 * np.pi * (5 + 6 * duty) * np.cos(beat)
    return level(
        t,
        gyro_y=random.normal(rate + np.radians(true_deg_s(duty)), 0.002),
        accel_x=random.normal(G * np.sin(pitch) + 3.5 * np.sin(beat + 1), 0.04),
        accel_z=random.normal(-G * np.cos(pitch) + 7 * np.sin(beat), 0.04),
        duty=duty,
    )


def handled(log):
    """An IMU that starts at rest, zeroed there, and then given a sag."""
    return with_sag(with_gyro_bias(log, -np.degrees(log.streams["imu"].values[:500, :3].mean(axis=0))))


def with_sag(log):
    """A duty that changes row every 6 s, and a pitch gyro that sags with it."""
    imu = log.streams["imu"]
    duty = ((imu.t - imu.t[0]) // 6 * 3 % 10 + 0.5) / 10
    log = changed(log, "imu", lambda values: values + np.outer(np.radians(sag_deg_s(duty)), np.eye(6)[1]))
    return fusion.Log(log.streams | {"duty": fusion.Table(imu.t, duty[:, None], ("duty",))})
