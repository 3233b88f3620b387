"""Air data as the aid: starting the filter from them, and correcting it."""

import math
from typing import Any

from fusion.estimators.attitude import bank as banks
from fusion.estimators.attitude import kalman as filters
from fusion.estimators.attitude.kalman import AIRSPEED_SCALE, ANGLE, AXES
from fusion.estimators.attitude.state import AIR_DATA
from fusion.estimators.attitude.supervisor import GLANCE_S, is_aided, restart_velocity, since
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    air_velocity,
    as_quaternion,
    as_vector,
    length,
    multiply,
    rotate,
    subtract,
)

# Measurement noise as densities, so that a stream's rate does not change its weight.
_AIRSPEED_NOISE = 0.3  # m/s √s
_VANE_NOISE = 0.014  # rad √s, mostly gusts and latency.
_UNMEASURED_FLOW_NOISE = 0.04  # rad √s: α and β taken as zero, which they are only on average.
_BANK_NOISE = math.radians(1.5)  # rad √s
_ROCKING, _SURE_BANK = math.radians(3.0), math.radians(0.65)
# How far off the airspeed's scale may be: with the air's density known, and with EAS taken as true.
_TRUE_AIRSPEED_SCALE, _EQUIVALENT_AIRSPEED_SCALE = 0.01, 0.05


@kernel
def take_air(
    supervisor: Any,
    bank: Any,
    strapdown: Any,
    settings: Any,
    stamp_s: float,
    flow: Vector,
    density_known: bool,
    shown: Quaternion,
    field: Vector,
) -> None:
    """`flow` is true airspeed, α and β; either angle may be NaN."""
    airspeed, alpha, beta = flow
    interval_s = min(strapdown.t - supervisor.aided_s, 0.5)
    speed_variance = _AIRSPEED_NOISE**2 / interval_s
    variances = (
        speed_variance,
        (airspeed * (_UNMEASURED_FLOW_NOISE if math.isnan(beta) else _VANE_NOISE)) ** 2 / interval_s,
        (airspeed * (_UNMEASURED_FLOW_NOISE if math.isnan(alpha) else _VANE_NOISE)) ** 2 / interval_s,
    )
    measured = air_velocity(settings.direction * airspeed, alpha, beta)
    age_s, push, back = since(strapdown, stamp_s - settings.air_latency_s)
    kalman = bank[0]
    fresh_start = not is_aided(supervisor)
    if fresh_start:
        glance_s, felt, earlier = since(strapdown, strapdown.t - GLANCE_S)
        if glance_s < 0.99 * GLANCE_S:
            return
        # With the air velocity steady in body axes, what is felt less what turns the flight path is gravity.
        up = subtract(felt, subtract(measured, rotate(earlier, measured)))
        q = banks.turned_onto(shown, up, (0.0, 0.0, -1.0))
        if not math.isnan(field[0]):
            q = banks.spun_toward(q, AXES[2], field, AXES[0])
        # What that leaves out, as a change of speed, also keeps its size from being gravity's.
        deviation = math.radians(10.0) + min(0.7, abs(length(up) / (GRAVITY * glance_s) - 1.0))
        banks.start_one(bank, q, deviation, settings)
        supervisor.had_field, supervisor.stirred_s = not math.isnan(field[0]), -math.inf
        if math.isnan(field[0]):
            filters.forget(kalman.covariance, ANGLE + 2, 1, banks.SPACING / 2.0)
    if fresh_start or supervisor.aid != AIR_DATA:
        supervisor.filters = 1
        world = rotate(multiply(as_quaternion(kalman.q), back), measured)
        restart_velocity(supervisor, bank, world, age_s, push, 0.2 * airspeed)
        filters.tie_velocity_to_attitude(kalman.covariance, as_vector(kalman.velocity))
        doubt = _TRUE_AIRSPEED_SCALE if density_known else _EQUIVALENT_AIRSPEED_SCALE
        filters.forget(kalman.covariance, AIRSPEED_SCALE, 1, doubt)
        supervisor.aid = AIR_DATA
    else:
        filters.observe_air(kalman, measured, age_s, push, back, variances)
        filters.observe_wings_level(kalman, _BANK_NOISE**2 / interval_s, _ROCKING, _SURE_BANK)
        filters.apply_error(kalman, True)
    supervisor.mode, supervisor.aided_s = AIR_DATA, strapdown.t
