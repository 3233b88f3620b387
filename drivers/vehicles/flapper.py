"""A flapping-wing robot on a test stand, after Miyazaki, Higashi and Kimura.

The 1 Hz pitching and the 50 Hz sampling are theirs. The sizes of the vibration and the offset are ours.
"""

import numpy as np

from drivers.vehicles.motion import PITCH, ROLL, differentiate, turned, wave
from drivers.vehicles.sensors import Flight, Sensors, Signals
from fusion.samples import Array

DWELL_S = 6.0
DUTIES = np.array([0.35, 0.55, 0.75, 0.95, 0.85, 0.65, 0.45, 0.25, 0.05, 0.15])


def gyro_offset(duty: Array) -> Array:
    """What the sagging supply adds to the pitch gyro, in rad/s: 2 to 12 mV at 500 °/s/V."""
    return np.radians(1.0 + 3.5 * duty + 1.5 * duty * duty)


def flapping_hz(duty: Array) -> Array:
    return 5.0 + 6.0 * duty


def _duty_and_phase(t: Array) -> tuple[Array, Array]:
    dwells, in_dwell = np.divmod(t, DWELL_S)
    lap, index = np.divmod(dwells.astype(int), len(DUTIES))
    beats = flapping_hz(DUTIES) * DWELL_S
    beats_before = lap * beats.sum() + (np.cumsum(beats) - beats)[index]
    return DUTIES[index], 2 * np.pi * (beats_before + flapping_hz(DUTIES[index]) * in_dwell)


def _motion(t: Array) -> tuple[Array, Array]:
    _, phase = _duty_and_phase(t)
    pitch_deg = 5 + wave(t, 1.0) * (9 + 3 * wave(t, 0.047)) + 0.2 * np.sin(phase)
    attitude = turned((PITCH, np.radians(pitch_deg)), (ROLL, np.radians(2) * wave(t, 0.31)))
    surge = 0.075 * np.sin(phase) + 0.008 * np.sin(2 * phase + 1.0)
    return attitude, np.array([surge, 0.008 * np.sin(phase + 2.0), 0.09 * np.cos(phase)])


def start(sensors: Sensors) -> Flight:
    sensors.gyro_bias[PITCH] = 0.0  # So that `gyro_offset` is the whole of it.

    def fly(t: Array) -> Signals:
        duty, _ = _duty_and_phase(t)
        signals = sensors.inertial(differentiate(_motion, t))
        signals["gyro_y"] += gyro_offset(duty)
        due = sensors.due(t, 50.0)
        return signals | sensors.stream(["duty"], due, duty[None, due])

    return fly
