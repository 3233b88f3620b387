"""Logs: `read(path)` gives the samples of a file, for `fusion.fuse`."""

from drivers.options import ReadOptions
from recordings.reading import read

__all__ = ["ReadOptions", "read"]
