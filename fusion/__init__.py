"""Gyrodeck's estimators. The names in `__all__` are the public ones; the submodules are internal."""

from fusion.batch import Estimates, fuse
from fusion.errors import InputError
from fusion.log import Log
from fusion.parameters import Parameters
from fusion.samples import Table

__all__ = ["Estimates", "InputError", "Log", "Parameters", "Table", "fuse"]
