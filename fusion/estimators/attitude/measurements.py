"""What the filter can measure. Each `expect_` gives a prediction, and leaves its H in the model."""

import math
from typing import Any

from fusion.estimators.attitude.kalman import (
    ACCEL_BIAS,
    AIRSPEED_SCALE,
    ANGLE,
    DECLINATION,
    DRAG,
    GYRO_BIAS,
    HEADING,
    LATENCY,
    THRUST_AXIS,
    VELOCITY,
    attitude,
    clear,
    observe,
    set_row,
    state,
    tilt_variance,
)
from fusion.estimators.attitude.strapdown import AXES, is_still, lag, since
from fusion.estimators.attitude.watch import is_slow
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    Vector,
    add,
    air_velocity,
    as_quaternion,
    as_vector,
    cross,
    dot,
    length,
    multiply,
    rotate,
    scale,
    set_vector,
    subtract,
    unrotate,
    wrap,
)

_MOST_UNREST = 0.9  # rad/s
_GLANCE_S = 0.1  # An acceleration is taken over this time.
# The noise of staying lasts over many steps, and so understates what each tells of a hypothesis.
_STAYING_EVIDENCE = 4.0


@kernel
def _velocity_at(kalman: Any, imu: Any, t: float) -> tuple[Vector, Vector]:
    """The velocity at a moment that has passed, and the push in world axes since."""
    age_s, _, push = since(imu, t)
    push = rotate(as_quaternion(kalman.anchor), push)
    push = subtract(push, scale(rotate(attitude(kalman, imu), state(kalman, ACCEL_BIAS)), age_s))
    return subtract(state(kalman, VELOCITY), add(push, (0.0, 0.0, GRAVITY * age_s))), push


@kernel
def expect_velocity(kalman: Any, imu: Any, model: Any, stamp_s: float) -> Vector:
    """v(t − τ). A moment that is still to come is reached by the present acceleration."""
    t = stamp_s - kalman.x[LATENCY]
    velocity, push = _velocity_at(kalman, imu, t)
    end_s = min(t + _GLANCE_S / 2, imu.t)
    change = subtract(_velocity_at(kalman, imu, end_s)[0], _velocity_at(kalman, imu, end_s - _GLANCE_S)[0])
    clear(model, 3)
    for axis in range(3):
        set_row(model, axis, ANGLE, cross(AXES[axis], push))
        set_row(
            model, axis, ACCEL_BIAS, scale(unrotate(attitude(kalman, imu), AXES[axis]), max(imu.t - t, 0.0))
        )
        model.jacobian[axis, VELOCITY + axis] = 1.0
        model.jacobian[axis, LATENCY] = -change[axis] / _GLANCE_S
    return add(velocity, scale(change, max(t - imu.t, 0.0) / _GLANCE_S))


@kernel
def take_velocity(kalman: Any, imu: Any, tuning: Any, model: Any, fixes: Any, taken: int) -> None:
    """The last of the `fixes`, after so many `taken`. The receiver's variance r is learned on the way."""
    interval_s = fixes.interval_s
    innovation = subtract(as_vector(fixes.last), expect_velocity(kalman, imu, model, fixes.last_s))
    square = (
        model.jacobian[0, LATENCY] ** 2 + model.jacobian[1, LATENCY] ** 2 + model.jacobian[2, LATENCY] ** 2
    )
    strain = 1.0 + square / tuning.fix_strain**2
    variance = kalman.fix_variance * strain
    if _has_leapt(kalman, tuning, innovation, variance):
        for axis in range(3):
            kalman.x[VELOCITY + axis] += innovation[axis]
        set_vector(kalman.last_innovation, innovation)
        return
    for axis in range(3):
        # An acceleration that a wrong tilt could feign says nothing of the latency.
        model.jacobian[axis, LATENCY] *= square / (square + GRAVITY**2 * tilt_variance(kalman))
        model.jacobian[axis, HEADING] *= not kalman.upright
        model.innovation[axis], model.variance[axis] = innovation[axis], variance
    cost, surprise, spread = observe(kalman, tuning, model, 3, min(1.0, interval_s / tuning.fix_memory_s))
    if not (is_still(imu, tuning) and is_slow(fixes, tuning)):  # At rest, chance alone would pick a heading.
        kalman.cost += cost

    gain = interval_s / tuning.memory_s
    pace = max(gain, 3.0 / (3.0 + taken))
    jump = subtract(innovation, as_vector(kalman.last_innovation))
    scatter = dot(jump, jump) / 6.0
    kalman.scatter += pace * (scatter - kalman.scatter)
    kalman.misfit += gain * ((dot(innovation, innovation) / 3.0 - scatter) / strain - kalman.misfit)
    learned = kalman.fix_variance * math.exp(pace * (surprise - 1.0) * variance / spread)
    kalman.fix_variance = max(min(learned, tuning.fix_noise**2 + kalman.scatter), tuning.velocity_noise**2)
    set_vector(kalman.last_innovation, innovation)
    _recover(kalman, tuning, innovation, spread, interval_s)


@kernel
def _has_leapt(kalman: Any, tuning: Any, innovation: Vector, variance: float) -> bool:
    """A receiver leaps and may leap back, as its satellites change. A wrong tilt keeps pushing one way."""
    last = as_vector(kalman.last_innovation)
    limit = tuning.upset**2 * (variance + kalman.scatter + kalman.covariance[VELOCITY, VELOCITY])
    limit = max(limit, (2.0 * tuning.fix_noise) ** 2)
    sudden = dot(innovation, innovation) > max(limit, 9.0 * dot(last, last))
    back = dot(last, last) > limit and length(add(innovation, last)) < length(last) / 3.0
    return bool(sudden or back)


@kernel
def _recover(kalman: Any, tuning: Any, innovation: Vector, spread: float, dt: float) -> None:
    """In place of a restart: a mean innovation far beyond its `spread` opens the covariance."""
    lag(kalman.mean_innovation, innovation, dt / tuning.memory_s)
    excess = length(as_vector(kalman.mean_innovation)) ** 2 - tuning.upset**2 * spread
    if excess > 0.0:
        angle_variance = min(excess / (tuning.memory_s * GRAVITY) ** 2, tuning.upset_angle**2)
        for axis in range(3):
            kalman.covariance[VELOCITY + axis, VELOCITY + axis] += excess * dt
            kalman.covariance[ANGLE + axis, ANGLE + axis] += angle_variance * dt


@kernel
def expect_air(kalman: Any, imu: Any, model: Any, t: float) -> Vector:
    """The velocity through the air in body axes, as the pitot reads it, at a moment that has passed."""
    velocity, push = _velocity_at(kalman, imu, t)
    age_s, then, _ = since(imu, t)
    then = multiply(as_quaternion(kalman.anchor), then)
    flow, gain = unrotate(then, velocity), 1.0 + kalman.x[AIRSPEED_SCALE]
    clear(model, 3)
    for axis in range(3):
        direction = scale(rotate(then, AXES[axis]), gain)
        model.jacobian[axis, AIRSPEED_SCALE] = flow[axis]
        set_row(model, axis, ANGLE, cross(direction, add(velocity, push)))
        set_row(model, axis, VELOCITY, direction)
        set_row(model, axis, ACCEL_BIAS, scale(unrotate(attitude(kalman, imu), direction), age_s))
    return scale(flow, gain)


@kernel
def take_air(kalman: Any, imu: Any, tuning: Any, model: Any, t: float, flow: Vector, noise: float) -> None:
    """`flow` is the true airspeed, whose density of noise is given, α and β. Either angle may be NaN."""
    airspeed, alpha, beta = flow
    measured = air_velocity(tuning.direction * airspeed, alpha, beta)
    set_vector(model.innovation, subtract(measured, expect_air(kalman, imu, model, t)))
    model.variance[0] = noise**2 / imu.step.dt
    for axis, angle in ((1, beta), (2, alpha)):
        angle_noise = tuning.no_vane_noise if math.isnan(angle) else tuning.vane_noise
        model.variance[axis] = (airspeed * angle_noise) ** 2 / imu.step.dt
    kalman.cost += observe(kalman, tuning, model, 3, 1.0)[0]
    across = (0.0, model.innovation[1], model.innovation[2])  # The speed itself may only be assumed.
    _recover(kalman, tuning, across, model.variance[2] * imu.step.dt, imu.step.dt)

    # Air data cannot tell a slow turn from a yaw gyro's bias until a real turn has shown that bias. Till
    # then, wings that are about as level as the bias could feign are taken to be level on average.
    feigned = math.sqrt(kalman.covariance[GYRO_BIAS + 2, GYRO_BIAS + 2]) * airspeed / GRAVITY
    bank = expect_bank(kalman, imu, model)
    if feigned > 1.5 * tuning.mounting and abs(bank) < tuning.resting_angle + 2.0 * feigned:
        model.innovation[0], model.variance[0] = -bank, tuning.level_noise**2 / imu.step.dt
        observe(kalman, tuning, model, 1, 1.0)


@kernel
def expect_bank(kalman: Any, imu: Any, model: Any) -> float:
    """The sine of the right wing's angle below the horizon."""
    wing = rotate(attitude(kalman, imu), AXES[1])
    clear(model, 1)
    set_row(model, 0, ANGLE, cross(wing, AXES[2]))
    return wing[2]


@kernel
def expect_drag(kalman: Any, imu: Any, model: Any, direction: float) -> Vector:
    """A multirotor's force plus its drag times its velocity, across its thrust: zero if right."""
    q, velocity, drag = attitude(kalman, imu), state(kalman, VELOCITY), direction * kalman.x[DRAG]
    flow = unrotate(q, velocity)
    thrust = add(subtract(as_vector(imu.motion.force), state(kalman, ACCEL_BIAS)), scale(flow, drag))
    clear(model, 2)
    for axis in range(2):
        across = subtract(AXES[axis], scale(AXES[2], kalman.x[THRUST_AXIS + axis]))
        world = scale(rotate(q, across), drag)
        set_row(model, axis, ANGLE, cross(world, velocity))
        set_row(model, axis, VELOCITY, world)
        set_row(model, axis, ACCEL_BIAS, scale(across, -1.0))
        model.jacobian[axis, DRAG] = direction * dot(across, flow)
        model.jacobian[axis, THRUST_AXIS + axis] = -thrust[2]
    return subtract(thrust, scale((kalman.x[THRUST_AXIS], kalman.x[THRUST_AXIS + 1], 1.0), thrust[2]))


@kernel
def take_drag(kalman: Any, imu: Any, tuning: Any, model: Any) -> None:
    set_vector(model.innovation, scale(expect_drag(kalman, imu, model, tuning.direction), -1.0))
    model.variance[0] = model.variance[1] = tuning.drag_noise**2 / imu.step.dt
    kalman.cost += observe(kalman, tuning, model, 2, 1.0)[0]


@kernel
def expect_bearing(kalman: Any, imu: Any, model: Any, field: Vector) -> float:
    """How far east of north the field points, less the declination: zero if right.

    H leaves out the tilt on purpose, so that a compass steadies the heading and cannot lean the vehicle.
    """
    north, east, _ = rotate(attitude(kalman, imu), field)
    clear(model, 1)
    set_row(model, 0, ANGLE, AXES[2])
    model.jacobian[0, DECLINATION] = -1.0
    return wrap(math.atan2(east, north) - kalman.x[DECLINATION])


@kernel
def take_compass(kalman: Any, imu: Any, tuning: Any, model: Any, field: Vector, grounded: bool) -> None:
    """Where a velocity also gives the heading, the declination wanders, so that the two cannot fight."""
    if grounded:
        turn = length(subtract(as_vector(imu.motion.rate), state(kalman, GYRO_BIAS)))
        walk = tuning.declination_turn**2 * max(turn - tuning.resting_rate, 0.0)
        kalman.covariance[DECLINATION, DECLINATION] += walk * imu.step.dt
    model.innovation[0] = -expect_bearing(kalman, imu, model, field)
    model.variance[0] = tuning.compass_noise**2 / imu.step.dt
    observe(kalman, tuning, model, 1, 1.0)


@kernel
def _take_states(
    kalman: Any, tuning: Any, model: Any, first: int, count: int, values: Vector, variance: float
) -> float:
    """A direct measurement of up to three states. Returns its cost."""
    clear(model, count)
    for row in range(count):
        model.jacobian[row, first + row] = 1.0
        model.innovation[row], model.variance[row] = values[row] - kalman.x[first + row], variance
    return observe(kalman, tuning, model, count, 1.0)[0]


@kernel
def take_rest(kalman: Any, imu: Any, tuning: Any, model: Any) -> None:
    """At rest the gyro reads its bias."""
    variance = (imu.motion.rate_scatter + tuning.zeroed_gyro**2) / imu.step.dt
    kalman.cost += _take_states(
        kalman, tuning, model, GYRO_BIAS, 3, as_vector(imu.motion.mean_rate), variance
    )


@kernel
def take_staying(kalman: Any, imu: Any, tuning: Any, model: Any, roaming: float) -> None:
    """The weak prior that the velocity stays near zero, which is what lets an accelerometer show down.

    It weakens with `roaming`, the velocity's recent mean square, so that a held turn is left to the gyro.
    """
    reach = tuning.staying_reach * min(imu.motion.unrest, _MOST_UNREST)
    variance = (tuning.staying_noise**2 + reach**2 + roaming) / imu.step.dt
    zero = (0.0, 0.0, 0.0)
    kalman.cost += _STAYING_EVIDENCE * _take_states(kalman, tuning, model, VELOCITY, 2, zero, variance)
    _take_states(kalman, tuning, model, VELOCITY + 2, 1, zero, variance)  # It says nothing of the gyro.
