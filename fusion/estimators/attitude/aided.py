"""The loop over rows: integrating the IMU, and stepping the bank when it is due."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ACCEL_X, ALPHA, BETA, EAS, GYRO_X, TAS, Block, Rows, Side, newest
from fusion.estimators.attitude import supervisor as supervision
from fusion.estimators.attitude.air import take_air
from fusion.estimators.attitude.bank import FILTERS
from fusion.estimators.attitude.compass import CompassScreen
from fusion.estimators.attitude.envelopes import feel_load, judge, start_envelopes
from fusion.estimators.attitude.fixes import is_too_noisy, note_fix, take_fix
from fusion.estimators.attitude.kalman import FILTER
from fusion.estimators.attitude.output import FIRST_TILT, follow_bank, show, trace_bank, with_offsets
from fusion.estimators.attitude.state import (
    AIR_DATA,
    STATE,
    TRACE,
)
from fusion.estimators.attitude.staying import stay
from fusion.estimators.attitude.unaided import UnaidedAttitude
from fusion.kernels import inline_kernel, kernel
from fusion.maths.delay_line import remember
from fusion.maths.frames import (
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    blank_row,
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
    subtract,
    vector_at,
)
from fusion.samples import Array

_SHORTEST_STEP_S = 0.039
_LONGEST_STEP_S = 0.149
_MISSED_FIX_S = 0.6  # After this long with no velocity, air data take over.
_UNAIDED_ROWS = 512, 8192  # At once, at first and at most. Those after the bank has taken over are wasted.
_SLOW_FIXES = 4  # So many lone fixes in a row are a slow receiver, and not a patchy link.

# The share of a jump between two samples that may have been missed, and of a turn that may be mis-scaled.
_ROUGHNESS = 0.3
_GYRO_SCALE_NOISE = 0.003  # rad per √rad


class _Aids(NamedTuple):
    velocity: Side
    air: Side
    mag: Side


@kernel
def _start(state: Any, bank: Any, t: float, rate: Vector, force: Vector) -> None:
    """At the first sample, and after a gap."""
    strapdown, output = state.strapdown, state.output
    strapdown.started_s, strapdown.t, strapdown.line.count = t, t, 0
    state.supervisor.filters, output.filtered, output.tilt_variance = 0, False, FIRST_TILT**2
    start_envelopes(state.envelopes)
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
    velocity_lapsed |= supervisor.lone_fixes >= _SLOW_FIXES or supervisor.too_noisy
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
    measured = vector_at(aids.velocity.values, fix, 0)
    if new_fix:
        note_fix(supervisor, fix_s, measured)
        supervisor.too_noisy = is_too_noisy(supervisor, bank)
    # Each change of aid starts the velocity afresh, so taking turns would correct nothing.
    too_slow = supervisor.aid == AIR_DATA and supervisor.lone_fixes >= _SLOW_FIXES
    if new_fix and not (too_slow or supervisor.too_noisy):
        take_fix(supervisor, bank, strapdown, settings, fix_s, measured, shown, field)
    elif new_flow:
        air, supervisor.used_flow_s = aids.air.values, flow_s
        measured, density_known = (
            (air[flow, TAS], air[flow, ALPHA], air[flow, BETA]),
            air[flow, TAS] != air[flow, EAS],
        )
        take_air(supervisor, bank, strapdown, settings, flow_s, measured, density_known, shown, field)
    if not supervision.is_aided(supervisor):
        stay(supervisor, bank, strapdown, settings, shown, field)
    supervision.conclude(supervisor, bank, strapdown, settings)


@kernel
def _run(
    rows: Rows, first: int, unaided: Array, aids: _Aids, states: Any, bank: Any, traces: Any, out: Array
) -> int:
    """From row `first`, until VQF's attitudes, which `unaided` has from that row on, are needed and lacking.

    It also stops after a row at which the estimate passes between VQF and the bank. Returns the next row.
    """
    state = states[0]
    strapdown, output = state.strapdown, state.output
    filtered = output.filtered
    for row in range(first, len(rows.t) if filtered else first + len(unaided)):
        now_s, dt = rows.t[row], rows.dt[row]
        rate, force = vector_at(rows.imu, row, GYRO_X), vector_at(rows.imu, row, ACCEL_X)
        unusable = math.isnan(rate[0] + rate[1] + rate[2] + force[0] + force[1] + force[2])
        if filtered and (unusable or rows.gap[row]):
            output.filtered = False
            return row
        if unusable:
            strapdown.started_s = math.nan
            blank_row(out, row)
            continue
        if rows.gap[row] or math.isnan(strapdown.started_s):
            dt = 0.0
            _start(state, bank, now_s, rate, force)
        _integrate(strapdown, output, now_s, dt, rate, force)
        if filtered:
            estimate = multiply(as_quaternion(output.anchor), as_quaternion(strapdown.q))
        else:
            estimate = quaternion_at(unaided, row - first, 0)
        new_fix, new_flow = _news(state, aids, row)
        if now_s - strapdown.stepped_s >= (_SHORTEST_STEP_S if new_fix or new_flow else _LONGEST_STEP_S):
            shown, waited_s = with_offsets(output, estimate), now_s - strapdown.stepped_s
            feel_load(state, shown)
            _step_bank(state, bank, aids, row, shown)
            estimate = follow_bank(state, bank, shown, estimate)
            judge(state, bank, estimate, waited_s)
        show(state, bank, estimate, dt, _has_north(aids.mag, row, now_s), out, row)
        while state.traced < len(traces) and traces[state.traced].row <= row:
            if traces[state.traced].row == row:
                trace_bank(state, bank, traces[state.traced])
            state.traced += 1
        if output.filtered != filtered:
            return row + 1
    return len(rows.t) if filtered else first + len(unaided)


class AidedAttitude:
    def __init__(self, traces: Any = None) -> None:
        """`traces` are records of TRACE, to fill in at their rows of one block."""
        self._traces = np.empty(0, TRACE) if traces is None else traces
        self._state = np.zeros(1, STATE)
        self._bank = np.zeros(FILTERS + 1, FILTER)  # The last is for swapping.
        self._unaided, self._compass = UnaidedAttitude(), CompassScreen()
        strapdown, supervisor = self._state["strapdown"], self._state["supervisor"]
        strapdown["q"], strapdown["started_s"] = (1.0, 0.0, 0.0, 0.0), np.nan
        for name in ("aided_s", "first_fix_s", "used_fix_s", "used_flow_s", "stirred_s"):
            supervisor[name] = -np.inf

    @property
    def supervisor(self) -> Any:
        return self._state["supervisor"][0]

    @property
    def envelopes(self) -> Any:
        return self._state["envelopes"][0]

    def update(self, block: Block, settings: Mapping[str, Any], out: Array) -> None:
        """`settings` has the fields of SETTINGS, and VQF's `time_constants_s`. It runs only while shown."""
        self._state["settings"] = tuple(settings[name] for name in STATE["settings"].names or ())
        aids = _Aids(block.side["velocity"].arrays, block.side["air"].arrays, self._compass.update(block))
        output, row, count = self._state["output"][0], 0, _UNAIDED_ROWS[0]
        while row < len(block):
            filtered, unaided = bool(output["filtered"]), np.empty((0, 4))
            if not filtered:
                end, count = min(row + count, len(block)), min(4 * count, _UNAIDED_ROWS[1])
                unaided = self._unaided.update(block.rows, aids.mag, row, end, settings["time_constants_s"])
            row = _run(block.rows, row, unaided, aids, self._state, self._bank, self._traces, out)
            if filtered and not output["filtered"]:
                self._unaided.resume(output["estimate"], self._state["strapdown"]["gyro_bias"][0])
