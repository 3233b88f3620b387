"""Gyrodeck's estimators. The names in `__all__` are the public ones; the submodules are internal."""

from fusion.batch import Estimates, fuse
from fusion.errors import InputError
from fusion.log import Log
from fusion.parameters import Parameters
from fusion.samples import Table
from fusion.scoring.scores import Score, Scores, score
from fusion.tuning.tuner import Fit, Tuning, tune

__all__ = [
    "Estimates",
    "Fit",
    "InputError",
    "Log",
    "Parameters",
    "Score",
    "Scores",
    "Table",
    "Tuning",
    "fuse",
    "score",
    "tune",
]
