"""The papers' experiments, flown with our own estimators. Each module here is imported only to run it."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from app.studies.report import Report
from fusion.errors import InputError, did_you_mean


@dataclass(frozen=True)
class Study:
    """An experiment in the module of the same name, and the parameters that a user may choose for it."""

    name: str
    description: str
    takes: tuple[str, ...]

    def run(self, chosen: Mapping[str, Any], progress: Callable[[float], None] = lambda _: None) -> Report:
        """`chosen` holds checked values of some of `takes`; `progress` is called with the share done."""
        return importlib.import_module(f"{__name__}.{self.name}").run(chosen, progress)


STUDIES = {
    study.name: study
    for study in (
        Study(
            "complementary",
            "the f_cut sweep, the FIR's lag and the offset table on a flapping wing",
            ("complementary.f_cut", "offsets.f_cut", "baselines.cutoff"),
        ),
        Study(
            "observer",
            "an H-19 in a gust with a biased gyro, in open and closed loop",
            ("observer.omega0", "observer.zeta0"),
        ),
        Study("euler", "a roll and loops, in traditional and all-attitude angles", ("euler.vertical_band",)),
        Study(
            "sideslip",
            "each sideslip method driving a glider's rudder in three winds",
            ("sideslip.cutoff", "sideslip.time_constant", "sideslip.latency"),
        ),
    )
}


def find_study(name: str) -> Study:
    if name not in STUDIES:
        hint = did_you_mean(name, STUDIES)
        raise InputError(f"There is no study {name!r}.{hint} The studies are {', '.join(STUDIES)}.")
    return STUDIES[name]
