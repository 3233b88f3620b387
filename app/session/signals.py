"""The signals that come with the samples, each with the unit that people read it in."""

import math

from drivers.autopilot.flow_angles import COMPUTED_ANGLES
from fusion.declarations import Signal, per_axis

_DEGREES = math.degrees(1.0)

SMOOTHED = "smoothed"

# The streams that hold a quaternion: the prefix of the angles derived from each, and its label.
ANGLE_SOURCES = {
    "reference": ("ref", "true"),
    "onboard": ("onboard", "onboard"),
    SMOOTHED: ("smooth", "smoothed"),
}


def angle_signals(stream: str) -> tuple[Signal, ...]:
    """The all-attitude angles of a quaternion stream, then its usual roll and pitch."""
    prefix, label = ANGLE_SOURCES[stream]
    return (
        *per_axis(prefix + "_{}_deg", label + " {}", "°", ("roll", "pitch", "yaw"), wraps=True),
        Signal(f"{prefix}_phi_deg", f"{label} φ", "°", wraps=True, hue="orange"),
        Signal(f"{prefix}_theta_deg", f"{label} θ", "°", hue="blue"),
    )


SATURATION = Signal("gyro_saturated", "saturated gyro axis")

# An autopilot's IMU at its full rate, where its log has that.
FAST = {
    signal.name: signal
    for signal in per_axis("fast_gyro_{}", "fast gyro {}", "°/s", scale=_DEGREES)
    + per_axis("fast_accel_{}", "fast accel {}", "m/s²")
}

_MEASURED = (
    SATURATION,
    *FAST.values(),
    *per_axis("gyro_{}", "gyro {}", "°/s", scale=_DEGREES),
    *per_axis("accel_{}", "accel {}", "m/s²"),
    *per_axis("mag_{}", "mag {}", "µT"),
    Signal("duty", "duty", hue="purple"),
    Signal("eas", "EAS", "m/s", hue="blue"),
    Signal("alpha", "α", "°", _DEGREES, hue="grey"),
    Signal("beta", "β", "°", _DEGREES, hue="red"),
    Signal("pressure", "pressure", "hPa", 0.01, hue="yellow"),
    Signal("temperature", "temperature", "K", hue="red"),
    *per_axis("vel_{0[0]}", "velocity {}", "m/s", ("north", "east", "down")),
    *(Signal(f"q_{part}", f"onboard q {part}") for part in "wxyz"),
    *(Signal(f"ref_q_{part}", f"true q {part}") for part in "wxyz"),
    *(Signal(f"smooth_q_{part}", f"smoothed q {part}") for part in "wxyz"),
    Signal(COMPUTED_ANGLES[0], "autopilot's computed α", "°", hue="purple"),
    Signal(COMPUTED_ANGLES[1], "autopilot's computed β", "°", hue="yellow"),
    Signal("ref_beta", "true β", "°", _DEGREES, hue="ink"),
    *(signal for stream in ANGLE_SOURCES for signal in angle_signals(stream)),
)

MEASURED = {signal.name: signal for signal in _MEASURED}
