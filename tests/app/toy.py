"""An estimator in one module: a first-order lag of the accelerometer's pitch."""

import math

import numpy as np

from fusion.blocks import ACCEL_X
from fusion.declarations import Parameter, Signal
from fusion.estimator import Estimator, Measure, Response, Tuned, absent, lag_gains


class Toy(Estimator):
    name = "toy"
    title = "Toy"
    parameters = (Parameter("toy.cutoff", "Cutoff", 0.1, "Where it rolls off.", "Hz", 0.01, 50.0, True),)
    outputs = (Signal("toy_pitch_deg", "toy pitch", "°", hue="red"),)
    responses = (Response("toy", "Toy", parameters[0], "theta_acc_deg", "accel_x", lag_gains),)
    measures = (Measure.of(outputs[0], "pitch"),)
    tuned = (Tuned(("toy.cutoff",), measures),)

    pitch_deg = 0.0

    def update(self, block, upstream, out):
        measured = np.degrees(np.arcsin(block.imu[:, ACCEL_X] / 9.80665))
        gains = -np.expm1(-math.tau * self.settings["toy.cutoff"] * block.dt)
        for row, (value, gain) in enumerate(zip(measured.tolist(), gains.tolist(), strict=True)):
            out[row, 0] = self.pitch_deg = self.pitch_deg + gain * (value - self.pitch_deg)

    def lacks(self, columns):
        return absent(columns, "accel_x")
