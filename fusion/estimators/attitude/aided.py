"""The loop over rows: integrating the IMU, stepping the bank when it is due, and an output with no steps."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ACCEL_X, ALPHA, BETA, EAS, GYRO_X, TAS, Block, Rows, Side, newest
from fusion.estimators.attitude import supervisor as supervision
from fusion.estimators.attitude.air import take_air
from fusion.estimators.attitude.bank import FILTERS, ZEROED_GYRO_BIAS
from fusion.estimators.attitude.fixes import take_fix
from fusion.estimators.attitude.kalman import FILTER, tilt_variance
from fusion.estimators.attitude.state import BIAS, IMU_ONLY, MODE, QUATERNION, SIGMA, STATE
from fusion.kernels import inline_kernel, kernel
from fusion.maths.delay_line import remember
from fusion.maths.frames import (
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    blank_row,
    conjugate,
    dot,
    from_rotation_vector,
    length,
    multiply,
    normalize,
    quaternion_at,
    rotate,
    scale,
    set_quaternion,
    set_vector,
    store_quaternion,
    store_vector,
    subtract,
    to_rotation_vector,
    vector_at,
    wrap,
)
from fusion.samples import Array

_SHORTEST_STEP_S = 0.039
_LONGEST_STEP_S = 0.149
_MISSED_FIX_S = 0.6  # After this long with no velocity, air data take over.
_SLOW_FIXES = 4  # So many lone fixes in a row are a slow receiver, and not a patchy link.

# The share of a jump between two samples that may have been missed, and of a turn that may be mis-scaled.
_ROUGHNESS = 0.3
_GYRO_SCALE_NOISE = 0.003  # rad per √rad

# A correction is let in at this pace. In the first seconds there is nothing worth being smooth with.
_FADE_S = 0.15
_FASTEST_FADE = math.radians(30.0)
_SETTLING_S = 3.0


class _Aids(NamedTuple):
    velocity: Side
    air: Side
    mag: Side


@kernel
def _start(state: Any, bank: Any, t: float, rate: Vector, force: Vector) -> None:
    """At the first sample, and after a gap."""
    strapdown, output = state.strapdown, state.output
    strapdown.started_s, strapdown.t, strapdown.line.count = t, t, 0
    state.supervisor.filters, output.aided = 0, False
    set_vector(output.tilt_offset, (0.0, 0.0, 0.0))
    set_vector(output.previous_rate, rate)
    set_vector(output.previous_force, force)
    supervision.conclude(state.supervisor, bank, strapdown, state.settings)


@inline_kernel
def _integrate(strapdown: Any, output: Any, t: float, dt: float, rate: Vector, force: Vector) -> None:
    """By the trapezoidal rule."""
    previous_rate, previous_force = as_vector(output.previous_rate), as_vector(output.previous_force)
    turn = scale(subtract(scale(add(previous_rate, rate), 0.5), as_vector(strapdown.gyro_bias)), dt)
    before = as_quaternion(strapdown.q)
    q = multiply(before, from_rotation_vector(turn))
    push = add(
        as_vector(strapdown.push), scale(add(rotate(before, previous_force), rotate(q, force)), 0.5 * dt)
    )
    rate_jump, force_jump = subtract(rate, previous_rate), subtract(force, previous_force)
    rough = (_ROUGHNESS * dt) ** 2
    strapdown.angle_variance += rough * dot(rate_jump, rate_jump) / 3.0 + _GYRO_SCALE_NOISE**2 * length(turn)
    strapdown.velocity_variance += rough * dot(force_jump, force_jump) / 3.0
    strapdown.t = t
    set_quaternion(strapdown.q, q)
    set_vector(strapdown.push, push)
    remember(strapdown.line, t, q, push)
    set_vector(output.previous_rate, rate)
    set_vector(output.previous_force, force)


@inline_kernel
def _with_offsets(output: Any, estimate: Quaternion) -> Quaternion:
    heading = from_rotation_vector((0.0, 0.0, output.heading_offset))
    return multiply(heading, multiply(from_rotation_vector(as_vector(output.tilt_offset)), estimate))


@kernel
def _absorb(output: Any, shown: Quaternion, estimate: Quaternion) -> None:
    """Set the offsets so that the new estimate shows as the old one did. Heading is kept apart from tilt."""
    difference = multiply(shown, conjugate(estimate))
    output.heading_offset = wrap(2.0 * math.atan2(difference[3], difference[0]))
    tilt = multiply(from_rotation_vector((0.0, 0.0, -output.heading_offset)), difference)
    set_vector(output.tilt_offset, to_rotation_vector(tilt))


@kernel
def _faded(size: float, dt: float, fastest: float) -> float:
    """The share of an offset that is left after a step."""
    return 0.0 if size < 1e-9 else max(_FADE_S / (_FADE_S + dt), 1.0 - fastest * dt / size)


@inline_kernel
def _news(state: Any, aids: _Aids, row: int) -> tuple[bool, bool]:
    """Whether there is a new velocity to take, and whether there are new air data."""
    settings, supervisor, now_s = state.settings, state.supervisor, state.strapdown.t
    (fix_s, _), (flow_s, flow) = newest(aids.velocity, row), newest(aids.air, row)
    has_fix = settings.use_velocity and now_s - fix_s < _MISSED_FIX_S
    has_flow = (
        settings.use_air
        and now_s - flow_s < _MISSED_FIX_S
        and aids.air.values[flow, TAS] > settings.minimum_airspeed
    )
    velocity_lapsed = not settings.use_velocity or now_s - fix_s > supervision.FRESH_S
    velocity_lapsed |= supervisor.lone_fixes >= _SLOW_FIXES
    new_fix = has_fix and fix_s > supervisor.used_fix_s
    return new_fix, has_flow and velocity_lapsed and flow_s > supervisor.used_flow_s


@inline_kernel
def _has_north(mag: Side, row: int, now_s: float) -> bool:
    return now_s - newest(mag, row)[0] < supervision.FRESH_S


@kernel
def _step_bank(state: Any, bank: Any, aids: _Aids, row: int, shown: Quaternion) -> None:
    """Bring the filters up to now, and correct them by the aid that is new."""
    settings, strapdown, supervisor = state.settings, state.strapdown, state.supervisor
    new_fix, new_flow = _news(state, aids, row)
    (fix_s, fix), (flow_s, flow) = newest(aids.velocity, row), newest(aids.air, row)
    field = (math.nan, math.nan, math.nan)
    if _has_north(aids.mag, row, strapdown.t):
        field = vector_at(aids.mag.values, aids.mag.latest[row], 0)
    set_quaternion(strapdown.q, normalize(as_quaternion(strapdown.q)))
    supervision.predict(supervisor, bank, strapdown, settings, field)
    if new_fix:
        lone = fix_s - supervisor.used_fix_s > supervision.FRESH_S
        supervisor.lone_fixes = supervisor.lone_fixes + 1 if lone else 0
        supervisor.used_fix_s = fix_s
    # Each change of aid starts the velocity afresh, so taking turns would correct nothing.
    if new_fix and not (supervisor.through_air and supervisor.lone_fixes >= _SLOW_FIXES):
        take_fix(
            supervisor,
            bank,
            strapdown,
            settings,
            fix_s,
            vector_at(aids.velocity.values, fix, 0),
            shown,
            field,
        )
    elif new_flow:
        air, supervisor.used_flow_s = aids.air.values, flow_s
        measured, density_known = (
            (air[flow, TAS], air[flow, ALPHA], air[flow, BETA]),
            air[flow, TAS] != air[flow, EAS],
        )
        take_air(supervisor, bank, strapdown, settings, flow_s, measured, density_known, shown, field)
    supervision.conclude(supervisor, bank, strapdown, settings)


@kernel
def _follow_bank(state: Any, bank: Any, shown: Quaternion, unaided: Quaternion) -> Quaternion:
    """The new estimate. The output takes it up with no step."""
    output = state.output
    output.aided = state.supervisor.filters > 0
    estimate = supervision.best_attitude(state.supervisor, bank) if output.aided else unaided
    set_quaternion(output.anchor, multiply(estimate, conjugate(as_quaternion(state.strapdown.q))))
    _absorb(output, shown, estimate)
    return estimate


@inline_kernel
def _show(
    state: Any, bank: Any, estimate: Quaternion, dt: float, has_north: bool, out: Array, row: int
) -> None:
    """Let the offsets fade, and write the row."""
    strapdown, output = state.strapdown, state.output
    fastest = _FASTEST_FADE if strapdown.t - strapdown.started_s > _SETTLING_S else 100.0
    tilt = as_vector(output.tilt_offset)
    set_vector(output.tilt_offset, scale(tilt, _faded(length(tilt), dt, fastest)))
    if output.aided or has_north:  # VQF with no magnetometer has no better heading to offer.
        output.heading_offset *= _faded(abs(output.heading_offset), dt, fastest)
    store_quaternion(out, row, QUATERNION, _with_offsets(output, estimate))
    out[row, MODE] = state.supervisor.mode
    out[row, SIGMA] = (
        math.degrees(math.sqrt(tilt_variance(bank[0]) + dot(tilt, tilt))) if output.aided else math.nan
    )
    store_vector(
        out, row, BIAS, scale(as_vector(strapdown.gyro_bias), math.degrees(1.0) if output.aided else math.nan)
    )


@kernel
def _run(rows: Rows, first: int, unaided: Array, aids: _Aids, states: Any, bank: Any, out: Array) -> None:
    state = states[0]
    strapdown, output = state.strapdown, state.output
    for row in range(first, len(rows.t)):
        now_s, dt, plain = rows.t[row], rows.dt[row], quaternion_at(unaided, row, 0)
        rate, force = vector_at(rows.imu, row, GYRO_X), vector_at(rows.imu, row, ACCEL_X)
        if math.isnan(plain[0]):
            strapdown.started_s = math.nan
            blank_row(out, row)
            continue
        if rows.gap[row] or math.isnan(strapdown.started_s):
            dt = 0.0
            _start(state, bank, now_s, rate, force)
        _integrate(strapdown, output, now_s, dt, rate, force)
        estimate = (
            multiply(as_quaternion(output.anchor), as_quaternion(strapdown.q)) if output.aided else plain
        )
        new_fix, new_flow = _news(state, aids, row)
        if now_s - strapdown.stepped_s >= (_SHORTEST_STEP_S if new_fix or new_flow else _LONGEST_STEP_S):
            shown = _with_offsets(output, estimate)
            _step_bank(state, bank, aids, row, shown)
            if state.supervisor.filters or output.aided:
                estimate = _follow_bank(state, bank, shown, plain)
        _show(state, bank, estimate, dt, _has_north(aids.mag, row, now_s), out, row)


class AidedAttitude:
    def __init__(self) -> None:
        self._state = np.zeros(1, STATE)
        self._bank = np.zeros(FILTERS + 1, FILTER)  # The last is for swapping.
        strapdown, supervisor = self._state["strapdown"], self._state["supervisor"]
        strapdown["q"], strapdown["started_s"] = (1.0, 0.0, 0.0, 0.0), np.nan
        for name in ("aided_s", "first_fix_s", "used_fix_s", "used_flow_s", "stirred_s"):
            supervisor[name] = -np.inf
        supervisor["gyro_bias_size"] = ZEROED_GYRO_BIAS

    @property
    def fixes_taken(self) -> int:
        return int(self._state["supervisor"]["fixes_taken"][0])

    @property
    def restarts(self) -> int:
        """How often the velocity disagreed with the IMU for so long that the filter started again."""
        return int(self._state["supervisor"]["restarts"][0])

    def update(self, block: Block, unaided: Array, settings: Mapping[str, Any], out: Array) -> None:
        """`unaided` is the attitude to fall back on, and `settings` has the fields of SETTINGS."""
        # Until the first aid there is nothing to do, and a log with none never has to compile the filter.
        first = min(block.side[name].first_row() for name in ("velocity", "air"))
        out[:first, :MODE], out[:first, MODE], out[:first, SIGMA:] = unaided[:first], IMU_ONLY, np.nan
        out[:first][np.isnan(unaided[:first, 0]), MODE] = np.nan
        if first < len(block):
            self._state["settings"] = tuple(settings[name] for name in STATE["settings"].names or ())
            aids = _Aids(*(block.side[name].arrays for name in _Aids._fields))
            _run(block.rows, first, unaided, aids, self._state, self._bank, out)
