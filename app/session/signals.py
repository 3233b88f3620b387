"""The signals that come with the samples, each with the unit that people read it in."""

import math

from drivers.autopilot import COMPUTED_ANGLES
from fusion.declarations import Signal, per_axis
from fusion.samples import STREAMS, quaternion_signals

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
    *(signal for stream in STREAMS.values() for signal in stream.signals),
    *quaternion_signals("smooth_", "smoothed"),
    Signal(COMPUTED_ANGLES[0], "autopilot's computed α", "°", hue="purple"),
    Signal(COMPUTED_ANGLES[1], "autopilot's computed β", "°", hue="yellow"),
    *(signal for stream in ANGLE_SOURCES for signal in angle_signals(stream)),
)

MEASURED = {signal.name: signal for signal in _MEASURED}
