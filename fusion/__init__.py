"""Gyrodeck's estimators. The names in `__all__` are the public ones; the submodules are internal."""

from importlib import import_module
from typing import TYPE_CHECKING

from fusion.errors import InputError
from fusion.log import Log
from fusion.pipeline.batch import Estimates, fuse
from fusion.pipeline.parameters import Parameters
from fusion.samples import Table

# Imported on first use, since every command pays for importing this package.
_LATE = dict.fromkeys(("Score", "Scores", "score"), "fusion.scoring.scores")
_LATE |= dict.fromkeys(("Fit", "Tuning", "tune"), "fusion.tuning.tuner")

if TYPE_CHECKING:
    from fusion.scoring.scores import Score, Scores, score
    from fusion.tuning.tuner import Fit, Tuning, tune
else:

    def __getattr__(name: str) -> object:
        if name not in _LATE:
            raise AttributeError(f"module 'fusion' has no attribute {name!r}")
        return getattr(import_module(_LATE[name]), name)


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
