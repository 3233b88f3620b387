"""The sideslip estimator and its filters."""
