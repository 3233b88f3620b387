"""The loop over rows: integrating the IMU, stepping the bank when it is due, and an output with no steps."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.estimators.attitude import supervisor as supervision
from fusion.estimators.attitude.air import take_air
from fusion.estimators.attitude.bank import FILTERS, ZEROED_GYRO_BIAS
from fusion.estimators.attitude.fixes import take_fix
from fusion.estimators.attitude.kalman import FILTER, tilt_variance
from fusion.estimators.attitude.state import IMU_ONLY, OUTPUT, SETTINGS, STRAPDOWN, SUPERVISOR
from fusion.kernels import inline_kernel, kernel
from fusion.maths.delay_line import remember
from fusion.maths.frames import (
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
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
from fusion.pipeline.aligner import Block, Flags, Side
from fusion.pipeline.intake import ALPHA, BETA, EAS, TAS
from fusion.samples import Array

BIAS_COLUMN = 6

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


@kernel
def _run(
    t: Array,
    dt: Array,
    gap: Flags,
    imu: Array,
    unaided: Array,
    velocity: Side,
    air: Side,
    mag: Side,
    first: int,
    records: tuple[Any, Any, Any, Any],
    bank: Any,
    out: Array,
) -> None:
    settings, strapdown, supervisor, output = records[0][0], records[1][0], records[2][0], records[3][0]
    for row in range(first, len(t)):
        now_s, rate, force = t[row], vector_at(imu, row, 0), vector_at(imu, row, 3)
        plain = quaternion_at(unaided, row, 0)
        if math.isnan(plain[0]):
            strapdown.started_s = math.nan
            for column in range(out.shape[1]):
                out[row, column] = math.nan
            continue
        step_s = dt[row]
        if gap[row] or math.isnan(strapdown.started_s):
            step_s, strapdown.started_s, strapdown.line.count = 0.0, now_s, 0
            strapdown.t, supervisor.filters, output.aided = now_s, 0, False
            set_vector(output.tilt_offset, (0.0, 0.0, 0.0))
            set_vector(output.previous_rate, rate)
            set_vector(output.previous_force, force)
            supervision.conclude(supervisor, bank, strapdown, settings)
        _integrate(strapdown, output, now_s, step_s, rate, force)
        set_vector(output.previous_rate, rate)
        set_vector(output.previous_force, force)
        estimate = (
            multiply(as_quaternion(output.anchor), as_quaternion(strapdown.q)) if output.aided else plain
        )

        fix, flow, compass = velocity[2][row], air[2][row], mag[2][row]
        fix_s, flow_s = velocity[0][fix], air[0][flow]
        has_north = now_s - mag[0][compass] < supervision.FRESH_S
        has_fix = settings.use_velocity and now_s - fix_s < _MISSED_FIX_S
        has_flow = (
            settings.use_air
            and now_s - flow_s < _MISSED_FIX_S
            and air[1][flow, TAS] > settings.minimum_airspeed
        )
        new_fix = has_fix and fix_s > supervisor.used_fix_s
        velocity_lapsed = not settings.use_velocity or now_s - fix_s > supervision.FRESH_S
        velocity_lapsed |= supervisor.lone_fixes >= _SLOW_FIXES
        new_flow = has_flow and velocity_lapsed and flow_s > supervisor.used_flow_s
        waited_s = now_s - strapdown.stepped_s
        if waited_s >= (_SHORTEST_STEP_S if new_fix or new_flow else _LONGEST_STEP_S):
            shown = _with_offsets(output, estimate)
            set_quaternion(strapdown.q, normalize(as_quaternion(strapdown.q)))
            field = vector_at(mag[1], compass, 0) if has_north else (math.nan, math.nan, math.nan)
            supervision.predict(supervisor, bank, strapdown, settings, field)
            if new_fix:
                lone = fix_s - supervisor.used_fix_s > supervision.FRESH_S
                supervisor.lone_fixes = supervisor.lone_fixes + 1 if lone else 0
                supervisor.used_fix_s = fix_s
            # Each change of aid starts the velocity afresh, so taking turns would correct nothing.
            if new_fix and not (supervisor.through_air and supervisor.lone_fixes >= _SLOW_FIXES):
                measured = vector_at(velocity[1], fix, 0)
                take_fix(supervisor, bank, strapdown, settings, fix_s, measured, shown, field)
            elif new_flow:
                supervisor.used_flow_s = flow_s
                measured = (air[1][flow, TAS], air[1][flow, ALPHA], air[1][flow, BETA])
                density_known = air[1][flow, TAS] != air[1][flow, EAS]
                take_air(supervisor, bank, strapdown, settings, flow_s, measured, density_known, shown, field)
            supervision.conclude(supervisor, bank, strapdown, settings)
            if supervisor.filters or output.aided:
                output.aided = supervisor.filters > 0
                estimate = supervision.best_attitude(supervisor, bank) if output.aided else plain
                set_quaternion(output.anchor, multiply(estimate, conjugate(as_quaternion(strapdown.q))))
                _absorb(output, shown, estimate)

        fastest = _FASTEST_FADE if now_s - strapdown.started_s > _SETTLING_S else 100.0
        tilt = as_vector(output.tilt_offset)
        set_vector(output.tilt_offset, scale(tilt, _faded(length(tilt), step_s, fastest)))
        if output.aided or has_north:  # VQF with no magnetometer has no better heading to offer.
            output.heading_offset *= _faded(abs(output.heading_offset), step_s, fastest)
        store_quaternion(out, row, 0, _with_offsets(output, estimate))
        out[row, 4] = supervisor.mode
        out[row, 5] = (
            math.degrees(math.sqrt(tilt_variance(bank[0]) + dot(tilt, tilt))) if output.aided else math.nan
        )
        bias = scale(as_vector(strapdown.gyro_bias), math.degrees(1.0) if output.aided else math.nan)
        store_vector(out, row, BIAS_COLUMN, bias)


class AidedAttitude:
    def __init__(self) -> None:
        self._strapdown, self._supervisor, self._output = (
            np.zeros(1, kind) for kind in (STRAPDOWN, SUPERVISOR, OUTPUT)
        )
        self._bank = np.zeros(FILTERS + 1, FILTER)  # The last is for swapping.
        self._strapdown["q"] = (1.0, 0.0, 0.0, 0.0)
        self._strapdown["started_s"] = np.nan
        for name in ("aided_s", "first_fix_s", "used_fix_s", "used_flow_s", "stirred_s"):
            self._supervisor[name] = -np.inf
        self._supervisor["gyro_bias_size"] = ZEROED_GYRO_BIAS

    @property
    def fixes_taken(self) -> int:
        return int(self._supervisor["fixes_taken"][0])

    @property
    def restarts(self) -> int:
        """How often the velocity disagreed with the IMU for so long that the filter started again."""
        return int(self._supervisor["restarts"][0])

    def update(self, block: Block, unaided: Array, settings: Mapping[str, Any], out: Array) -> None:
        """Fill `out` with the quaternion, the mode, the tilt's deviation (°) and the gyro's bias (°/s).

        `unaided` is the attitude to fall back on, and `settings` has the fields of SETTINGS.
        """
        # Until the first aid there is nothing to do, and a log with none never has to compile the filter.
        first = min(block.side[name].first_row() for name in ("velocity", "air"))
        out[:first, :4], out[:first, 4], out[:first, 5:] = unaided[:first], IMU_ONLY, np.nan
        out[:first][np.isnan(unaided[:first, 0]), 4] = np.nan
        if first == len(block):
            return
        record = np.array([tuple(settings[name] for name in SETTINGS.names or ())], SETTINGS)
        velocity, air, mag = (block.side[name].arrays for name in ("velocity", "air", "mag"))
        records = (record, self._strapdown, self._supervisor, self._output)
        _run(
            block.t,
            block.dt,
            block.gap,
            block.imu,
            unaided,
            velocity,
            air,
            mag,
            first,
            records,
            self._bank,
            out,
        )
