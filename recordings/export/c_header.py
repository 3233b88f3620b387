"""The filters' discrete coefficients and the offset table, as a C99 header for the firmware."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from fusion.errors import InputError
from fusion.estimators import offset_filter
from fusion.estimators.observer import gains
from fusion.estimators.offsets import doubt
from fusion.estimators.wing import SPEED_LAG_S
from fusion.maths.filters import BUTTERWORTH_DAMPING, HIGHEST_CUTOFF_IN_RATES, butterworth_gain, lag_gain
from fusion.maths.frames import GRAVITY
from fusion.pipeline import prefilter
from fusion.pipeline.registry import BUILT_IN
from recordings.files import atomic_write

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 1.0, 100_000.0


def header_text(parameters: Mapping[str, Any], rate_hz: float) -> str:
    """Only numbers and identifiers go in, so no text of a user's can become code. Raises InputError."""
    if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        raise InputError(
            f"The rate must be from {LOWEST_RATE_HZ:g} to {HIGHEST_RATE_HZ:g} Hz, not {rate_hz:g}."
        )
    cutoff_hz, dt = parameters["sideslip.cutoff"], 1.0 / rate_hz
    if cutoff_hz > HIGHEST_CUTOFF_IN_RATES * rate_hz:
        least_hz = cutoff_hz / HIGHEST_CUTOFF_IN_RATES
        raise InputError(
            f"A Butterworth at {cutoff_hz:g} Hz needs a rate of at least {least_hz:.4g} Hz. "
            "Raise the rate, or lower sideslip.cutoff."
        )
    gain = butterworth_gain(cutoff_hz, dt)
    k1, k2 = gains(parameters["observer.omega0"], parameters["observer.zeta0"])
    numbers = {
        "rate": rate_hz,
        "dt": dt,
        "gravity": GRAVITY,
        "r": lag_gain(parameters["complementary.f_cut"], dt),
        "offset_r": 0.0 if parameters["offsets.frozen"] else lag_gain(parameters["offsets.f_cut"], dt),
        "speed_lag": SPEED_LAG_S,
        "k1": k1,
        "k2": k2,
        "wind_r": -math.expm1(-dt / parameters["sideslip.time_constant"]),
        "gain": gain,
    }
    fields = {name: _literal(number) for name, number in numbers.items()}
    fields |= {
        name.replace(".", "_"): f"{value:g}" for name, value in parameters.items() if isinstance(value, float)
    }
    fields |= _offset_fields(parameters)
    fields["prefilters"] = ",\n".join(_section(each, dt) for each in prefilter.sections(parameters))
    fields["own"] = "".join(
        f"#define GYRODECK_FILTER_{name.replace('.', '_').upper()} ({_literal(value)})\n"
        for name, value in {**parameters, **getattr(parameters, "spare", {})}.items()
        if BUILT_IN.is_spare(name, value)
    )
    fields["damping"] = _literals(BUTTERWORTH_DAMPING)
    fields["biquads"] = ",\n".join(
        f"    {{{_literals(_biquad(gain, each))}}}" for each in BUTTERWORTH_DAMPING
    )
    return Template(files("recordings.export").joinpath("coefficients.h.in").read_text("utf-8")).substitute(
        fields
    )


def write_header(path: Path, parameters: Mapping[str, Any], rate_hz: float) -> None:
    text = header_text(parameters, rate_hz)
    with atomic_write(path) as stream:
        stream.write(text.encode("ascii"))


def _offset_fields(parameters: Mapping[str, Any]) -> dict[str, str]:
    """The table, what is wrong with it, and the filter that goes on from it."""
    noise, drift = offset_filter.noises(parameters["offsets.f_cut"])
    own, shared = offset_filter.priors(np.radians(parameters["offsets.deviation"]))
    numbers = {name: value for name, value in vars(offset_filter).items() if isinstance(value, float)}
    warning = textwrap.wrap(doubt(parameters).replace("°", "deg"), 100)
    return {f"offset_{name}": _literal(number) for name, number in numbers.items()} | {
        "offsets": ",\n".join(f"    {_literal(math.radians(each))}" for each in parameters["offsets.table"]),
        "warning": "\n * WARNING: " * bool(warning) + "\n * ".join(warning),
        "offset_own": _literals(own),
        "offset_shared": _literals(shared),
        "offset_noise": _literal(noise),
        "offset_drift": _literal(drift),
    }


def _section(section: prefilter.Section, dt: float) -> str:
    """Raises InputError."""
    if section.hz and not section.fits(dt):
        raise InputError(f"{prefilter.too_fast([section], 1.0 / dt)}. Raise the rate, or lower it.")
    return f"    {{{_literals(section.biquad(dt))}}}"


def _biquad(gain: float, damping: float) -> tuple[float, ...]:
    """b0, b1, b2, a1, a2. The b follow from the a as a float holds them, so the gain at rest stays 1."""
    a0 = 1.0 + gain * (damping + gain)
    a1, a2 = (
        float(np.float32(2.0 * (gain**2 - 1.0) / a0)),
        float(np.float32((1.0 - gain * (damping - gain)) / a0)),
    )
    b0 = (1.0 + a1 + a2) / 4.0
    return b0, 2.0 * b0, b0, a1, a2


def _literal(number: float) -> str:
    """Nine figures tell any two floats apart."""
    return f"{float(np.float32(number)):#.9g}f"


def _literals(numbers: Iterable[float]) -> str:
    return ", ".join(map(_literal, numbers))
