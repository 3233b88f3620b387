"""What ArduPilot and PX4 mean by what they report, on a link and in their own logs alike."""
