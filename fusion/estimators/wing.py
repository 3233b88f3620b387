"""A wing's own acceleration, for the papers' filters to take out of the accelerometer, and where that works.

A wing flies along its nose at a speed V, so beside gravity it feels (dV/dt, r V, −q V). That needs no
attitude. Ours only judges what is left, for the envelopes.
"""

import math
from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_X, TAS, Block, Rows, Side, newest
from fusion.declarations import Envelope, Signal
from fusion.estimator import Estimator, absent
from fusion.estimators.attitude.constants import CONSTANTS
from fusion.estimators.attitude.estimator import GENTLE_FLIGHT
from fusion.estimators.attitude.state import GENTLE, QUATERNION, SIGMA, STEADY
from fusion.estimators.attitude.strapdown import AXES, accumulate, lag
from fusion.estimators.attitude.watch import CLEAR_FORCE, FLAPS_S
from fusion.kernels import inline_kernel, kernel
from fusion.maths.frames import (
    GRAVITY,
    Vector,
    add,
    as_vector,
    cross,
    length,
    quaternion_at,
    rotate,
    scale,
    set_vector,
    subtract,
    unrotate,
    vector_at,
)
from fusion.samples import STREAM_COLUMNS, Array

SPEED, SPEEDING_UP, COMPENSATED_STEADY, PITCH_TRUSTED = range(4)
SPEED_LAG_S = 0.3
SPEED_PARAMETERS = ("attitude.airframe", "attitude.minimum_airspeed")
PITCH_ENVELOPE = Envelope("theta_trusted", GENTLE_FLIGHT.reason)

_NONE, _AIRSPEED, _GROUND_SPEED = range(3)
_FRESH_S, _STEP_S = CONSTANTS.fresh_s, CONSTANTS.step_s
_STALLED = 0.7  # The share of the least airspeed down to which a wing may still be flying.
_WING_S, _SURE_S = 1.0, 10.0  # Of evidence: enough to call it a wing, and the most that is kept.

_BRIEF_S, _SUSTAINED_S, _RETURN_S = 0.7, 5.0, 0.5
_LARGEST_LOAD = 0.15  # g
_STEEPEST = math.sin(math.radians(60.0))
_BELIEVED_DEG = math.degrees(2.0 * CONSTANTS.trusted_tilt)

_SPEED = np.dtype(
    [(name, "f8") for name in ("speed", "summed_s", "evidence_s")]
    + [(name, "f8", 3) for name in ("force_sum", "own_sum", "force", "own")]
    + [("source", "i8"), ("is_wing", "i8")]
)
# What compensation leaves of the load, in g. The `body_load` is only its horizontal part.
_LEFT = np.dtype(
    [(name, "f8", 3) for name in ("sum", "load", "body_load")]
    + [(name, "f8") for name in ("summed_s", "forward", "unsteady_s", "rough_s")]
)


class _Settings(NamedTuple):
    least_airspeed: float
    is_wing: bool


@inline_kernel
def own_acceleration(rate: Vector, speed: float, speeding_up: float) -> Vector:
    """In m/s² and body axes."""
    return speeding_up, rate[2] * speed, -rate[1] * speed


@kernel
def _weigh(state: Any, least_airspeed: float) -> None:
    """It is a wing while its force is nearer to 1 g with a wing's acceleration taken out than without.

    In straight flight the two agree, the answer stands, and it matters little.
    """
    dt = state.summed_s
    lag(state.force, scale(as_vector(state.force_sum), 1.0 / dt), dt / (FLAPS_S + dt))
    lag(state.own, scale(as_vector(state.own_sum), 1.0 / dt), dt / (FLAPS_S + dt))
    if_not = abs(length(as_vector(state.force)) - GRAVITY)
    if_wing = abs(length(subtract(as_vector(state.force), as_vector(state.own))) - GRAVITY)
    if state.source == _AIRSPEED:
        state.evidence_s = _SURE_S
    elif length(as_vector(state.own)) > CLEAR_FORCE and max(if_not, if_wing) > CLEAR_FORCE:
        lead = (if_not - if_wing) / max(if_not, if_wing)
        too_slow = state.speed < _STALLED * least_airspeed  # A multirotor can fly along its nose too.
        state.evidence_s += dt * (min(lead, 0.0) if too_slow else lead)
    state.evidence_s = min(max(state.evidence_s, 0.0), _SURE_S)
    state.is_wing = state.evidence_s > (0.0 if state.is_wing else _WING_S)
    state.summed_s = 0.0
    set_vector(state.force_sum, (0.0, 0.0, 0.0))
    set_vector(state.own_sum, (0.0, 0.0, 0.0))


@kernel
def _follow(rows: Rows, air: Side, velocity: Side, settings: _Settings, states: Any, out: Array) -> None:
    state = states[0]
    for row in range(len(rows.t)):
        t, dt = rows.t[row], rows.dt[row]
        (flow_s, flow), (fix_s, fix) = newest(air, row), newest(velocity, row)
        least = settings.least_airspeed * (_STALLED if state.source == _AIRSPEED else 1.0)
        if t - flow_s < _FRESH_S and air.values[flow, TAS] > least:
            source, measured = _AIRSPEED, air.values[flow, TAS]
        elif t - fix_s < _FRESH_S:
            source, measured = _GROUND_SPEED, length(vector_at(velocity.values, fix, 0))
        else:
            source, measured = _NONE, math.nan
        if source != state.source or rows.gap[row]:  # The wind between two sources is no acceleration.
            state.source, state.speed = source, measured
        speeding_up = (measured - state.speed) / (SPEED_LAG_S + dt)
        state.speed += dt * speeding_up
        force = vector_at(rows.imu, row, ACCEL_X)
        own = own_acceleration(vector_at(rows.imu, row, GYRO_X), state.speed, speeding_up)
        known = not math.isnan(force[0] + force[1] + force[2] + own[1] + own[2] + rows.imu[row, GYRO_X])
        if known:
            accumulate(state.force_sum, force, dt)
            accumulate(state.own_sum, own, dt)
            state.summed_s += dt
            if state.summed_s >= _STEP_S:
                _weigh(state, settings.least_airspeed)
        flying = known and (settings.is_wing or source == _AIRSPEED or state.is_wing)
        out[row, SPEED] = state.speed if flying else math.nan
        out[row, SPEEDING_UP] = speeding_up if flying else math.nan


class Speed:
    """The airspeed, or else the ground speed, through a lag."""

    def __init__(self) -> None:
        self._state = np.zeros(1, _SPEED)
        self._state["force"] = (0.0, 0.0, -GRAVITY)

    def update(self, block: Block, settings: Mapping[str, Any], out: Array) -> None:
        """Fills the columns SPEED and SPEEDING_UP, with NaN where it is no wing or has no speed."""
        air, velocity, airframe = block.side["air"], block.side["velocity"], settings["attitude.airframe"]
        if airframe == "multirotor" or min(air.first_row(), velocity.first_row()) == len(block):
            out[:, SPEED] = out[:, SPEEDING_UP] = np.nan
            return
        chosen = _Settings(settings["attitude.minimum_airspeed"], airframe == "wing")
        _follow(block.rows, air.arrays, velocity.arrays, chosen, self._state, out)


@kernel
def _judge_step(left: Any, attitude: Array, row: int, t: float) -> None:
    dt, q = left.summed_s, quaternion_at(attitude, row, QUATERNION)
    down = unrotate(q, AXES[2])
    load = add(scale(as_vector(left.sum), 1.0 / (dt * GRAVITY)), down)
    level = cross(down, cross(load, down))
    left.forward += dt / (_BRIEF_S + dt) * (load[0] - left.forward)
    lag(left.load, rotate(q, level), dt / (_SUSTAINED_S + dt))
    lag(left.body_load, level, dt / (_SUSTAINED_S + dt))
    believed = attitude[row, SIGMA] < _BELIEVED_DEG
    if believed and max(length(as_vector(left.load)), length(as_vector(left.body_load))) > _LARGEST_LOAD:
        left.unsteady_s = t
    if not (believed and abs(left.forward) < _LARGEST_LOAD and abs(down[0]) < _STEEPEST):
        left.rough_s = t
    left.summed_s = 0.0
    set_vector(left.sum, (0.0, 0.0, 0.0))


@kernel
def _judge(rows: Rows, attitude: Array, pitch_compensated: bool, states: Any, out: Array) -> None:
    left = states[0]
    for row in range(len(rows.t)):
        if math.isnan(out[row, SPEED]):
            out[row, COMPENSATED_STEADY] = attitude[row, STEADY]
            out[row, PITCH_TRUSTED] = attitude[row, GENTLE]
            continue
        t, dt = rows.t[row], rows.dt[row]
        own = own_acceleration(vector_at(rows.imu, row, GYRO_X), out[row, SPEED], out[row, SPEEDING_UP])
        force = subtract(vector_at(rows.imu, row, ACCEL_X), own)
        accumulate(left.sum, force, dt)
        left.summed_s += dt
        if left.summed_s >= _STEP_S and not math.isnan(attitude[row, SIGMA]):
            _judge_step(left, attitude, row, t)
        out[row, COMPENSATED_STEADY] = t - left.unsteady_s > _RETURN_S
        out[row, PITCH_TRUSTED] = t - left.rough_s > _RETURN_S if pitch_compensated else attitude[row, GENTLE]


class Wing(Estimator):
    name = "own_acceleration"  # A user's filter may well be called `wing`.
    title = "Wing's acceleration"
    upstream = ("attitude",)
    streams = ("air", "velocity")
    borrows = (*SPEED_PARAMETERS, "complementary.compensate")
    outputs = (
        Signal("wing_speed", "wing's speed", "m/s", optional=True),
        Signal("wing_speeding_up", "wing's dV/dt", "m/s²", optional=True),
        Signal("wing_steady", "steady once compensated", optional=True),
        Signal(PITCH_ENVELOPE.column, "θ_est trusted", optional=True),
    )

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._speed, self._left = Speed(), np.zeros(1, _LEFT)
        self._left["unsteady_s"] = self._left["rough_s"] = -np.inf

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        self._speed.update(block, self.settings, out)
        _judge(block.rows, upstream["attitude"], self.settings["complementary.compensate"], self._left, out)

    def lacks(self, columns: Set[str]) -> list[str]:
        return absent(columns, *STREAM_COLUMNS["imu"])
