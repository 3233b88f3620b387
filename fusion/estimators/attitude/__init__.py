"""Attitude aided by velocity or air data: a bank of error-state Kalman filters, and what runs it."""
