"""Every signal that has a name of ours, with the unit that people read it in."""

import math

from fusion.declarations import Signal
from fusion.pipeline.registry import OUTPUTS

_DEGREES = math.degrees(1.0)

# The streams that hold a quaternion: the prefix of the angles derived from each, and its label.
ANGLE_SOURCES = {"reference": ("ref", "true"), "onboard": ("onboard", "onboard")}


def angle_signals(stream: str) -> tuple[Signal, ...]:
    """The all-attitude angles of a quaternion stream, then its usual roll and pitch."""
    prefix, label = ANGLE_SOURCES[stream]
    return (
        *(
            Signal(f"{prefix}_{angle}_deg", f"{label} {angle}", "°", wraps=True)
            for angle in ("roll", "pitch", "yaw")
        ),
        Signal(f"{prefix}_phi_deg", f"{label} φ", "°", wraps=True),
        Signal(f"{prefix}_theta_deg", f"{label} θ", "°"),
    )


SATURATION = Signal("gyro_saturated", "saturated gyro axis")

_MEASURED = (
    SATURATION,
    *(Signal(f"gyro_{axis}", f"gyro {axis}", "°/s", _DEGREES) for axis in "xyz"),
    *(Signal(f"accel_{axis}", f"accel {axis}", "m/s²") for axis in "xyz"),
    *(Signal(f"mag_{axis}", f"mag {axis}", "µT") for axis in "xyz"),
    Signal("duty", "duty"),
    Signal("eas", "EAS", "m/s"),
    Signal("alpha", "α", "°", _DEGREES),
    Signal("beta", "β", "°", _DEGREES),
    Signal("pressure", "pressure", "hPa", 0.01),
    Signal("temperature", "temperature", "K"),
    *(Signal(f"vel_{way[0]}", f"velocity {way}", "m/s") for way in ("north", "east", "down")),
    *(Signal(f"q_{part}", f"onboard q {part}") for part in "wxyz"),
    *(Signal(f"ref_q_{part}", f"true q {part}") for part in "wxyz"),
    Signal("ref_beta", "true β", "°", _DEGREES),
    *(signal for stream in ANGLE_SOURCES for signal in angle_signals(stream)),
)

SIGNALS: dict[str, Signal] = {signal.name: signal for signal in _MEASURED} | OUTPUTS
