"""MAVLink 1 and 2, as PX4 and ArduPilot speak it."""

from drivers.protocols.mavlink.encoder import MavlinkEncoder
from drivers.protocols.mavlink.framing import count_frames
from drivers.protocols.mavlink.parser import MavlinkParser

__all__ = ["MavlinkEncoder", "MavlinkParser", "count_frames"]
