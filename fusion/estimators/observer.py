"""The roll, pitch and gyro-bias observer (Sasa, Nagayasu and Yanagihara, NAL TM-593).

The paper's is linear. Ours follows its nonlinear equations 2.3 and 2.5, written for the direction of down
in body axes so that they hold at the vertical too. Near level the two are the same.
"""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from fusion.blocks import ACCEL_X, ACCEL_Y, GYRO_X, Block, Rows
from fusion.declarations import Envelope, Parameter, Signal, as_published
from fusion.estimator import BLENDED, Estimator, Gains, Measure, Response, Tuned, absent
from fusion.estimators.attitude.state import STEADY
from fusion.estimators.wing import COMPENSATED_STEADY, SPEED, SPEEDING_UP, Wing, own_acceleration
from fusion.findings import Finding, Kind, note
from fusion.kernels import inline_kernel, kernel
from fusion.maths.frames import (
    GRAVITY,
    Vector,
    add,
    as_vector,
    cross,
    dot,
    length,
    scale,
    seen_after,
    set_vector,
    subtract,
    vector_at,
)
from fusion.samples import Array

_ROLL, _PITCH, _BIAS, _TRUSTED = 0, 1, 2, 4
_ENVELOPE = Envelope("obs_trusted", "it needs steady flight, and time to find the bias")
_LARGEST_LINEAR_DEG = 20.0

# It starts level, as in the paper, unless the mean of its first second says otherwise. It also starts
# again from the accelerometer if it is this far off when the flight becomes steady.
_FIRST_LOOK_S = 1.0
_FAR_OFF = math.sin(math.radians(8.0))
# While it lags a bias that is large or changing, it leans from the accelerometer by as much as it is wrong.
_LEANING_S, _LARGEST_LEANING = 2.0, math.sin(math.radians(5.0))
# Gusts, and the wind in a ground speed, lean a compensated accelerometer so many times as far and as long.
_ROUGHER = 2.0

_STATE = np.dtype(
    [
        *((name, "f8", (3,)) for name in ("down", "bias", "rate")),
        ("felt", "f8", (3,)),  # Down by the accelerometer.
        ("seen", "f8", (3,)),  # Its mean over the look, turned as the body has turned since.
        ("leaning", "f8", (3,)),  # The recent mean of the error that it feeds back, in g.
        ("looked_s", "f8"),
        ("taking", "?"),  # The look has found it far off.
        ("found", "?"),  # It has finished a look since the start, or since a gap.
    ],
    align=True,
)


def gains(omega0: float, zeta0: float) -> tuple[float, float]:
    """k₁ and k₂, which multiply the error in m/s²."""
    return -2.0 * zeta0 * omega0 / GRAVITY, omega0**2 / GRAVITY


def design_omega0(disturbance_rad_s: float, load_g: float, allowed_error_rad: float, zeta0: float) -> float:
    """The paper's rule: the ω₀ at which a sideways sway of `load_g` costs the allowed angle error."""
    return disturbance_rad_s * allowed_error_rad / (2.0 * zeta0 * load_g)


def _second_order(ratio: Array, zeta: float) -> Gains:
    return (1.0 + 2j * zeta * ratio) / (1.0 - ratio**2 + 2j * zeta * ratio)


def _gains(cutoff_hz: float, parameters: Mapping[str, Any], hz: Array, dt: float) -> Gains:
    warped_hz = np.tan(math.pi * hz * dt) / (math.pi * dt)
    return _second_order(warped_hz / cutoff_hz, parameters["observer.zeta0"])


def sway_error_rad(sway_rad_s: float, load_g: float, omega0: Array, zeta0: float) -> Array:
    """The amplitude of the observer's angle error in a sideways sway, at each ω₀ in rad/s."""
    return load_g * np.abs(_second_order(sway_rad_s / omega0, zeta0))


@kernel
def _run_linear(
    dt: Array, coast_s: Array, imu: Array, axis: int, k1: float, k2: float, state: Array, out: Array
) -> None:
    """dφ/dt = p − b + k₁e and db/dt = k₂e, with e = accel + gφ.

    The trapezoidal rule, solved for the new error, is stable at any gain and any step.
    """
    angle, bias, previous_rate, previous_accel = state[0], state[1], state[2], state[3]
    for row in range(len(dt)):
        rate = imu[row, axis]
        accel = imu[row, ACCEL_Y] if axis == 0 else -imu[row, ACCEL_X]
        if not math.isnan(rate + accel + previous_rate + previous_accel):
            half = 0.5 * dt[row]
            drift = 0.5 * coast_s[row] * (previous_rate + rate - 2.0 * bias)
            feedback = half * (k1 - half * k2)
            both_errors = (previous_accel + accel + GRAVITY * (2.0 * angle + drift)) * (
                1.0 / (1.0 - GRAVITY * feedback)
            )
            angle += drift + feedback * both_errors
            bias += half * k2 * both_errors
        previous_rate, previous_accel = rate, accel
        known = not math.isnan(rate + accel)
        out[row, axis] = math.degrees(angle) if known else math.nan
        out[row, _BIAS + axis] = math.degrees(bias) if known else math.nan
    state[0], state[1], state[2], state[3] = angle, bias, previous_rate, previous_accel


@inline_kernel
def _look(state: Any, down: Vector, felt: Vector, turn: Vector, dt: float) -> Vector:
    state.looked_s += dt
    seen = seen_after(as_vector(state.seen), turn)
    seen = add(seen, scale(subtract(felt, seen), dt / state.looked_s if state.looked_s else 1.0))
    set_vector(state.seen, seen)
    size = length(seen)
    state.taking |= dot(down, seen) < size * math.sqrt(1.0 - _FAR_OFF**2)
    state.found |= state.looked_s >= _FIRST_LOOK_S
    return scale(seen, 1.0 / size) if state.taking and size > 0.1 else down


@inline_kernel
def _write(state: Any, down: Vector, out: Array, row: int) -> None:
    out[row, _ROLL] = math.degrees(math.atan2(down[1], down[2]))
    out[row, _PITCH] = math.degrees(math.asin(min(1.0, max(-1.0, -down[0]))))
    out[row, _BIAS], out[row, _BIAS + 1] = math.degrees(state.bias[0]), math.degrees(state.bias[1])


@kernel
def _run(
    rows: Rows, coast_s: Array, attitude: Array, wing: Array, k1: float, k2: float, states: Any, out: Array
) -> None:
    """With d for down and e = g d × (−accel / g): dd/dt = d × (ω − b + k₁e) and db/dt = k₂e.

    Outside its envelope and through a short gap e is left out, so the gyro carries it. On a wing that
    is compensated, what is left swings about zero, so there only the bias waits for the envelope. `wing` has
    no rows if it is not to compensate. Rows that lack an axis are left alone.
    """
    state = states[0]
    down, leaning, omega0 = as_vector(state.down), as_vector(state.leaning), math.sqrt(k2 * GRAVITY)
    for row in range(len(rows.t)):
        steady, dt = attitude[row, STEADY], rows.dt[row]
        if math.isnan(steady):
            continue
        rate, force = vector_at(rows.imu, row, GYRO_X), vector_at(rows.imu, row, ACCEL_X)
        flying = len(wing) > 0 and not math.isnan(wing[row, SPEED])
        if flying:
            # The rate is as it is read, since feeding the bias back here could make a high ω₀ unstable.
            force = subtract(force, own_acceleration(rate, wing[row, SPEED], wing[row, SPEEDING_UP]))
            steady = wing[row, COMPENSATED_STEADY]
        felt, slack = scale(force, -1.0 / GRAVITY), _ROUGHER if flying else 1.0
        state.found &= not rows.gap[row]
        if rows.gap[row] or not steady:
            state.looked_s, state.taking = 0.0, False
        if flying and state.found:  # A second's look in gusts is worse than what the gyro has carried.
            state.looked_s = _FIRST_LOOK_S
        half, bias = 0.5 * dt, as_vector(state.bias)
        turn = scale(subtract(add(as_vector(state.rate), rate), scale(bias, 2.0)), 0.5 * coast_s[row])
        turned = seen_after(down, turn)
        if (steady or flying) and not (state.taking and state.looked_s < _FIRST_LOOK_S):
            # An ω₀ above the sample rate would swing it so far in one step that it never came back.
            slowed = 1.0 if omega0 * dt < 1.0 else 1.0 / (omega0 * dt)
            learning = half * k2 * slowed * slowed * steady
            feedback = half * (k1 * slowed - learning)
            # The trapezoidal rule, solved for the new error. A load of over 1 g raises the gain.
            weight = GRAVITY / (1.0 - GRAVITY * feedback * max(1.0, dot(felt, felt)))
            errors = add(cross(down, as_vector(state.felt)), cross(turned, felt))
            share = min(dt / (slack * _LEANING_S), 1.0)
            leaning = add(leaning, scale(subtract(scale(errors, 0.5), leaning), share))
            both_errors = scale(errors, weight)
            turned = add(turned, cross(turned, scale(both_errors, feedback)))
            set_vector(state.bias, add(bias, scale(both_errors, learning)))
        square = dot(turned, turned)
        down = scale(turned, 1.5 - 0.5 * square if abs(square - 1.0) < 1e-4 else 1.0 / math.sqrt(square))
        if steady and state.looked_s < _FIRST_LOOK_S:
            down = _look(state, down, felt, turn, dt)
        set_vector(state.rate, rate)
        set_vector(state.felt, felt)
        _write(state, down, out, row)
        restarting = state.taking and state.looked_s < _FIRST_LOOK_S
        out[row, _TRUSTED] = (
            steady and not restarting and dot(leaning, leaning) < (slack * _LARGEST_LEANING) ** 2
        )
    set_vector(state.down, down)
    set_vector(state.leaning, leaning)


class Observer(Estimator):
    name = "observer"
    title = "Attitude and bias observer"
    parameters = (
        Parameter(
            "observer.omega0",
            "ω₀",
            0.13,
            "The observer's natural frequency. Higher finds the bias sooner, and leans more in a gust.",
            unit="rad/s",
            minimum=0.001,
            maximum=100.0,
            logarithmic=True,
        ),
        Parameter(
            "observer.zeta0",
            "ζ₀",
            0.7,
            "The observer's damping ratio.",
            minimum=0.05,
            maximum=10.0,
            logarithmic=True,
        ),
        Parameter(
            "observer.compensate",
            "Compensate",
            True,
            "On a wing, take the acceleration of turning and of speeding up out of the accelerometer first. "
            "It needs an airspeed or a velocity. As published, it is off.",
        ),
        as_published(name, "It is linear, so it serves small angles only, and it never stops learning."),
    )
    upstream = ("attitude", Wing.name)
    outputs = (
        Signal("obs_roll_deg", "observer roll", "°", wraps=True, hue="orange", envelope=_ENVELOPE),
        Signal("obs_pitch_deg", "observer pitch", "°", hue="blue", envelope=_ENVELOPE),
        Signal("obs_bias_p_deg_s", "bias p", "°/s", hue="orange", envelope=_ENVELOPE),
        Signal("obs_bias_q_deg_s", "bias q", "°/s", hue="blue", envelope=_ENVELOPE),
        Signal(_ENVELOPE.column, "observer trusted", optional=True),
    )
    responses = (Response(name, "Observer", parameters[0], "accel_y", "accel_y", _gains, BLENDED),)
    measures = (Measure.of(outputs[0], "roll"), Measure.of(outputs[1], "pitch"))
    tuned = (Tuned(("observer.omega0", "observer.zeta0"), measures),)

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        # As published, each axis starts level and with no bias.
        self.states = np.array([[0.0, 0.0, np.nan, np.nan]] * 2)
        self._state = np.zeros(1, _STATE)
        self._state["down"] = (0.0, 0.0, 1.0)

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        k1, k2 = gains(self.settings["observer.omega0"], self.settings["observer.zeta0"])
        attitude, published = upstream.get("attitude"), self.settings["observer.as_published"]
        # The attitude is empty just where an axis is, and the linear form can do with two.
        linear = np.ones(len(block), bool) if published or attitude is None else np.isnan(attitude[:, STEADY])
        if linear.any():
            rows = np.flatnonzero(linear)
            results = np.empty((len(rows), len(self.outputs)))
            dt, coast_s = block.dt[rows], (block.dt if published else block.coasting.dt)[rows]
            for axis, state in enumerate(self.states):
                _run_linear(dt, coast_s, block.imu[rows], axis, k1, k2, state, results)
            largest_deg = np.fmax(np.abs(results[:, _ROLL]), np.abs(results[:, _PITCH]))
            steady = True if attitude is None else attitude[rows, STEADY] != 0.0
            results[:, _TRUSTED] = np.where(
                np.isnan(largest_deg), np.nan, steady & (largest_deg < _LARGEST_LINEAR_DEG)
            )
            out[rows] = results
        if attitude is not None and not published:
            wing = upstream[Wing.name] if self.settings["observer.compensate"] else np.empty((0, 0))
            _run(block.rows, block.coasting.dt, attitude, wing, k1, k2, self._state, out)

    def lacks(self, columns: Set[str]) -> list[str]:
        roll, pitch = absent(columns, "gyro_x", "accel_y"), absent(columns, "gyro_y", "accel_x")
        return sorted(roll + pitch) if roll and pitch else []

    def findings(self, columns: Set[str], *, whole: bool) -> list[Finding]:
        missing = absent(columns, "gyro_x", "gyro_y", "accel_x", "accel_y")
        return (
            [note(Kind.INPUTS, f"Only one axis runs: the other needs {', '.join(missing)}.")]
            if missing
            else []
        )
