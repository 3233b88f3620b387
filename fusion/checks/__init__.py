"""Examining the sensors themselves."""
