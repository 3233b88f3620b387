"""Logs and profiles. The names in `__all__` are the public ones; the submodules are internal."""

from drivers.options import ReadOptions
from recordings.profiles import Profile
from recordings.reading import read

__all__ = ["Profile", "ReadOptions", "read"]
