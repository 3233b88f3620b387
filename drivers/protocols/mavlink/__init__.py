"""MAVLink 1 and 2, as PX4 and ArduPilot speak it."""
