"""From raw columns to canonical ones in SI: names, units, time and axes."""
