"""With no velocity and no air data: the prior that the velocity stays small, and a multirotor's drag."""

import math
from typing import Any

from fusion.estimators.attitude import bank as banks
from fusion.estimators.attitude import kalman as filters
from fusion.estimators.attitude.kalman import ANGLE, THRUST_AXIS
from fusion.estimators.attitude.state import IMU_ONLY, ROTOR_DRAG
from fusion.estimators.attitude.supervisor import GLANCE_S, force_since_step, restart_velocity
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    as_vector,
)

_FIRST_TILT, _FIRST_SPEED = math.radians(10.0), 1.0
_UNZEROED_GYRO_BIAS = math.radians(3.0)  # rad/s

# The prior's noise, in m/s √s, is least at rest. It grows with the gyro's unrest, and with how far the
# velocity has lately roamed, so that a held turn is soon left to the gyro.
_RESTING_NOISE = 0.04
_NOISE_PER_UNREST, _MOST_UNREST = 2.0, 0.9  # m √s/rad; rad/s
_ROAMING_FADES_S = 5.0
# That noise is overstated for a single step, since it lasts over many. This weight makes up for it.
_EVIDENCE_WEIGHT = 4.0

_DRAG_NOISE = 0.7  # m/s² √s
_THRUST_AXIS_WALK = 1e-3  # rad/√s


@kernel
def _start(supervisor: Any, bank: Any, settings: Any, shown: Quaternion, field: Vector) -> None:
    supervisor.had_field, supervisor.stirred_s = not math.isnan(field[0]), -math.inf
    banks.start_one(bank, shown, _FIRST_TILT, settings)
    if not supervisor.had_field:  # The heading is then right by definition.
        filters.forget(bank[0].covariance, ANGLE + 2, 1, 0.0)
    supervisor.filters = banks.doubt_the_zero(bank, 1, _UNZEROED_GYRO_BIAS)


@kernel
def stay(supervisor: Any, bank: Any, strapdown: Any, settings: Any, shown: Quaternion, field: Vector) -> None:
    """Correct the filters by what needs no sensor, and start them if none is running."""
    if strapdown.t - strapdown.started_s < GLANCE_S:
        return
    dt, mode = strapdown.t - strapdown.stepped_s, ROTOR_DRAG if settings.use_drag else IMU_ONLY
    force = force_since_step(strapdown)
    if supervisor.filters == 0 or supervisor.aid != mode:
        if supervisor.filters:
            supervisor.filters, bank[0].roughness = 1, 0
        else:
            _start(supervisor, bank, settings, shown, field)
        restart_velocity(supervisor, bank, (0.0, 0.0, 0.0), 0.0, (0.0, 0.0, 0.0), _FIRST_SPEED)
        supervisor.aid, supervisor.roaming = mode, 0.0
        for index in range(supervisor.filters):
            for axis in range(2):
                bank[index].thrust_axis[axis] = force[axis] / min(force[2], -GRAVITY / 2.0)
    supervisor.mode = mode
    north, east, _ = as_vector(bank[0].velocity)
    supervisor.roaming += (north * north + east * east - supervisor.roaming) * dt / (dt + _ROAMING_FADES_S)
    unrest = _NOISE_PER_UNREST * min(supervisor.unrest, _MOST_UNREST)
    variance = (_RESTING_NOISE**2 + unrest**2 + supervisor.roaming) / dt
    for index in range(supervisor.filters):
        kalman = bank[index]
        kalman.misfit += _EVIDENCE_WEIGHT * filters.observe_staying(kalman, variance)
        if settings.use_drag:
            kalman.misfit += filters.observe_drag(kalman, force, _DRAG_NOISE**2 / dt, settings.direction)
            for state in range(THRUST_AXIS, THRUST_AXIS + 2):
                kalman.covariance[state, state] += _THRUST_AXIS_WALK**2 * dt
        filters.apply_error(kalman, settings.use_drag)
    supervisor.filters = banks.prune(bank, supervisor.filters)
    if settings.use_drag:
        supervisor.filters = banks.add_rivals(bank, supervisor.filters, False)
