"""Which parameters are fitted, in which groups, and against what."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fusion.errors import InputError, did_you_mean
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.pipeline import Pipeline
from fusion.pipeline.registry import PARAMETERS
from fusion.scoring.measures import MEASURES
from fusion.tuning.trials import VELOCITY, WIND, TrialLog

_LATENCIES = ("attitude.velocity_latency", "sideslip.latency")
# The measures that judge a parameter, by its name or else by its group's. Listed in the order of fitting.
_OBJECTIVES = {
    "sensor": ("theta_est",),
    "complementary": ("theta_est",),
    "baselines": ("theta_fir",),
    "offsets": ("theta_cal",),
    "observer": ("obs_roll", "obs_pitch"),
    "attitude.velocity_latency": (VELOCITY,),
    "sideslip.latency": ("beta_aligned",),
    "attitude": ("tilt",),
    "attitude.heading_time_constant": ("heading",),
    "euler": ("euler",),
    "sideslip.time_constant": ("beta_b1",),
    "sideslip": ("beta_fb",),
}
_KALMAN = ("attitude.gyro_noise", "attitude.accel_noise")
_WITHOUT_REFERENCE = {
    WIND: ("wind's unsteadiness", "This needs no truth: it is the delay that makes the wind steadiest."),
    VELOCITY: (
        "velocity's misfit",
        "This needs no truth: it is the delay at which the velocity changes as the IMU felt it.",
    ),
}


@dataclass(frozen=True)
class Group:
    """Parameters that are fitted together, and the indices of the logs that can judge them."""

    names: tuple[str, ...]
    objective: tuple[str, ...]
    logs: tuple[int, ...]

    @property
    def label(self) -> str:
        if self.objective[0] in _WITHOUT_REFERENCE:
            return _WITHOUT_REFERENCE[self.objective[0]][0]
        return " and ".join(MEASURES[name].label for name in self.objective)

    @property
    def unit(self) -> str:
        return "m/s²" if self.objective[0] in _WITHOUT_REFERENCE else "°"

    def reference(self, cases: Sequence[TrialLog]) -> str:
        if self.objective[0] in _WITHOUT_REFERENCE:
            return _WITHOUT_REFERENCE[self.objective[0]][1]
        track = MEASURES[self.objective[0]].track
        sentences = dict.fromkeys(cases[index].reference.sentence(track) for index in self.logs)
        return ("The logs differ. " if len(sentences) > 1 else "") + " ".join(sentences)


def check_names(names: Collection[str]) -> None:
    if not names:
        raise InputError("Name at least one parameter to fit.")
    for name in names:
        if name not in PARAMETERS:
            hint = did_you_mean(name, PARAMETERS) or " `gyrodeck parameters` lists them."
            raise InputError(f"There is no parameter {name!r}.{hint}")
        if PARAMETERS[name].kind not in ("number", "choice"):
            raise InputError(f"{name} cannot be fitted: it is a {PARAMETERS[name].kind}, not one number.")
        if name == "euler.source":
            raise InputError("euler.source cannot be fitted: the reference would always agree with itself.")
        if _key(name) not in _OBJECTIVES:
            raise InputError(f"{name} cannot be fitted: no score judges it.")


def plan(cases: Sequence[TrialLog], parameters: Parameters, only: Collection[str] | None) -> list[Group]:
    """Raises InputError where the logs cannot judge a parameter in `only`."""
    wanted = set(only) if only is not None else set().union(*map(_informed, cases))
    groups: dict[tuple[tuple[str, ...], str], Group] = {}
    order = list(_OBJECTIVES)
    for name in sorted((name for name in PARAMETERS if name in wanted), key=lambda n: order.index(_key(n))):
        objective = _objective(name, cases, parameters)
        reasons = [_obstacle(case, name, objective, parameters) for case in cases]
        logs = tuple(
            index
            for index, case in enumerate(cases)
            if not reasons[index] and (only is not None or name in _informed(case))
        )
        if logs:
            key = (objective, _key(name))
            earlier = groups.get(key, Group((), objective, ()))
            groups[key] = Group((*earlier.names, name), objective, tuple(sorted({*earlier.logs, *logs})))
        elif only is not None:
            raise InputError(f"{name} cannot be fitted: {reasons[0]}.")
    return list(groups.values())


def _key(name: str) -> str:
    return name if name in _OBJECTIVES else name.partition(".")[0]


def _objective(name: str, cases: Sequence[TrialLog], parameters: Parameters) -> tuple[str, ...]:
    if name == "sideslip.latency":
        windy = [case for case in cases if {"beta", "eas", "vel_n"} <= case.columns]
        if not windy:  # The air data can still aid the attitude.
            return ("tilt",)
        if any(case.reference.beta_kind != "truth" for case in windy):
            return (WIND,)
    if name == "sideslip.cutoff" and parameters["sideslip.method"] == "b1":
        return ("beta_b2",)
    if name == "sideslip.cutoff" and not any({"eas", "vel_n"} <= case.columns for case in cases):
        return ("beta_a",)
    return _OBJECTIVES[_key(name)]


def _obstacle(case: TrialLog, name: str, objective: tuple[str, ...], parameters: Parameters) -> str:
    """Why a log cannot judge a parameter; empty if it can."""
    measure = MEASURES.get(objective[-1])
    estimator = measure.estimator if measure else "sideslip" if objective == (WIND,) else "attitude"
    missing = Pipeline(parameters).estimators[estimator].lacks(case.columns)
    if name in (*_LATENCIES, "sideslip.time_constant"):
        needed = {VELOCITY: ["vel_n"], "tilt": ["eas"]}.get(objective[0], ["eas", "vel_n"])
        missing += [column for column in needed if column not in case.columns]
    if missing:
        return f"the log has no {', '.join(dict.fromkeys(missing))}"
    if measure and measure.track not in case.reference.tracks:
        return "the log has no reference to score it against"
    if name == "sideslip.latency" and objective == ("tilt",) and case.reference.attitude_kind == "smoothed":
        return "the log needs beta, eas and a velocity, or else a true or onboard attitude"
    return ""


def _informed(case: TrialLog) -> set[str]:
    """What is fitted unasked. A smoothed reference cannot judge an estimator that knows more than it does."""
    names = {"complementary.f_cut", "offsets.f_cut", "observer.omega0", "observer.zeta0", *_LATENCIES}
    if case.reference.attitude_kind in ("truth", "onboard"):
        if "vel_n" in case.columns:
            names |= {*_KALMAN, "attitude.velocity_noise"}
        elif "eas" in case.columns:
            names |= {*_KALMAN, "attitude.gustiness"}
        else:
            names.add("attitude.tilt_time_constant")
        if "mag_x" in case.columns and "vel_n" not in case.columns:
            names.add("attitude.heading_time_constant")
    if case.reference.beta_kind == "truth":
        names |= {"sideslip.cutoff", "sideslip.time_constant"}
    return names
