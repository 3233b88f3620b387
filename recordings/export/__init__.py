"""Writing results: CSV, MCAP and the firmware's header."""
