"""Finding the `sensor.*` parameters from raw samples."""
