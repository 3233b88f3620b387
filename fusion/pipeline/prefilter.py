"""A low-pass and a notch that act on the IMU before every estimator, as they would in the firmware."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fusion.declarations import Parameter
from fusion.estimator import Gains, Response
from fusion.findings import Finding, Kind, note
from fusion.kernels import kernel
from fusion.samples import Array, Flags

NAME, TITLE = "prefilter", "Prefilter"

_HIGHEST_IN_RATES = 0.499


def _frequency(name: str, label: str, what: str, default: float = 0.0) -> Parameter:
    return Parameter(
        f"{NAME}.{name}",
        label,
        default,
        what + " 0 is off." * (not default),
        unit="Hz",
        minimum=0.1 if default else 0.0,
        maximum=4000.0,
        logarithmic=True,
        why_not_tuned="choose it from the spectrum",
    )


PARAMETERS = _GYRO_LOWPASS, _ACCEL_LOWPASS, _NOTCH, _WIDTH = (
    _frequency("gyro_lowpass", "Gyro low-pass", "A second-order Butterworth on the gyro."),
    _frequency("accel_lowpass", "Accel. low-pass", "A second-order Butterworth on the accelerometer."),
    _frequency("gyro_notch", "Gyro notch", "The centre of a notch on the gyro."),
    _frequency("gyro_notch_width", "Notch width", "How far apart the notch's −3 dB points are.", 20.0),
)
NOTCH = _NOTCH.name
# For the smoother and the checks, which judge the sensors as they are.
OFF = {each.name: each.default for each in PARAMETERS}


class Section(NamedTuple):
    """A second-order filter on one sensor. With no `width_hz` it is a low-pass, and otherwise a notch."""

    parameter: Parameter
    sensor: str
    hz: float
    width_hz: float = 0.0

    def fits(self, dt: float) -> bool:
        return 0.0 < self.hz * dt < _HIGHEST_IN_RATES and self.width_hz * dt < _HIGHEST_IN_RATES

    def biquad(self, dt: float) -> tuple[float, float, float, float, float]:
        """b0, b1, b2, a1 and a2. Where it is off or does not fit, they pass the signal on."""
        if not self.fits(dt):
            return 1.0, 0.0, 0.0, 0.0, 0.0
        gain, damping = gain_and_damping(self.hz, self.width_hz, dt)
        a0, square = 1.0 + gain * (damping + gain), gain * gain
        a1, a2 = 2.0 * (square - 1.0) / a0, (1.0 - gain * (damping - gain)) / a0
        b0 = (1.0 + square if self.width_hz else square) / a0
        return b0, a1 if self.width_hz else 2.0 * b0, b0, a1, a2


def sections(parameters: Mapping[str, Any]) -> tuple[Section, ...]:
    return (
        Section(_NOTCH, "gyro", parameters[NOTCH], parameters[_WIDTH.name]),
        Section(_GYRO_LOWPASS, "gyro", parameters[_GYRO_LOWPASS.name]),
        Section(_ACCEL_LOWPASS, "accel", parameters[_ACCEL_LOWPASS.name]),
    )


@kernel
def gain_and_damping(hz: float, width_hz: float, dt: float) -> tuple[float, float]:
    """tan(π f Δt) and 2ζ, which give scipy's `butter(2, f)` and `iirnotch(f, f / width)`."""
    gain = math.tan(math.pi * hz * dt)
    if width_hz == 0.0:
        return gain, math.sqrt(2.0)
    return gain, math.tan(math.pi * width_hz * dt) * (gain + 1.0 / gain)


@kernel
def _run(
    dt: Array, period: Array, gap: Flags, hz: float, width_hz: float, states: Array, values: Array
) -> None:
    """In place, in the form of `butterworth_step`. A state is the last input, the low-pass and its slope."""
    for row in range(len(dt)):
        # A sensor samples evenly, however its stamps jitter. A step over a lost sample counts in full.
        step = dt[row] if dt[row] > 1.75 * period[row] else period[row]
        fits = 0.0 < hz * step < _HIGHEST_IN_RATES and width_hz * step < _HIGHEST_IN_RATES
        if not fits:
            step = period[row]
            fits = 0.0 < hz * step < _HIGHEST_IN_RATES and width_hz * step < _HIGHEST_IN_RATES
        gain, damping = gain_and_damping(hz, width_hz, step)
        loss = gain * (damping + gain)
        for axis in range(3):
            value, output, slope = values[row, axis], states[axis, 1], states[axis, 2]
            if gap[row] or not fits or math.isnan(output):
                output, new_slope = value, 0.0
            else:
                new_slope = (slope * (1.0 - loss) + gain * (value + states[axis, 0] - 2.0 * output)) / (
                    1.0 + loss
                )
                output += gain * (slope + new_slope)
                values[row, axis] = value - damping * new_slope if width_hz else output
            states[axis, 0], states[axis, 1], states[axis, 2] = value, output, new_slope


class Prefilter:
    """Each section starts settled on its first reading, and again after a gap."""

    def __init__(self) -> None:
        self._states = np.full((3, 3, 3), np.nan)
        self._period_s = 0.0

    def apply(self, imu: Array, dt: Array, period: Array, gap: Flags, parameters: Mapping[str, Any]) -> Array:
        """Gives `imu` itself while all are off."""
        self._period_s = float(period[-1]) if len(period) else self._period_s
        filtered = imu
        for section, states in zip(sections(parameters), self._states, strict=True):
            if not section.hz:
                states[:] = np.nan
                continue
            filtered = imu.copy() if filtered is imu else filtered
            columns = filtered[:, :3] if section.sensor == "gyro" else filtered[:, 3:]
            _run(dt, period, gap, section.hz, section.width_hz, states, columns)
        return filtered

    def findings(self, parameters: Mapping[str, Any]) -> list[Finding]:
        unfit = [
            each
            for each in sections(parameters)
            if each.hz and self._period_s and not each.fits(self._period_s)
        ]
        if not unfit:
            return []
        return [note(Kind.OPTION, f"{too_fast(unfit, 1.0 / self._period_s)}, so that filtering is left off.")]


def too_fast(unfit: Sequence[Section], rate_hz: float) -> str:
    named = [
        f"{each.parameter.name} = {each.hz:g} Hz"
        if each.hz >= each.width_hz
        else f"{_WIDTH.name} = {each.width_hz:g} Hz"
        for each in unfit
    ]
    verb = "is" if len(unfit) == 1 else "are"
    return f"{' and '.join(named)} {verb} not below half of {rate_hz:.4g} samples a second"


def _response(parameter: Parameter, sensor: str, axis: str) -> Response:
    def gains(_hz: float, parameters: Mapping[str, Any], hz: Array, dt: float) -> Gains:
        """Those of all the sections on this sensor."""
        delay, result = np.exp(-1j * math.tau * hz * dt), np.ones(len(hz), complex)
        for b0, b1, b2, a1, a2 in (each.biquad(dt) for each in sections(parameters) if each.sensor == sensor):
            result *= (b0 + delay * (b1 + delay * b2)) / (1.0 + delay * (a1 + delay * a2))
        return result

    signal = f"{sensor}_{axis}"
    return Response(
        parameter.name.partition(".")[2], parameter.label, parameter, signal, signal, gains, ("gain",)
    )


RESPONSES = (
    _response(_NOTCH, "gyro", "y"),
    _response(_GYRO_LOWPASS, "gyro", "y"),
    _response(_ACCEL_LOWPASS, "accel", "x"),
)
