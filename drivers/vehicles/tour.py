"""A choreographed fixed-wing flight that gives every estimator something to do.

The path and the attitude are prescribed and the sensors follow from them; there are no aerodynamics.
"""

import numpy as np

from drivers.vehicles.air import BOOM_DAMPING, BOOM_HZ, PROBE_DEAD_TIME_S, PROBE_LAG_S, atmosphere
from drivers.vehicles.motion import (
    PITCH,
    ROLL,
    YAW,
    differentiate,
    nose,
    rise,
    rise_rate,
    to_body,
    turned,
    wave,
)
from drivers.vehicles.sensors import AIR_RATE_HZ, Flight, Sensors, Signals
from fusion.maths.frames import GRAVITY
from fusion.samples import Array

LAP_S = 90.0
MEAN_WIND = (-2.0, 3.0, 0.0)  # m/s, NED

_AIRSPEED = 18.0
_HEIGHT_M = 120.0
# Start and length in seconds, within a lap.
_TURN, _ROLL, _LOOP = (26.0, 14.0), (42.0, 4.0), (48.0, 9.0)
_DOUBLET_EVERY_S = 6.0
_DUTIES = np.array([45, 65, 35, 55, 25, 15, 45, 55, 75, 65, 75, 85, 95, 95, 25, 5, 15, 35, 55, 85]) / 100
# Two cycles to each duty, so that the offset table is not left holding part of a swing.
_PITCHING_HZ = 2 * len(_DUTIES) / LAP_S
_GUST_HZ = (0.031, 0.083, 0.19)
_GUST_M_S = (0.25, 0.12, 0.05)
# Gauss-Laguerre quadrature turns the probe's lag into a weighted sum of past values.
_LAG_NODES = ((2 - 2**0.5, (2 + 2**0.5) / 4), (2 + 2**0.5, (2 - 2**0.5) / 4))


def gyro_offset(duty: Array) -> Array:
    """What the motor's load adds to the pitch gyro, in rad/s."""
    return np.radians(0.15 + 0.5 * duty)


def _gentle(in_lap: Array) -> Array:
    """1 in gentle flight, and 0 during the aerobatics."""
    return 1 - rise(in_lap, 24.0, 3.0) + rise(in_lap, 57.0, 3.0)


def _motion(t: Array) -> tuple[Array, Array]:
    lap, in_lap = np.divmod(t, LAP_S)
    gentle = _gentle(in_lap)
    loop = 2 * np.pi * rise(in_lap, *_LOOP)
    pitching = gentle * wave(t, _PITCHING_HZ) * (0.75 + 0.25 * wave(t, 1 / 15, np.pi / 2))
    rocking = gentle * wave(t, 0.2) * (0.8 + 0.2 * wave(t, 0.037))
    in_doublet = t % _DOUBLET_EVERY_S
    doublet = rise(in_doublet, 1.0, 0.7) - 2 * rise(in_doublet, 2.0, 1.0) + rise(in_doublet, 3.3, 0.8)
    bank = np.arctan(_AIRSPEED * np.pi * rise_rate(in_lap, *_TURN) / GRAVITY)
    path = turned(
        (YAW, np.radians(30) + np.pi * (lap + rise(in_lap, *_TURN))),
        (PITCH, loop + np.radians(1.0) * pitching),
        (ROLL, bank + 2 * np.pi * rise(in_lap, *_ROLL) + np.radians(14) * rocking),
    )
    alpha = np.radians(3 + 6 * pitching + 20 * rise_rate(in_lap, *_LOOP) + 2 * bank * bank)
    attitude = turned((YAW, -np.radians(5) * gentle * doublet), (PITCH, alpha), start=path)
    airspeed = _AIRSPEED - 2.5 * (1 - np.cos(loop))
    airspeed += 0.005 * wave(t, 13.3) + 0.002 * wave(t, 21.7)  # The motor shakes the airframe.
    return attitude, airspeed * nose(path) + np.array(MEAN_WIND)[:, None]


def _ringing(t: Array) -> Array:
    """The boom's false sideslip, struck anew by each doublet."""
    age = (t - 1.0) % _DOUBLET_EVERY_S
    envelope = rise(age, 0.0, 0.4) * np.exp(-BOOM_DAMPING * 2 * np.pi * BOOM_HZ * age)
    envelope *= (1 - rise(age, _DOUBLET_EVERY_S - 1, 1.0)) * _gentle(t % LAP_S)
    return np.radians(0.9) * envelope * wave(t, BOOM_HZ)


class _Tour:
    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self._gust_phases = np.random.default_rng(sensors.seed).uniform(0, 2 * np.pi, (len(_GUST_HZ), 3, 1))
        self._height_m = _HEIGHT_M

    def __call__(self, t: Array) -> Signals:
        sensors = self._sensors
        truth = differentiate(_motion, t)
        signals = sensors.inertial(truth) | sensors.magnetometer(t, truth)
        signals |= sensors.velocity(t, truth) | sensors.onboard_attitude(t, truth)

        duty = _DUTIES[(t % LAP_S * len(_DUTIES) / LAP_S).astype(int)]
        signals["gyro_y"] += gyro_offset(duty)
        due = sensors.due(t, 50.0)
        signals |= sensors.stream(["duty"], due, duty[None, due])
        due = sensors.due(t, 10.0)
        # The pack runs down and recovers over twenty minutes, and sags under load.
        battery_v = 11.9 + 0.6 * np.cos(2 * np.pi * t[due] / 1200) - 0.7 * duty[due]
        signals |= sensors.stream(["battery_v"], due, battery_v[None], 0.01)

        sink_m = truth.velocity[2] / sensors.rate_hz
        height_m = self._height_m - np.cumsum(sink_m) + sink_m / 2
        self._height_m -= sink_m.sum()
        due = sensors.due(t, AIR_RATE_HZ)
        pressure, temperature, eas_ratio = atmosphere(height_m[due])
        airspeed, alpha, beta = self._probe(t[due])
        signals |= sensors.air(due, np.array([airspeed * eas_ratio, alpha, beta, pressure, temperature]))
        true_beta = self._air_angles(t[due], truth.attitude[:, due], truth.velocity[:, due])[2]
        return signals | sensors.stream(["ref_beta"], due, true_beta[None])

    def _air_angles(self, t: Array, attitude: Array, velocity: Array) -> Array:
        """True airspeed, α and β."""
        wind = np.array(MEAN_WIND)[:, None]
        for frequency_hz, size, phases in zip(_GUST_HZ, _GUST_M_S, self._gust_phases, strict=True):
            wind = wind + size * np.sin(2 * np.pi * frequency_hz * t + phases)
        u, v, w = to_body(attitude, velocity - wind)
        airspeed = np.sqrt(u * u + v * v + w * w)
        return np.array([airspeed, np.arctan2(w, u), np.arcsin(v / airspeed)])

    def _probe(self, t: Array) -> Array:
        reading = np.zeros((3, len(t)))
        for lags, weight in _LAG_NODES:
            then = t - PROBE_DEAD_TIME_S - lags * PROBE_LAG_S
            reading += weight * self._air_angles(then, *_motion(then))
        reading[2] += _ringing(t)
        return reading


def start(sensors: Sensors) -> Flight:
    return _Tour(sensors)
