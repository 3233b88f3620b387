"""The filters behind the sideslip methods, and the angles that come of them."""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ACCEL_Y, ALPHA, BETA, EAS, NEW_AIRSPEED, NEW_BETA, TAS, Rows, Side
from fusion.estimators.sideslip import gusts, latency, side_force
from fusion.estimators.sideslip.navigation import Fixes, carry, is_doubted
from fusion.kernels import inline_kernel, kernel
from fusion.maths.delay_line import DELAY_LINE, is_due, recall, remember
from fusion.maths.filters import (
    BUTTERWORTH_OUTPUT,
    BUTTERWORTH_STATES,
    butterworth_gain,
    butterworth_step,
    lag_gain,
)
from fusion.maths.frames import (
    Quaternion,
    Vector,
    air_velocity,
    as_vector,
    blank_row,
    dot,
    length,
    rotate,
    scale,
    set_vector,
    store_vector,
    subtract,
    unrotate,
    vector_at,
)
from fusion.samples import Array

METHODS = ("a", "b1", "b2", "aligned")
_A, _B1, _B2, _ALIGNED = range(4)

# The columns of the output. The wind takes three.
_BETA_M, _BETA_A, _BETA_B1, _BETA_B2, _BETA_FB, _ALPHA_FB, _WIND, _BETA_ALIGNED = 0, 1, 2, 3, 4, 5, 6, 9

_SIGMA, _LATENCY, _TRUSTED, _ALPHA_TRUSTED, _WIND_SPEED, _WIND_FROM = range(10, 16)

# Why a row has no β_FB. With no vane and a row that has one, it is ESTIMATED.
RUNNING, NO_BETA, NO_AIRSPEED, TOO_SLOW, STALE_NAVIGATION, NOT_FLYING, ESTIMATED = range(7)

# Whose attitude a row's wind has used.
ONBOARD, POOR_ONBOARD, OURS = range(3)

_TRUSTED_SIGMA_DEG = 2.5
_SETTLING_S = 5.0  # With no vane, the first wind is a guess.

_OLDEST_AIR_S = 1.0
_UNKNOWN = (math.nan, math.nan, math.nan)

# The Butterworth's channels. Each wind takes three: north, east and down.
_BETA_CHANNEL, _ALPHA_CHANNEL, _WIND_CHANNEL, _ALIGNED_CHANNEL, _CHANNELS = 0, 1, 2, 5, 8

_STATE = np.dtype(
    [
        ("filters", "f8", (BUTTERWORTH_STATES, _CHANNELS)),
        ("lagged_wind", "f8", (3,)),
        ("flow", "f8", (3,)),  # The last measured air velocity, in body axes.
        ("measured_s", "f8"),
        ("status", "i8"),
        ("seconds_by_status", "f8", (7,)),
        ("seconds_by_attitude", "f8", (3,)),
        ("attitude", "i8"),
        ("side_force", side_force.SIDE_FORCE),
        ("finder", latency.LATENCY_FINDER),
        ("line", DELAY_LINE),  # Of the attitude and the inertial velocity.
    ],
    align=True,
)


class Settings(NamedTuple):
    cutoff_hz: float
    time_constant_s: float
    minimum_airspeed: float
    latency_s: float
    method: int
    find_latency: bool
    least_wing_speed: float


def new_wind_state() -> Any:
    """The state for `run_wind`, as an array of one record."""
    state = np.zeros(1, _STATE)
    state["filters"] = state["lagged_wind"] = state["flow"] = np.nan
    state["measured_s"] = state["finder"]["stepped_s"] = state["side_force"]["stepped_s"] = -np.inf
    state["side_force"]["sigma_deg"], state["side_force"]["corrected_s"] = np.nan, -np.inf
    return state


@inline_kernel
def _wind_at(state: Any, then_s: float, flow: Vector) -> Vector:
    q, velocity = recall(state.line, then_s)
    return subtract(velocity, rotate(q, flow))


@inline_kernel
def _store_wind(out: Array, row: int, wind: Vector) -> None:
    store_vector(out, row, _WIND, wind)
    out[row, _WIND_SPEED] = math.sqrt(wind[0] ** 2 + wind[1] ** 2)
    from_deg = 180.0 + math.degrees(math.atan2(wind[1], wind[0]))
    out[row, _WIND_FROM] = 0.0 if from_deg == 360.0 else from_deg


@inline_kernel
def _estimate_row(
    state: Any,
    q: Quaternion,
    velocity: Vector,
    shift: Vector,
    cutoff_hz: float,
    rows: Rows,
    out: Array,
    row: int,
) -> int:
    """With no vane. Returns the row's status."""
    wind, sigma_deg = as_vector(state.side_force.state), state.side_force.sigma_deg
    if math.isnan(velocity[0] + q[0] + sigma_deg):
        return STALE_NAVIGATION if math.isnan(velocity[0] + q[0]) else NOT_FLYING
    flow = unrotate(q, subtract(velocity, wind))
    set_vector(state.flow, flow)
    beta, push = math.asin(flow[1] / length(flow)), state.side_force.push_per_accel * rows.imu[row, ACCEL_Y]
    out[row, _BETA_FB] = math.degrees(gusts.feel(state.side_force.gusts, rows.dt[row], cutoff_hz, beta, push))
    out[row, _ALPHA_FB], out[row, _SIGMA] = math.degrees(math.atan2(flow[2], flow[0])), sigma_deg
    _store_wind(out, row, subtract(wind, shift))
    return ESTIMATED


@kernel
def _take_sample(
    state: Any, t: float, probe: Vector, q: Quaternion, velocity: Vector, settings: Settings
) -> None:
    """`probe` is true airspeed, α and β. The wind is the inertial velocity less the air velocity."""
    step_s, state.measured_s = t - state.measured_s, t
    restart, gain = step_s > _OLDEST_AIR_S, butterworth_gain(settings.cutoff_hz, step_s)
    airspeed, alpha, beta = probe
    flow = air_velocity(airspeed, alpha, beta)
    set_vector(state.flow, flow)
    wind = subtract(velocity, rotate(q, flow))
    then_s = t - (state.finder.latency_s if settings.find_latency else settings.latency_s)
    aligned_wind = _wind_at(state, then_s, flow)
    if settings.find_latency and t - state.finder.stepped_s >= latency.STEP_S:
        latency.refine(state.finder, t, aligned_wind, _wind_at(state, then_s - latency.NUDGE_S, flow))
    for channel, value in enumerate((beta, alpha, *wind, *aligned_wind)):
        butterworth_step(state.filters, channel, value, gain, restart)
    lag = lag_gain(1.0 / (math.tau * settings.time_constant_s), step_s)
    for axis in range(3):
        if restart or math.isnan(state.lagged_wind[axis]):
            state.lagged_wind[axis] = wind[axis]
        state.lagged_wind[axis] += lag * (wind[axis] - state.lagged_wind[axis])


@kernel
def _beta_deg(wing: Vector, flow: Vector) -> float:
    """The sideslip of an air velocity, where `wing` is the body's y axis in the same frame."""
    return math.degrees(math.asin(dot(wing, flow) / length(flow)))


@inline_kernel
def _measured_row(
    state: Any, q: Quaternion, velocity: Vector, shift: Vector, method: int, out: Array, row: int
) -> None:
    """With a vane: each method's β, then the β, α and wind of the chosen one."""
    wind_b1 = as_vector(state.lagged_wind)
    wind_b2 = vector_at(state.filters, BUTTERWORTH_OUTPUT, _WIND_CHANNEL)
    wind_aligned = vector_at(state.filters, BUTTERWORTH_OUTPUT, _ALIGNED_CHANNEL)
    wing = rotate(q, (0.0, 1.0, 0.0))
    betas = (
        math.degrees(state.filters[BUTTERWORTH_OUTPUT, _BETA_CHANNEL]),
        _beta_deg(wing, subtract(velocity, wind_b1)),
        _beta_deg(wing, subtract(velocity, wind_b2)),
        _beta_deg(wing, subtract(velocity, wind_aligned)),
    )
    out[row, _BETA_A], out[row, _BETA_B1], out[row, _BETA_B2], out[row, _BETA_ALIGNED] = betas
    wind = wind_b1 if method == _B1 else wind_aligned if method == _ALIGNED else wind_b2
    forward, _, down = unrotate(q, subtract(velocity, wind))
    alpha = state.filters[BUTTERWORTH_OUTPUT, _ALPHA_CHANNEL]
    if method != _A and not math.isnan(alpha):
        alpha = math.atan2(down, forward)
    out[row, _BETA_FB], out[row, _ALPHA_FB] = betas[method], math.degrees(alpha)
    _store_wind(out, row, _UNKNOWN if math.isnan(forward) else subtract(wind, shift))


@kernel
def run_wind(
    rows: Rows, air: Side, fixes: Fixes, settings: Settings, navigations: Any, states: Any, out: Array
) -> None:
    t, probes, navigation, state = rows.t, air.values, navigations[0], states[0]
    current, airspeed, beta_m_deg = 0, probes[0, EAS], math.degrees(probes[0, BETA])
    for row in range(len(t)):
        q, velocity = carry(navigation, rows, row, fixes, state.flow)
        shift, vaneless = as_vector(navigation.shift), state.measured_s == -math.inf
        if current < air.latest[row] or is_due(state.line, t[row]):
            remember(state.line, t[row], q, velocity)
        if vaneless:
            side_force.add_row(state.side_force, q, velocity, rows.imu[row, ACCEL_Y])
        while current < air.latest[row]:
            current += 1
            airspeed, beta_m_deg = probes[current, EAS], math.degrees(probes[current, BETA])
            if probes[current, NEW_BETA] and t[row] - air.t[current] <= _OLDEST_AIR_S:
                usable, vaneless = math.nan if airspeed < settings.minimum_airspeed else 1.0, False
                probe = scale((probes[current, TAS], probes[current, ALPHA], probes[current, BETA]), usable)
                _take_sample(state, air.t[current], probe, q, velocity, settings)
            elif (
                vaneless
                and probes[current, NEW_AIRSPEED]
                and t[row] - state.side_force.stepped_s >= side_force.STEP_S
            ):
                tas = probes[current, TAS] if airspeed >= settings.least_wing_speed else math.nan
                side_force.step(state.side_force, t[row], q, velocity, shift, airspeed, tas)

        blank_row(out, row)
        if airspeed < settings.minimum_airspeed:
            status = TOO_SLOW
        elif vaneless:
            fresh = t[row] - state.side_force.stepped_s <= _OLDEST_AIR_S
            status = (
                _estimate_row(state, q, velocity, shift, settings.cutoff_hz, rows, out, row)
                if fresh
                else NO_AIRSPEED
            )
        elif t[row] - state.measured_s > _OLDEST_AIR_S:
            status = NO_BETA
        else:
            out[row, _BETA_M] = beta_m_deg
            out[row, _LATENCY] = state.finder.latency_s if settings.find_latency else settings.latency_s
            _measured_row(state, q, velocity, shift, settings.method, out, row)
            obstacle = NO_AIRSPEED if math.isnan(airspeed) else STALE_NAVIGATION
            status = obstacle if math.isnan(out[row, _BETA_FB]) else RUNNING
        if status == ESTIMATED or not math.isnan(out[row, _LATENCY]):  # Other rows stay empty.
            trusted = not (is_doubted(navigation, fixes, row) or out[row, _SIGMA] > _TRUSTED_SIGMA_DEG)
            trusted &= not vaneless or t[row] - state.side_force.started_s > _SETTLING_S
            out[row, _TRUSTED] = trusted
            out[row, _ALPHA_TRUSTED] = trusted and (not vaneless or gusts.is_calm(state.side_force.gusts))
        if not math.isnan(out[row, _WIND]):
            state.attitude = (
                OURS if navigation.own else POOR_ONBOARD if is_doubted(navigation, fixes, row) else ONBOARD
            )
            state.seconds_by_attitude[state.attitude] += rows.dt[row]
        state.seconds_by_status[status] += rows.dt[row]
        state.status = status
