"""Every estimator, and the parameters and outputs that they declare."""

from collections.abc import Iterable

from fusion.declarations import Parameter, Signal
from fusion.estimator import Estimator
from fusion.estimators.attitude.estimator import Attitude
from fusion.estimators.baselines import Baselines
from fusion.estimators.complementary import Complementary
from fusion.estimators.euler import Euler
from fusion.estimators.observer import Observer
from fusion.estimators.offsets import Offsets
from fusion.estimators.sideslip.estimator import Sideslip
from fusion.pipeline import sensor_setup

# In running order: each stands after those whose outputs it reads.
ESTIMATORS: tuple[type[Estimator], ...] = (
    Complementary,
    Baselines,
    Offsets,
    Observer,
    Attitude,
    Euler,
    Sideslip,
)

PARAMETERS: dict[str, Parameter] = {
    parameter.name: parameter
    for group in (*(estimator.parameters for estimator in ESTIMATORS), sensor_setup.PARAMETERS)
    for parameter in group
}
GROUP_TITLES = {estimator.name: estimator.title for estimator in ESTIMATORS} | {"sensor": "Sensor set-up"}
OUTPUTS: dict[str, Signal] = {signal.name: signal for estimator in ESTIMATORS for signal in estimator.outputs}


def affected_by(changed: Iterable[str]) -> list[str]:
    """The estimators whose outputs move with these parameters, in running order."""
    changed = set(changed)
    everything = any(parameter.name in changed for parameter in sensor_setup.PARAMETERS)
    affected: list[str] = []
    for estimator in ESTIMATORS:
        reads = {parameter.name for parameter in estimator.parameters}.union(estimator.borrows)
        if everything or reads & changed or set(estimator.upstream).intersection(affected):
            affected.append(estimator.name)
    return affected
