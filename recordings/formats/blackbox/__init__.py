"""The blackbox logs of Betaflight, INAV, EmuFlight and their kin."""
