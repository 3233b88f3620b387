"""The filters behind the sideslip methods, and the angles that come of them."""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ALPHA, BETA, EAS, NEW_BETA, TAS, Rows, Side
from fusion.estimators.sideslip.flow_angles import LANES, alpha_deg, beta_deg, put, solve
from fusion.estimators.sideslip.navigation import Fixes, carry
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
    rotate,
    scale,
    set_vector,
    store_vector,
    subtract,
    vector_at,
)
from fusion.samples import Array

METHODS = ("a", "b1", "b2", "aligned")
_A, _B1, _B2, _ALIGNED = range(4)

# The columns of the output. The wind takes three.
_BETA_M, _BETA_A, _BETA_B1, _BETA_B2, _BETA_FB, _ALPHA_FB, _WIND, _BETA_ALIGNED = 0, 1, 2, 3, 4, 5, 6, 9

# Why a row has no β_FB.
RUNNING, NO_BETA, NO_AIRSPEED, TOO_SLOW, STALE_NAVIGATION = range(5)

_OLDEST_AIR_S = 1.0

# The Butterworth's channels. Each wind takes three: north, east and down.
_BETA_CHANNEL, _ALPHA_CHANNEL, _WIND_CHANNEL, _ALIGNED_CHANNEL, _CHANNELS = 0, 1, 2, 5, 8

_STATE = np.dtype(
    [
        ("filters", "f8", (BUTTERWORTH_STATES, _CHANNELS)),
        ("lagged_wind", "f8", (3,)),
        ("flow", "f8", (3,)),  # The last measured air velocity, in body axes.
        ("measured_s", "f8"),
        ("status", "i8"),
        ("seconds_by_status", "f8", (5,)),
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


def new_wind_state() -> Any:
    """The state for `run_wind`, as an array of one record."""
    state = np.zeros(1, _STATE)
    state["filters"] = state["lagged_wind"] = state["flow"] = np.nan
    state["measured_s"] = -np.inf
    return state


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
    q_then, velocity_then = recall(state.line, t - settings.latency_s)
    aligned_wind = subtract(velocity_then, rotate(q_then, flow))
    for channel, value in enumerate((beta, alpha, *wind, *aligned_wind)):
        butterworth_step(state.filters, channel, value, gain, restart)
    lag = lag_gain(1.0 / (math.tau * settings.time_constant_s), step_s)
    for axis in range(3):
        if restart or math.isnan(state.lagged_wind[axis]):
            state.lagged_wind[axis] = wind[axis]
        state.lagged_wind[axis] += lag * (wind[axis] - state.lagged_wind[axis])


@inline_kernel
def _begin_row(
    state: Any, q: Quaternion, velocity: Vector, shift: Vector, method: int, batch: Any, out: Array, row: int
) -> None:
    """Write method A's angles and the wind. The rest join the batch."""
    wind_b1 = as_vector(state.lagged_wind)
    wind_b2 = vector_at(state.filters, BUTTERWORTH_OUTPUT, _WIND_CHANNEL)
    wind_aligned = vector_at(state.filters, BUTTERWORTH_OUTPUT, _ALIGNED_CHANNEL)
    flows = subtract(velocity, wind_b1), subtract(velocity, wind_b2), subtract(velocity, wind_aligned)
    put(batch, row & (LANES - 1), q, flows)
    wind = wind_b1 if method == _B1 else wind_aligned if method == _ALIGNED else wind_b2
    out[row, _BETA_A] = out[row, _BETA_FB] = math.degrees(state.filters[BUTTERWORTH_OUTPUT, _BETA_CHANNEL])
    out[row, _ALPHA_FB] = math.degrees(state.filters[BUTTERWORTH_OUTPUT, _ALPHA_CHANNEL])
    store_vector(out, row, _WIND, subtract(wind, shift))


@kernel
def _finish_rows(state: Any, batch: Any, method: int, dt: Array, out: Array) -> None:
    """A lane's status comes as the reason that it would have for giving no β_FB."""
    solve(batch, (_B2 if method == _A else method) - _B1)
    for row in range(len(out)):
        status = batch.status[row]
        if status in (NO_BETA, TOO_SLOW):
            blank_row(out, row)
        else:
            b1, b2, aligned = beta_deg(batch, 0, row), beta_deg(batch, 1, row), beta_deg(batch, 2, row)
            out[row, _BETA_B1], out[row, _BETA_B2], out[row, _BETA_ALIGNED] = b1, b2, aligned
            if method != _A:
                out[row, _BETA_FB] = b1 if method == _B1 else aligned if method == _ALIGNED else b2
                if not math.isnan(out[row, _ALPHA_FB]):
                    out[row, _ALPHA_FB] = alpha_deg(batch, row)
            if math.isnan(batch.forward[row]):
                store_vector(out, row, _WIND, (math.nan, math.nan, math.nan))
            if not math.isnan(out[row, _BETA_FB]):
                status = RUNNING
        if status != RUNNING:
            state.seconds_by_status[status] += dt[row]
        state.status = status


@kernel
def run_wind(
    rows: Rows,
    air: Side,
    fixes: Fixes,
    settings: Settings,
    navigations: Any,
    states: Any,
    batches: Any,
    out: Array,
) -> None:
    t, probes, method = rows.t, air.values, settings.method
    navigation, state, batch = navigations[0], states[0], batches[0]
    current, airspeed, beta_m_deg = 0, probes[0, EAS], math.degrees(probes[0, BETA])
    for row in range(len(t)):
        q, velocity = carry(navigation, rows, row, fixes, state.flow)
        if current < air.latest[row] or is_due(state.line, t[row]):
            remember(state.line, t[row], q, velocity)
        while current < air.latest[row]:
            current += 1
            airspeed, beta_m_deg = probes[current, EAS], math.degrees(probes[current, BETA])
            if probes[current, NEW_BETA] and t[row] - air.t[current] <= _OLDEST_AIR_S:
                usable = math.nan if airspeed < settings.minimum_airspeed else 1.0
                probe = scale((probes[current, TAS], probes[current, ALPHA], probes[current, BETA]), usable)
                _take_sample(state, air.t[current], probe, q, velocity, settings)

        lane, too_slow = row & (LANES - 1), airspeed < settings.minimum_airspeed
        if too_slow or t[row] - state.measured_s > _OLDEST_AIR_S:
            batch.status[lane] = TOO_SLOW if too_slow else NO_BETA
        else:
            batch.status[lane] = NO_AIRSPEED if math.isnan(airspeed) else STALE_NAVIGATION
            out[row, _BETA_M] = beta_m_deg
            _begin_row(state, q, velocity, as_vector(navigation.shift), method, batch, out, row)
        if lane == LANES - 1 or row == len(t) - 1:
            _finish_rows(state, batch, method, rows.dt[row - lane : row + 1], out[row - lane : row + 1])
