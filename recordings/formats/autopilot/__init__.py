"""The logs that autopilots write on board: PX4 ULog and ArduPilot DataFlash."""
