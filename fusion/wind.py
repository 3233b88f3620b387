"""The filters behind the sideslip methods, and the angles that come of them."""

import math
from typing import Any

import numpy as np

from fusion.aided.runner import BIAS_COLUMN
from fusion.aligner import Side
from fusion.delay_line import DELAY_LINE, recall, remember
from fusion.filters import BUTTERWORTH_STATES, butterworth_gain, butterworth_settle, butterworth_step
from fusion.frames import (
    Quaternion,
    Vector,
    air_velocity,
    arcsine,
    as_vector,
    dot,
    quaternion_at,
    rotate,
    scale,
    set_vector,
    store_vector,
    subtract,
    unrotate,
    vector_at,
)
from fusion.intake import ALPHA, BETA, EAS, NEW_BETA, TAS
from fusion.kernels import inline_kernel, kernel
from fusion.navigation import carry
from fusion.samples import Array

METHODS = ("a", "b1", "b2", "aligned")
_A, _B1, _B2, _ALIGNED = range(4)

# Why a row has no β_FB.
RUNNING, NO_BETA, NO_AIRSPEED, TOO_SLOW, STALE_NAVIGATION = range(5)

_OLDEST_AIR_S = 1.0

# The Butterworth's channels. Each wind takes three: north, east and down.
_BETA_CHANNEL, _ALPHA_CHANNEL, _WIND_CHANNEL, _ALIGNED_CHANNEL, _CHANNELS = 0, 1, 2, 5, 8
_OUTPUT = 3  # The state that is the filter's output.

_STATE = np.dtype(
    [
        ("filters", "f8", (_CHANNELS, BUTTERWORTH_STATES)),
        ("lagged_wind", "f8", (3,)),
        ("flow", "f8", (3,)),  # The last measured air velocity, in body axes.
        ("measured_s", "f8"),
        ("status", "i8"),
        ("seconds_by_status", "f8", (5,)),
        ("line", DELAY_LINE),  # Of the attitude and the inertial velocity.
    ],
    align=True,
)


def new_wind_state() -> Any:
    """The state for `run_wind`, as an array of one record."""
    state = np.zeros(1, _STATE)
    state["filters"] = state["lagged_wind"] = state["flow"] = np.nan
    state["measured_s"] = -np.inf
    return state


@inline_kernel
def _smooth(filters: Array, channel: int, value: float, gain: float, restart: bool) -> None:
    """NaN empties the filter, and the next value then starts it settled."""
    if restart or math.isnan(filters[channel, _OUTPUT]):
        butterworth_settle(filters, channel, value)
    else:
        butterworth_step(filters, channel, value, gain)


@kernel
def _take_sample(
    state: Any,
    t: float,
    probe: Vector,
    q: Quaternion,
    velocity: Vector,
    cutoff_hz: float,
    time_constant_s: float,
    latency_s: float,
) -> None:
    """`probe` is true airspeed, α and β. The wind is the inertial velocity less the air velocity."""
    step_s, state.measured_s = t - state.measured_s, t
    restart, gain = step_s > _OLDEST_AIR_S, butterworth_gain(cutoff_hz, step_s)
    flow = air_velocity(probe[0], probe[1], probe[2])
    set_vector(state.flow, flow)
    wind = subtract(velocity, rotate(q, flow))
    q_then, velocity_then = recall(state.line, t - latency_s)
    aligned_wind = subtract(velocity_then, rotate(q_then, flow))
    for channel, value in enumerate((probe[2], probe[1], *wind, *aligned_wind)):
        _smooth(state.filters, channel, value, gain, restart)
    lag = -math.expm1(-step_s / time_constant_s)
    for axis in range(3):
        if restart or math.isnan(state.lagged_wind[axis]):
            state.lagged_wind[axis] = wind[axis]
        state.lagged_wind[axis] += lag * (wind[axis] - state.lagged_wind[axis])


@kernel
def _filtered_wind(filters: Array, channel: int) -> Vector:
    return filters[channel, _OUTPUT], filters[channel + 1, _OUTPUT], filters[channel + 2, _OUTPUT]


@inline_kernel
def _sideslip_deg(wing: Vector, velocity: Vector, wind: Vector) -> float:
    """`wing` is the body's y axis in the world."""
    flow = subtract(velocity, wind)
    return math.degrees(arcsine(dot(wing, flow) / math.sqrt(dot(flow, flow))))


@inline_kernel
def _write_angles(
    state: Any, q: Quaternion, velocity: Vector, shift: Vector, method: int, out: Array, row: int
) -> None:
    """Every output but β_m, in the order in which the estimator declares them."""
    wind_b1, wind_b2 = as_vector(state.lagged_wind), _filtered_wind(state.filters, _WIND_CHANNEL)
    wind_aligned, wing = _filtered_wind(state.filters, _ALIGNED_CHANNEL), rotate(q, (0.0, 1.0, 0.0))
    betas = (
        math.degrees(state.filters[_BETA_CHANNEL, _OUTPUT]),
        _sideslip_deg(wing, velocity, wind_b1),
        _sideslip_deg(wing, velocity, wind_b2),
        _sideslip_deg(wing, velocity, wind_aligned),
    )
    wind = wind_b1 if method == _B1 else wind_aligned if method == _ALIGNED else wind_b2
    forward, _, down = body = unrotate(q, subtract(velocity, wind))
    alpha = state.filters[_ALPHA_CHANNEL, _OUTPUT]
    if method != _A and not math.isnan(alpha):
        usual = forward > abs(down)
        alpha = arcsine(down / math.sqrt(forward**2 + down**2)) if usual else math.atan2(down, forward)
    out[row, 1], out[row, 2], out[row, 3], out[row, 9] = betas
    out[row, 4], out[row, 5] = betas[method], math.degrees(alpha)
    store_vector(out, row, 6, body if math.isnan(forward) else subtract(wind, shift))


@kernel
def run_wind(
    t: Array,
    dt: Array,
    imu: Array,
    own_attitude: Array,
    sides: tuple[Side, Side, Side],
    settings: tuple[float, float, float, float, float, int],
    navigations: Any,
    states: Any,
    out: Array,
) -> None:
    cutoff_hz, time_constant_s, minimum_airspeed, latency_s, velocity_latency_s, method = settings
    (air_s, air, latest), (onboard_s, onboard, latest_onboard), (fixes_s, fixes, latest_fix) = sides
    navigation, state, current = navigations[0], states[0], 0
    for row in range(len(t)):
        fix, attitude = latest_fix[row], latest_onboard[row]
        q, velocity = carry(
            navigation,
            t[row],
            dt[row],
            (vector_at(imu, row, 0), vector_at(imu, row, 3)),
            quaternion_at(own_attitude, row, 0),
            scale(vector_at(own_attitude, row, BIAS_COLUMN), math.radians(1.0)),
            as_vector(state.flow),
            onboard_s[attitude],
            quaternion_at(onboard, attitude, 0),
            fixes_s[fix],
            vector_at(fixes, fix, 0),
            velocity_latency_s,
        )
        remember(state.line, t[row], q, velocity)
        for sample in range(current + 1, latest[row] + 1):
            if air[sample, NEW_BETA] and t[row] - air_s[sample] <= _OLDEST_AIR_S:
                usable = math.nan if air[sample, EAS] < minimum_airspeed else 1.0
                probe = scale((air[sample, TAS], air[sample, ALPHA], air[sample, BETA]), usable)
                _take_sample(state, air_s[sample], probe, q, velocity, cutoff_hz, time_constant_s, latency_s)
        current = latest[row]

        airspeed, status = air[current, EAS], RUNNING
        if airspeed < minimum_airspeed or t[row] - state.measured_s > _OLDEST_AIR_S:
            status = TOO_SLOW if airspeed < minimum_airspeed else NO_BETA
            for column in range(out.shape[1]):
                out[row, column] = math.nan
        else:
            out[row, 0] = math.degrees(air[current, BETA])
            _write_angles(state, q, velocity, as_vector(navigation.shift), method, out, row)
            if math.isnan(out[row, 4]):
                status = NO_AIRSPEED if math.isnan(airspeed) else STALE_NAVIGATION
        state.status = status
        state.seconds_by_status[status] += dt[row]
