"""A gyro that does not read zero at rest."""

import math
from collections.abc import Iterator

import numpy as np

from fusion.checks.examination import Examination, graded, listed, unchecked
from fusion.checks.replaying import Replay
from fusion.findings import Finding, Kind, fault, spelled
from fusion.samples import Array

_NOTED_DEG_S, _FAULT_DEG_S = 1.0, 2.0
_AGREEING = math.radians(0.5)  # rad/s
_ROUNDING = 5e-5  # rad/s
_LARGEST = math.radians(30.0)  # A steady reading above this is a steady turn.
_NO_REST = "there is too little time at rest"


def _bias_at_rest(examination: Examination) -> Array | None:
    """In rad/s. Most of the still seconds must agree, since a smooth turn can pass for rest."""
    rates = examination.still.values[:, :3]
    if len(rates) < 2:
        return None
    usual = np.median(rates, axis=0)
    agreeing = np.abs(rates - usual).max(axis=1) < _AGREEING
    return rates[agreeing].mean(axis=0) if agreeing.mean() > 0.7 and np.abs(usual).max() < _LARGEST else None


def _bias_in_flight(examination: Examination) -> Array | None:
    """In rad/s. It is NaN for an axis on which the attitude filter has not settled."""
    estimates = examination.estimates
    later = slice(len(estimates.t) // 2, None, max(1, len(estimates.t) // 400))
    biases = np.radians([estimates[f"att_bias_{axis}_deg_s"][later] for axis in "xyz"]).T
    known = np.isfinite(biases[:, 0]) & (estimates["att_trusted"][later] == 1.0)
    if known.mean() < 0.6 or estimates.t[-1] - estimates.t[0] < 8.0:
        return None
    low, usual, high = np.quantile(biases[known], (0.1, 0.5, 0.9), axis=0)
    settled = high - low < np.maximum(_AGREEING, 0.3 * np.abs(usual))
    return np.where(settled, usual, np.nan)


def _bias(examination: Examination) -> tuple[Array | None, str]:
    at_rest = _bias_at_rest(examination)
    return (_bias_in_flight(examination), "as fitted in flight") if at_rest is None else (at_rest, "at rest")


def unbiased_replay(examination: Examination) -> Replay:
    """With a wrong scale the filter finds a false bias, so one is taken off only if that fits better."""
    plain, found = Replay(examination, None), examination.shared(_bias)[0]
    bias = np.zeros(3) if found is None else np.nan_to_num(found)
    if math.degrees(np.abs(bias).max()) < _NOTED_DEG_S or not plain.usable:
        return plain
    return min(plain, Replay(examination, bias), key=lambda replay: replay.misfits()[0])


def check(examination: Examination) -> Iterator[Finding]:
    bias, how = examination.shared(_bias)
    if bias is None:
        yield unchecked("The gyro's bias", f"{_NO_REST}, and too little flight with a trusted attitude")
        return
    if (unsettled := np.isnan(bias)).any():
        what = "The gyro's bias" if unsettled.all() else "Part of the gyro's bias"
        yield unchecked(what, f"{_NO_REST}, and its estimate in flight did not settle")
        bias = np.nan_to_num(bias)
    parameters = examination.parameters
    lean_deg = math.degrees(math.hypot(*bias[:2])) / (math.tau * parameters["complementary.f_cut"])
    bias = bias @ examination.mounting  # The user is told it in the board's own axes.
    if (largest := math.degrees(np.abs(bias).max())) < _NOTED_DEG_S:
        return
    left_out = ", with zero for the part that did not settle" if unsettled.any() else ""
    text = (
        f"The gyro has a bias of {listed(np.degrees(bias))} °/s, {how}{left_out}. It leans the "
        f"complementary filter by up to {lean_deg:.1f}°, and the other filters until they have learned it. "
        "Calibrate the gyro at rest (ArduPilot: INS_GYR_CAL; PX4: CAL_GYRO0_*OFF)."
    )
    if parameters["sensor.gyro_zero_time"]:  # The offset that was used is the mean of the first seconds.
        raw = examination.raw
        offset = np.nanmean(
            raw.between(raw.t[0], raw.t[0] + parameters["sensor.gyro_zero_time"]).values[:, :3], axis=0
        )
        cure = {"sensor.gyro_zero_time": "0"}
    else:
        offset, cure = parameters["sensor.gyro_offset"], {}
    scales = parameters["sensor.gyro_scale"]
    cure["sensor.gyro_offset"] = spelled(offset + bias / scales, _ROUNDING / np.abs(scales).max())
    yield graded(fault(Kind.GYRO_BIAS, text, cure=cure), largest > _FAULT_DEG_S)
