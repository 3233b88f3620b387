"""Frames, rotations, filters and spectra, which know no estimator."""
