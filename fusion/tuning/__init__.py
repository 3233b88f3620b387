"""Fitting parameters to logs."""
