"""A Gaussian sum of filters, for what one cannot start from: any heading, and a gyro that was never zeroed.

`filters[0]` leads, and the first `count` are alive. Most of the time only one is.
"""

import math
from typing import Any

from fusion.estimators.attitude.kalman import (
    ACCEL_BIAS,
    ANGLE,
    DECLINATION,
    DRAG,
    GYRO_BIAS,
    GYRO_SCALE,
    HEADING,
    LATENCY,
    STATES,
    THRUST_AXIS,
    VELOCITY,
    attitude,
    reset,
    state,
    tilt_variance,
)
from fusion.estimators.attitude.strapdown import AXES
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    as_quaternion,
    conjugate,
    cross,
    dot,
    from_rotation_vector,
    length,
    multiply,
    rotate,
    scale,
    set_quaternion,
    set_vector,
    to_rotation_vector,
    unrotate,
    wrap,
)

HEADINGS = 6
FILTERS = 2 * HEADINGS + 1  # The last is for swapping.
_RIVAL = 6.0  # A heading that costs more than this is no reason to doubt the leader's.
_LEAD = 2.0  # The cost by which another must be better to lead, so that the heading shown does not flicker.


@kernel
def turned_onto(q: Quaternion, body: Vector, world: Vector) -> Quaternion:
    """The attitude nearest to `q` in which the vector `body` points along `world`."""
    now = rotate(q, body)
    axis = cross(now, world)
    angle = math.atan2(length(axis), dot(now, world))
    return multiply(from_rotation_vector(scale(axis, angle / max(length(axis), 1e-12))), q)


@kernel
def heading_between(one: Quaternion, other: Quaternion) -> float:
    """The turn about the vertical that takes `other` nearest to `one`."""
    w, _, _, z = multiply(one, conjugate(other))
    return wrap(2.0 * math.atan2(z, w))


@kernel
def start(filters: Any, imu: Any, tuning: Any, q: Quaternion, tilt: float, bias: float) -> int:
    """Two filters at attitude `q` ± `tilt`, for a zeroed gyro and for one that is off by `bias`."""
    for index in range(2):
        kalman = filters[index]
        set_quaternion(kalman.anchor, multiply(q, conjugate(as_quaternion(imu.q))))
        for each in range(STATES):
            reset(kalman, each, 0.0, 0.0)
        gyro_doubt = bias if index else tuning.zeroed_gyro
        for axis in range(3):
            reset(kalman, GYRO_BIAS + axis, index * imu.gyro_bias[axis], gyro_doubt)
            reset(kalman, ACCEL_BIAS + axis, 0.0, tuning.accel_bias)
            reset(kalman, GYRO_SCALE + axis, 0.0, tuning.gyro_scale)
        for axis in range(2):
            reset(kalman, ANGLE + axis, 0.0, tilt)
        reset(kalman, LATENCY, tuning.velocity_latency, tuning.find_latency * tuning.latency_s)
        reset(kalman, DRAG, tuning.drag, tuning.use_drag * tuning.drag_doubt)
        kalman.cost, kalman.unzeroed = 0.0, index
    return 2


@kernel
def set_velocity(kalman: Any, imu: Any, tuning: Any, velocity: Vector, deviation: float) -> None:
    """For a new aid, which measures the velocity in a frame of its own."""
    for axis in range(3):
        reset(kalman, VELOCITY + axis, velocity[axis], deviation)
    for axis in range(2):
        lean = imu.motion.force[axis] / min(imu.motion.force[2], -GRAVITY / 2.0)
        reset(kalman, THRUST_AXIS + axis, lean, tuning.use_drag * tuning.thrust_axis)
    kalman.fix_variance, kalman.scatter, kalman.misfit = tuning.fix_noise**2, 0.0, 0.0
    set_vector(kalman.last_innovation, (0.0, 0.0, 0.0))
    set_vector(kalman.mean_innovation, (0.0, 0.0, 0.0))


@kernel
def split(filters: Any, count: int, tuning: Any, axis: Vector) -> int:
    """Turn the first two filters, or the only one, to six headings about a unit `axis`."""
    count = min(count, 2)
    for index in range(count * HEADINGS):
        if index >= count:
            filters[index] = filters[index - count]
            turn = from_rotation_vector(scale(axis, 2.0 * math.pi / HEADINGS))
            set_quaternion(filters[index].anchor, multiply(turn, as_quaternion(filters[index].anchor)))
        else:
            tilt = math.sqrt(tilt_variance(filters[index]) / 2.0)
            for each in range(3):
                reset(filters[index], ANGLE + each, 0.0, tuning.first_angle if each == HEADING else tilt)
    return count * HEADINGS


@kernel
def turn_north(kalman: Any, imu: Any, tuning: Any, field: Vector) -> None:
    """Turn a filter whose heading was arbitrary, with its velocity, to where the compass has north."""
    north, east, _ = rotate(attitude(kalman, imu), field)
    turn = from_rotation_vector((0.0, 0.0, -math.atan2(east, north)))
    set_quaternion(kalman.anchor, multiply(turn, as_quaternion(kalman.anchor)))
    velocity, tilt = rotate(turn, state(kalman, VELOCITY)), math.sqrt(tilt_variance(kalman) / 2.0)
    for axis in range(3):
        reset(kalman, ANGLE + axis, 0.0, tuning.declination if axis == HEADING else tilt)
        reset(kalman, VELOCITY + axis, velocity[axis], 1.0 + length(velocity))
    reset(kalman, DECLINATION, 0.0, 0.0)  # Nothing else could tell it.


@kernel
def adopt_compass(kalman: Any, imu: Any, tuning: Any, field: Vector, cost: float) -> None:
    """A filter that a new field does not fit takes the difference for its declination, at a cost."""
    north, east, _ = rotate(attitude(kalman, imu), field)
    bearing = math.atan2(east, north)
    if bearing**2 < 2.0 * (kalman.covariance[HEADING, HEADING] + tuning.declination**2):
        reset(kalman, DECLINATION, 0.0, tuning.declination)
    else:
        reset(kalman, DECLINATION, bearing, tuning.first_angle)
        kalman.cost += cost


@kernel
def prune(filters: Any, count: int, tuning: Any) -> int:
    """Put the best first, and drop those that are hopeless or have become the same as it."""
    best = 0
    for index in range(1, count):
        if filters[index].cost < filters[best].cost - (_LEAD if best == 0 else 0.0):
            best = index
    if best:
        filters[-1] = filters[0]
        filters[0] = filters[best]
        filters[best] = filters[-1]
    leader, kept, yaw = filters[0], 1, GYRO_BIAS + 2
    for index in range(1, count):
        kalman = filters[index]
        kalman.cost -= leader.cost
        apart = to_rotation_vector(
            multiply(as_quaternion(kalman.anchor), conjugate(as_quaternion(leader.anchor)))
        )
        as_sure = 0.5 < kalman.covariance[yaw, yaw] / leader.covariance[yaw, yaw] < 2.0
        if kalman.cost < tuning.hopeless_cost and not (as_sure and length(apart) < tuning.same_angle):
            if kept < index:
                filters[kept] = filters[index]
            kept += 1
    leader.cost = 0.0
    return kept


@kernel
def mean(filters: Any, count: int) -> tuple[Quaternion, float, float]:
    """The anchor with the mean tilt and the leader's heading, and the variances of both about it."""
    leader, down, total = as_quaternion(filters[0].anchor), (0.0, 0.0, 0.0), 0.0
    tilt, heading = 0.0, 0.0
    for kalman in filters[:count]:
        weight, anchor = math.exp(-kalman.cost / 2.0), as_quaternion(kalman.anchor)
        down, total = add(down, scale(unrotate(anchor, AXES[2]), weight)), total + weight
        tilt += weight * tilt_variance(kalman)
        apart = heading_between(anchor, leader) if kalman.cost < _RIVAL else 0.0
        heading += weight * (kalman.covariance[HEADING, HEADING] + apart**2)
    spread = 1.0 - dot(down, down) / total**2
    return turned_onto(leader, down, AXES[2]), tilt / total + max(spread, 0.0), heading / total
