"""The estimators that run. A set of `Parameters` carries its registry to all that needs one."""

from collections.abc import Iterable
from typing import Any, TypeVar

from fusion.declarations import Parameter, Signal
from fusion.errors import InputError, did_you_mean
from fusion.estimator import Estimator, Measure, Response
from fusion.estimators.attitude.estimator import Attitude
from fusion.estimators.baselines import Baselines
from fusion.estimators.complementary import Complementary
from fusion.estimators.euler import Euler
from fusion.estimators.observer import Observer
from fusion.estimators.offsets import Offsets
from fusion.estimators.sideslip.estimator import Sideslip
from fusion.estimators.user_filter import UserFilter
from fusion.estimators.wing import Wing
from fusion.pipeline import prefilter, sensor_setup

Declared = TypeVar("Declared", bound=type[Estimator] | Parameter | Signal | Measure | Response)

_BEFORE_ALL = (*prefilter.PARAMETERS, *sensor_setup.PARAMETERS)


class Registry:
    """Some estimators, and all that they declare, each by its name.

    Columns keep the order given. `estimators` is in running order: each after those whose outputs it reads.
    """

    def __init__(self, *kinds: type[Estimator]) -> None:
        self._kinds, given = kinds, _by_name("estimator", kinds)
        order = dict.fromkeys(each for name in given for each in _with_upstream(name, given))
        self.estimators = {name: given[name] for name in order}
        declared = [parameter for kind in kinds for parameter in kind.parameters]
        self.parameters = _by_name("parameter", [*declared, *_BEFORE_ALL])
        self.outputs = _by_name("output", [signal for kind in kinds for signal in kind.outputs])
        self.measures = _by_name("measure", [measure for kind in kinds for measure in kind.measures])
        responses = [response for kind in kinds for response in kind.responses]
        self.responses = _by_name("response", [*responses, *prefilter.RESPONSES])
        self.titles = {kind.name: kind.title for kind in kinds}
        self.titles |= {prefilter.NAME: prefilter.TITLE, "sensor": "Sensor set-up"}
        self.filters = {kind.name: kind for kind in kinds if issubclass(kind, UserFilter)}
        self.makers = {signal.name: kind.name for kind in kinds for signal in kind.outputs}

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker process imports the estimators, and works out the rest again. Users' filters stay here."""
        return Registry, self.without(*self.filters)._kinds

    def without(self, *names: str) -> "Registry":
        return Registry(*(kind for kind in self._kinds if kind.name not in names))

    def is_spare(self, name: str, value: object) -> bool:
        """Whether this could be a value of a user's filter that is not loaded, or has lost that parameter."""
        group, _, key = name.partition(".")
        is_number = isinstance(value, float | int) and abs(value) < 1e300
        is_ours = name in self.parameters or (group in self.titles and group not in self.filters)
        return is_number and not is_ours and name.isascii() and group.isidentifier() and key.isidentifier()

    def extended(self, *kinds: type[Estimator]) -> "Registry":
        """Raises InputError if a name is taken."""
        return Registry(*self._kinds, *kinds)

    def parameter(self, name: str) -> Parameter:
        """Raises InputError, with the nearest name that there is."""
        if name not in self.parameters:
            hint = did_you_mean(str(name), self.parameters) or " `gyrodeck parameters` lists them."
            raise InputError(f"There is no parameter {name!r}.{hint}")
        return self.parameters[name]

    def affected_by(self, changed: Iterable[str]) -> list[str]:
        """The estimators whose outputs move with these parameters, in running order."""
        changed = set(changed)
        everything = any(parameter.name in changed for parameter in _BEFORE_ALL)
        affected: list[str] = []
        for name, kind in self.estimators.items():
            reads = {parameter.name for parameter in kind.parameters}.union(kind.borrows)
            if everything or reads & changed or set(kind.upstream).intersection(affected):
                affected.append(name)
        return affected


def _with_upstream(name: str, kinds: dict[str, type[Estimator]]) -> list[str]:
    return [*(each for other in kinds[name].upstream for each in _with_upstream(other, kinds)), name]


def _by_name(what: str, declared: Iterable[Declared]) -> dict[str, Declared]:
    named: dict[str, Declared] = {}
    for each in declared:
        if each.name in named:
            raise InputError(f"The {what} {each.name!r} is declared twice. Give one another name.")
        named[each.name] = each
    return named


BUILT_IN = Registry(Complementary, Baselines, Offsets, Observer, Attitude, Euler, Sideslip, Wing)
