"""One error-state Kalman filter on attitude, velocity, both IMU biases, and what each aid leaves unknown.

Those are the magnetometer's error of heading, the airspeed's error of scale, the velocity's latency, and
the rotors' drag and thrust axis. The attitude error is a small rotation in world axes:
true = exp(error) ⊗ estimate.
"""

import math
from typing import Any

import numpy as np

from fusion.kernels import inline_kernel, kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    cross,
    dot,
    from_rotation_vector,
    length,
    multiply,
    normalize,
    rotate,
    scale,
    set_quaternion,
    set_vector,
    subtract,
    unrotate,
    wrap,
)
from fusion.samples import Array

ANGLE, VELOCITY, GYRO_BIAS, ACCEL_BIAS = 0, 3, 6, 9
DECLINATION, AIRSPEED_SCALE, LATENCY, DRAG, THRUST_AXIS, STATES = 12, 13, 14, 15, 16, 18
AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

FILTER = np.dtype(
    [
        ("q", "f8", (4,)),
        ("velocity", "f8", (3,)),  # Over the ground, or through the air where that is what aids.
        ("gyro_bias", "f8", (3,)),
        ("accel_bias", "f8", (3,)),
        ("declination", "f8"),
        ("airspeed_scale", "f8"),  # The airspeed reads 1 + this times the true one.
        ("latency_s", "f8"),
        ("drag", "f8"),  # In 1/s.
        ("thrust_axis", "f8", (2,)),  # Its x and y, for a z of 1.
        ("unzeroed", "?"),  # It started by expecting a large gyro bias.
        ("roughness", "i8"),  # Which of ROUGH_NOISES it assumes.
        ("covariance", "f8", (STATES, STATES)),
        ("error", "f8", (STATES,)),  # Found by `observe`, and not yet applied.
        ("sensitivity", "f8", (STATES,)),  # Of the next measurement to each error.
        ("gain", "f8", (STATES,)),  # Scratch.
        ("misfit", "f8"),  # −2 log likelihood, counted from the best of the bank.
    ],
    align=True,
)

# For a sound IMU, a shaken one, and one that loses samples, as by radio: the noise that is added to the
# angle (rad/√s) and the velocity (m/s/√s), and the walk of the gyro's bias (rad/s/√s).
ROUGH_NOISES = ((0.0, 0.0, 5e-5), (math.radians(0.3), 0.09, 1e-4), (math.radians(6.0), 0.15, 1e-4))
_ACCEL_BIAS_WALK = 1e-3  # m/s² per √s
_AIRSPEED_SCALE_WALK = 3e-4  # per √s
_LEAST_DRAG, _MOST_DRAG = 0.05, 2.0  # 1/s
_LATENCY_LASTS_S = 300.0
EARLIEST_S, LATEST_S = -0.1, 0.5  # The latencies that can be found.
_DECLINATION_WALK = 0.002  # rad per √s
_DECLINATION_PER_TURN = 0.2  # rad per √rad, since a magnetometer's error depends on its attitude.


@inline_kernel
def _couple(covariance: Array, target: int, source: int, columns: tuple[Vector, Vector, Vector]) -> None:
    """P ← T P Tᵀ, where T adds a 3×3 matrix times the `source` errors to the `target` errors."""
    for state in range(STATES):
        sources = (covariance[source, state], covariance[source + 1, state], covariance[source + 2, state])
        for axis in range(3):
            row = (columns[0][axis], columns[1][axis], columns[2][axis])
            covariance[target + axis, state] += dot(row, sources)
    for state in range(STATES):
        sources = (covariance[state, source], covariance[state, source + 1], covariance[state, source + 2])
        for axis in range(3):
            row = (columns[0][axis], columns[1][axis], columns[2][axis])
            covariance[state, target + axis] += dot(row, sources)


@kernel
def tie_velocity_to_attitude(covariance: Array, change: Vector) -> None:
    """This change of velocity was measured in body axes, so an error of attitude turns it."""
    columns = (cross(AXES[0], change), cross(AXES[1], change), cross(AXES[2], change))
    _couple(covariance, VELOCITY, ANGLE, columns)


@kernel
def tie_velocity_to_latency(covariance: Array, acceleration: Vector) -> None:
    """The velocity was taken from a fix, so it has since changed by more if that was later than thought."""
    _couple(covariance, VELOCITY, LATENCY, (acceleration, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)))


@kernel
def copy(source: Any, target: Any) -> None:
    """Field by field: assigning a whole record takes the compiler seconds."""
    set_quaternion(target.q, as_quaternion(source.q))
    set_vector(target.velocity, as_vector(source.velocity))
    set_vector(target.gyro_bias, as_vector(source.gyro_bias))
    set_vector(target.accel_bias, as_vector(source.accel_bias))
    target.declination, target.airspeed_scale = source.declination, source.airspeed_scale
    target.latency_s, target.drag, target.unzeroed = source.latency_s, source.drag, source.unzeroed
    target.misfit, target.roughness = source.misfit, source.roughness
    for axis in range(2):
        target.thrust_axis[axis] = source.thrust_axis[axis]
    for state in range(STATES):
        for other in range(STATES):
            target.covariance[state, other] = source.covariance[state, other]


@kernel
def forget(covariance: Array, first: int, count: int, deviation: float) -> None:
    """Make these errors independent of all others, with this standard deviation."""
    for state in range(first, first + count):
        for other in range(STATES):
            covariance[state, other] = covariance[other, state] = 0.0
        covariance[state, state] = deviation * deviation


@kernel
def predict(
    kalman: Any, dt: float, turn: Quaternion, push: Vector, variances: tuple[float, float], through_air: bool
) -> None:
    """Advance by the gyro's `turn` and the accelerometer's `push`, which is in the body axes of the start.

    `variances` is what the step adds to each axis of angle and of velocity.
    """
    angle_variance, velocity_variance = variances
    rough_angle, rough_velocity, bias_walk = ROUGH_NOISES[kalman.roughness]
    q, covariance = as_quaternion(kalman.q), kalman.covariance
    after = normalize(multiply(q, turn))
    halfway = normalize((q[0] + after[0], q[1] + after[1], q[2] + after[2], q[3] + after[3]))
    change = subtract(rotate(q, push), rotate(halfway, scale(as_vector(kalman.accel_bias), dt)))
    set_quaternion(kalman.q, after)
    gained = add(change, (0.0, 0.0, GRAVITY * dt))
    if through_air:
        # The velocity is kept in the airspeed's own scale. Scaling the measurement instead would let the
        # filter shrink it to make the gusts look smaller.
        _couple(covariance, VELOCITY, AIRSPEED_SCALE - 2, ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), gained))
        gained = scale(gained, 1.0 + kalman.airspeed_scale)
    set_vector(kalman.velocity, add(as_vector(kalman.velocity), gained))

    leak = (
        rotate(halfway, (-dt, 0.0, 0.0)),
        rotate(halfway, (0.0, -dt, 0.0)),
        rotate(halfway, (0.0, 0.0, -dt)),
    )
    tie_velocity_to_attitude(covariance, change)
    _couple(covariance, VELOCITY, ACCEL_BIAS, leak)
    _couple(covariance, ANGLE, GYRO_BIAS, leak)
    for axis in range(3):
        covariance[ANGLE + axis, ANGLE + axis] += angle_variance + rough_angle**2 * dt
        covariance[VELOCITY + axis, VELOCITY + axis] += velocity_variance + rough_velocity**2 * dt
        covariance[GYRO_BIAS + axis, GYRO_BIAS + axis] += bias_walk**2 * dt
        covariance[ACCEL_BIAS + axis, ACCEL_BIAS + axis] += _ACCEL_BIAS_WALK**2 * dt
    covariance[AIRSPEED_SCALE, AIRSPEED_SCALE] += _AIRSPEED_SCALE_WALK**2 * dt
    if covariance[LATENCY, LATENCY] < 0.01**2:  # A latency that is given has no doubt, and gains none.
        covariance[LATENCY, LATENCY] *= 1.0 + dt / _LATENCY_LASTS_S
    turned_square = 4.0 * (1.0 - min(1.0, turn[0] * turn[0]))
    # Slow rocking counts for little.
    turned = turned_square / math.sqrt(turned_square + (0.1 * dt) ** 2 + 1e-18)
    covariance[DECLINATION, DECLINATION] += _DECLINATION_WALK**2 * dt + _DECLINATION_PER_TURN**2 * turned


@kernel
def _sense(kalman: Any, first: int, by: Vector) -> None:
    kalman.sensitivity[first], kalman.sensitivity[first + 1], kalman.sensitivity[first + 2] = by


@kernel
def _observe(kalman: Any, innovation: float, variance: float, gate: float) -> float:
    """Take one measurement, with the `sensitivity` that has been set, and return its misfit.

    Past `gate` standard deviations, its pull shrinks as it gets further off.
    """
    covariance, error, gain, sensitivity = kalman.covariance, kalman.error, kalman.gain, kalman.sensitivity
    for state in range(STATES):
        gain[state] = 0.0
    for other in range(STATES):
        if sensitivity[other] != 0.0:
            innovation -= sensitivity[other] * error[other]
            for state in range(STATES):
                gain[state] += covariance[other, state] * sensitivity[other]
    spread = variance
    for state in range(STATES):
        spread += sensitivity[state] * gain[state]
        sensitivity[state] = 0.0
    spread = max(spread, (innovation / gate) ** 2)
    inverse = 1.0 / spread
    root = math.sqrt(inverse)  # Taken into both factors, so that the covariance stays exactly symmetric.
    for state in range(STATES):
        error[state] += gain[state] * inverse * innovation
        gain[state] *= root
    for state in range(STATES):
        share = gain[state]
        if share != 0.0:
            for other in range(STATES):
                covariance[state, other] -= share * gain[other]
    return innovation * innovation * inverse + math.log(spread)


@kernel
def apply_error(kalman: Any, through_air: bool) -> None:
    error, velocity = kalman.error, as_vector(kalman.velocity)
    angle, change = as_vector(error), (error[VELOCITY], error[VELOCITY + 1], error[VELOCITY + 2])
    correction = from_rotation_vector(angle)
    set_quaternion(kalman.q, normalize(multiply(correction, as_quaternion(kalman.q))))
    if through_air:
        # Air velocity is known in body axes, so it turns with them. Keeping the covariance in step makes
        # this the invariant filter, which cannot talk itself into a heading that nothing measures.
        corrected = rotate(correction, add(velocity, subtract(change, cross(angle, velocity))))
        change = subtract(corrected, velocity)
        tie_velocity_to_attitude(kalman.covariance, change)
    set_vector(kalman.velocity, add(velocity, change))
    for axis in range(3):
        kalman.gyro_bias[axis] += error[GYRO_BIAS + axis]
        kalman.accel_bias[axis] += error[ACCEL_BIAS + axis]
    kalman.declination += error[DECLINATION]
    kalman.airspeed_scale += error[AIRSPEED_SCALE]
    if error[LATENCY] != 0.0:
        kalman.latency_s = min(max(kalman.latency_s + error[LATENCY], EARLIEST_S), LATEST_S)
    kalman.drag = min(max(kalman.drag + error[DRAG], _LEAST_DRAG), _MOST_DRAG)
    for axis in range(2):
        kalman.thrust_axis[axis] += error[THRUST_AXIS + axis]
    for state in range(STATES):
        error[state] = 0.0


@kernel
def velocity_before(kalman: Any, age_s: float, push: Vector) -> tuple[Vector, Vector]:
    """The velocity `age_s` ago, and the accelerometer's share of its change since. `push` is in body axes."""
    change = rotate(as_quaternion(kalman.q), subtract(push, scale(as_vector(kalman.accel_bias), age_s)))
    return subtract(as_vector(kalman.velocity), add(change, (0.0, 0.0, GRAVITY * age_s))), change


@kernel
def observe_velocity(
    kalman: Any, measured: Vector, age_s: float, push: Vector, acceleration: Vector, variance: float
) -> float:
    """Returns the misfit. `acceleration` is that of the fix's moment, in the world frame."""
    expected, change = velocity_before(kalman, age_s, push)
    misfit = 0.0
    for axis in range(3):
        _sense(kalman, ANGLE, cross(AXES[axis], change))
        _sense(kalman, VELOCITY, AXES[axis])
        kalman.sensitivity[LATENCY] = -acceleration[axis]
        misfit += _observe(kalman, measured[axis] - expected[axis], variance, 3.0)
    return misfit


@kernel
def observe_air(
    kalman: Any, measured: Vector, age_s: float, push: Vector, back: Quaternion, variances: Vector
) -> None:
    """`measured` is the air velocity in the body axes of `age_s` ago, to which `back` turns today's."""
    expected, change = velocity_before(kalman, age_s, push)
    then = multiply(as_quaternion(kalman.q), back)
    for axis in range(3):
        direction = rotate(then, AXES[axis])
        _sense(kalman, ANGLE, cross(direction, add(expected, change)))
        _sense(kalman, VELOCITY, direction)
        _observe(kalman, measured[axis] - dot(direction, expected), variances[axis], 3.0)


@kernel
def observe_staying(kalman: Any, variance: float) -> float:
    """The weak prior that the velocity stays near zero. Returns the misfit."""
    misfit = 0.0
    for axis in range(3):
        _sense(kalman, VELOCITY, AXES[axis])
        each = _observe(kalman, -kalman.velocity[axis], variance, 3.0)
        misfit += each if axis < 2 else 0.0  # Up and down say nothing of the gyro.
    return misfit


@kernel
def observe_drag(kalman: Any, force: Vector, variance: float, direction: float) -> float:
    """A multirotor feels its thrust along one axis, less `drag` times its velocity. Returns the misfit."""
    q, velocity, misfit = as_quaternion(kalman.q), as_vector(kalman.velocity), 0.0
    flow, drag = unrotate(q, velocity), direction * kalman.drag
    thrust = add(subtract(force, as_vector(kalman.accel_bias)), scale(flow, drag))
    for axis in range(2):
        across = subtract(AXES[axis], scale(AXES[2], kalman.thrust_axis[axis]))
        world = scale(rotate(q, across), drag)
        _sense(kalman, ANGLE, cross(world, velocity))
        _sense(kalman, VELOCITY, world)
        _sense(kalman, ACCEL_BIAS, scale(across, -1.0))
        kalman.sensitivity[DRAG] = direction * dot(across, flow)
        kalman.sensitivity[THRUST_AXIS + axis] = -thrust[2]
        misfit += _observe(kalman, -dot(across, thrust), variance, 2.0)
    return misfit


@kernel
def observe_wings_level(kalman: Any, variance: float, rocking: float, enough: float) -> None:
    """Air data cannot tell a slow turn from a yaw gyro's bias, until a real turn has shown that bias.

    Till the bank that the bias could feign is below `enough`, take the wings as level on average, while they
    are within that and `rocking` of it. The attitude's own doubt is no guide: at a start it would take
    in a real turn, and the filter would then explain that by a bias of several degrees a second.
    """
    wing, yaw = rotate(as_quaternion(kalman.q), AXES[1]), GYRO_BIAS + 2
    feigned = math.sqrt(kalman.covariance[yaw, yaw]) * length(as_vector(kalman.velocity)) / GRAVITY
    if feigned > enough and abs(wing[2]) < rocking + 2.0 * feigned:
        _sense(kalman, ANGLE, cross(wing, AXES[2]))
        _observe(kalman, -wing[2], variance, 3.0)


@kernel
def observe_north(kalman: Any, field: Vector, variance: float) -> None:
    """The magnetometer steadies heading only. Its error is a state, so it cannot fight the velocity."""
    north, east, down = rotate(as_quaternion(kalman.q), field)
    if north * north + east * east > 0.01 * down * down:
        _sense(kalman, ANGLE, AXES[2])
        kalman.sensitivity[DECLINATION] = -1.0
        _observe(kalman, wrap(kalman.declination - math.atan2(east, north)), variance, 2.0)


@kernel
def observe_no_turning(kalman: Any, rate: Vector, world_axis: int, variance: float) -> None:
    axis = unrotate(as_quaternion(kalman.q), AXES[world_axis])
    _sense(kalman, GYRO_BIAS, axis)
    _observe(kalman, dot(axis, subtract(rate, as_vector(kalman.gyro_bias))), variance, 2.0)


@kernel
def tilt_variance(kalman: Any) -> float:
    return float(kalman.covariance[0, 0] + kalman.covariance[1, 1])
