"""Wraps, reboots, late stamps and arrival times."""
