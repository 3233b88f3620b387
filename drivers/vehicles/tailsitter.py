"""The two experiments of Wu, Chen, Hu and Wang: a slow roll through 90°, and loops."""

import numpy as np

from drivers.vehicles.motion import PITCH, ROLL, YAW, differentiate, nose, rise, turned
from drivers.vehicles.sensors import Flight, Sensors, Signals
from fusion.samples import Array

LAP_S = 84.0
LOOP_S = 8.0
# When each loop starts, and by how many degrees its nose misses the vertical.
LOOPS = ((44.0, 0.0), (54.0, 1.0), (64.0, 0.0), (74.0, 2.0))

_SPEED = 12.0


def _ramp(t: Array, start_s: float) -> Array:
    """Seconds since `start_s`, with the corner rounded over one second."""
    x = np.clip(t - start_s + 0.5, 0.0, 1.0)
    return x**3 * (1 - x / 2) + np.maximum(t - start_s - 0.5, 0.0)


def _motion(t: Array) -> tuple[Array, Array]:
    in_lap = t % LAP_S
    roll_deg = 3 * (_ramp(in_lap, 1.0) - _ramp(in_lap, 38.0)) * (1 - rise(in_lap, 39.0, 3.5))
    loop, lean_deg = np.zeros_like(t), np.zeros_like(t)
    for start_s, miss_deg in LOOPS:
        loop += 2 * np.pi * rise(in_lap, start_s, LOOP_S)
        lean_deg += miss_deg * (rise(in_lap, start_s - 1, 1.0) - rise(in_lap, start_s + LOOP_S, 1.0))
    heading = np.full_like(t, np.radians(20))
    attitude = turned((YAW, heading), (ROLL, np.radians(lean_deg + roll_deg)), (PITCH, loop))
    return attitude, _SPEED * nose(attitude)


def start(sensors: Sensors) -> Flight:
    def fly(t: Array) -> Signals:
        truth = differentiate(_motion, t)
        signals = sensors.inertial(truth) | sensors.magnetometer(t, truth) | sensors.velocity(t, truth)
        return signals | sensors.onboard_attitude(t, truth, rate_hz=100.0, noise_deg=1.0)

    return fly
