"""The lateral motion of an H-19 helicopter in hover, from NAL TM-593."""

import math

import numpy as np

from drivers.vehicles.motion import ROLL, STEP_S, Moment, Resampler
from drivers.vehicles.sensors import Flight, Sensors, Signals
from fusion.maths.frames import GRAVITY
from fusion.samples import Array

ROLL_GAIN = -0.079  # δ = ROLL_GAIN φ
GYRO_BIAS = 0.01  # rad/s, on the roll gyro

_Y_V, _Y_DELTA, _L_V, _L_P, _L_DELTA, _G = -0.0731, 9.81, -0.0909, -3.18, 29.2, 9.81
# d(v, p, φ)/dt = DYNAMICS (v, p, φ) + INPUTS (δ, v_g)
DYNAMICS = np.array([[_Y_V, 0.0, _G], [_L_V, _L_P, 0.0], [0.0, 1.0, 0.0]])
INPUTS = np.array([[_Y_DELTA, -_Y_V], [_L_DELTA, -_L_V], [0.0, 0.0]])

_GUST_EVERY_S = 15.0
_GUSTS_M_S = (1.0, -3.0, 5.0, -2.0, 4.0, -5.0, 2.0)  # The first is the paper's.


class Helicopter:
    """The linear model, from rest. `roll` is the true angle at the next step, for a controller to read."""

    def __init__(self, step_s: float = STEP_S) -> None:
        if not 0 < step_s <= 0.1:
            raise ValueError(f"The step must be above 0 and at most 0.1 s, not {step_s}.")
        self._step_s, self._steps = step_s, 0
        self.speed = self.roll_rate = self.roll = 0.0
        # The matrix exponential as its series, which has converged by then at any step allowed.
        scaled = np.vstack([np.hstack([DYNAMICS, INPUTS]), np.zeros((2, 5))]) * step_s
        self._advance = sum(np.linalg.matrix_power(scaled, n)[:3] / math.factorial(n) for n in range(16))

    @property
    def t(self) -> float:
        return self._steps * self._step_s

    def step(self, control: float, gust: float = 0.0) -> Moment:
        """The present moment; then the control δ (rad) and the side gust (m/s) act for one step."""
        sine, cosine = math.sin(self.roll), math.cos(self.roll)
        sideways = _Y_V * (self.speed - gust) + _G * self.roll + _Y_DELTA * control
        # To first order this is the paper's Y_v (v − v_g) + Y_δ δ.
        accel = (0.0, sideways * cosine - GRAVITY * sine, -sideways * sine - GRAVITY * cosine)
        moment = Moment(self.t, (self.roll, 0, 0), (0, self.speed, 0), (self.roll_rate, 0, 0), accel)
        state = np.dot(self._advance, (self.speed, self.roll_rate, self.roll, control, gust))
        self.speed, self.roll_rate, self.roll = state.tolist()
        self._steps += 1
        return moment


def _gust(t: float) -> float:
    count, since = divmod(t, _GUST_EVERY_S)
    return _GUSTS_M_S[int(count) % len(_GUSTS_M_S)] if 1.0 <= since < 2.0 else 0.0


def start(sensors: Sensors) -> Flight:
    sensors.gyro_bias[ROLL] = GYRO_BIAS
    model = Helicopter()
    resampler = Resampler(lambda: model.step(ROLL_GAIN * model.roll, _gust(model.t)))

    def fly(t: Array) -> Signals:
        truth, _, _ = resampler.at(t)
        return sensors.inertial(truth) | sensors.velocity(t, truth)

    return fly
