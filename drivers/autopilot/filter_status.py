"""The flags by which an autopilot's navigation filter says what it knows."""

from typing import Any

FIX_3D = 3
# ArduPilot's logs and both autopilots' MAVLink messages share these bits.
RUNNING, VELOCITY, RELATIVE_POSITION, ABSOLUTE_POSITION, STANDING_STILL = 1, 2 | 4, 8, 16, 128
_DEAD_RECKONING = 1 << 18  # Only in logs.


def ardupilot_is_aided(flags: Any) -> Any:
    """Whether a GPS or another sensor stands behind the velocity. For one number or an array of them."""
    placed = flags & (RELATIVE_POSITION | ABSOLUTE_POSITION) != 0
    return (flags & VELOCITY == VELOCITY) & placed & (flags & (STANDING_STILL | _DEAD_RECKONING) == 0)
