"""Examining the sensors themselves. Each kind of finding has a module, and `examine` runs them all."""
