"""Sideslip compensated by inertial velocity (Yanagihara, Nagayasu and Motoda, NAL TR-1305).

Method A low-passes the measured angle, and lags. The B methods low-pass the wind in the world frame
instead, where it changes slowly, and take the quick motion from the inertial velocity. Our
aligned method is B2 with the late air data set against the inertial state of their own moment.
"""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from fusion.aided.runner import BIAS_COLUMN
from fusion.aligner import Block, Side
from fusion.declarations import Parameter, Signal
from fusion.delay_line import DELAY_LINE, LONGEST_DELAY_S, recall, remember
from fusion.estimator import Estimator, absent
from fusion.filters import BUTTERWORTH_STATES, butterworth_gain, butterworth_settle, butterworth_step
from fusion.frames import (
    Vector,
    air_velocity,
    arcsine,
    as_vector,
    dot,
    quaternion_at,
    rotate,
    scale,
    store_vector,
    subtract,
    unrotate,
    vector_at,
)
from fusion.intake import ALPHA, BETA, EAS, NEW_BETA, TAS
from fusion.kernels import inline_kernel, kernel
from fusion.navigation import carry, new_navigation
from fusion.samples import STREAM_COLUMNS, Array

METHODS = ("a", "b1", "b2", "aligned")
_A, _B1, _B2, _ALIGNED = range(4)
_OLDEST_AIR_S = 1.0

# Why a row has no β_FB.
_RUNNING, _NO_BETA, _NO_AIRSPEED, _TOO_SLOW, _STALE_NAVIGATION = range(5)
_PAUSES = {
    _NO_BETA: "no fresh measured β",
    _NO_AIRSPEED: "no fresh airspeed",
    _TOO_SLOW: "the airspeed is below sideslip.minimum_airspeed",
    _STALE_NAVIGATION: "the navigation is stale",
}

# The Butterworth's channels. Each wind takes three: north, east and down.
_BETA_CHANNEL, _ALPHA_CHANNEL, _WIND_CHANNEL, _ALIGNED_CHANNEL, _CHANNELS = 0, 1, 2, 5, 8
_OUTPUT = 3  # The state that is the filter's output.


@inline_kernel
def _sideslip_deg(wing: Vector, velocity: Vector, wind: Vector) -> float:
    """`wing` is the body's y axis in the world."""
    flow = subtract(velocity, wind)
    return math.degrees(arcsine(dot(wing, flow) / math.sqrt(dot(flow, flow))))


@kernel
def _smooth(filters: Array, channel: int, value: float, gain: float, restart: bool) -> None:
    """NaN empties the filter, and the next value then starts it settled."""
    if restart or math.isnan(filters[channel, _OUTPUT]):
        butterworth_settle(filters, channel, value)
    else:
        butterworth_step(filters, channel, value, gain)


@kernel
def _filtered_wind(filters: Array, channel: int) -> Vector:
    return filters[channel, _OUTPUT], filters[channel + 1, _OUTPUT], filters[channel + 2, _OUTPUT]


@kernel
def _run(
    t: Array,
    dt: Array,
    imu: Array,
    own_attitude: Array,
    sides: tuple[Side, Side, Side],
    settings: tuple[float, float, float, float, float, int],
    navigation: Any,
    lines: Any,
    filters: Array,
    lagged_wind: Array,
    state: Array,
    paused_s: Array,
    out: Array,
) -> None:
    cutoff_hz, time_constant_s, minimum_airspeed, latency_s, velocity_latency_s, method = settings
    (air_s, air, latest), (onboard_s, onboard, latest_onboard), (fixes_s, fixes, latest_fix) = sides
    measured_s, status = state[0], int(state[1])
    flow = (state[2], state[3], state[4])
    current = 0
    for row in range(len(t)):
        fix, attitude = latest_fix[row], latest_onboard[row]
        q, velocity = carry(
            navigation[0],
            t[row],
            dt[row],
            (vector_at(imu, row, 0), vector_at(imu, row, 3)),
            quaternion_at(own_attitude, row, 0),
            scale(vector_at(own_attitude, row, BIAS_COLUMN), math.radians(1.0)),
            flow,
            onboard_s[attitude],
            quaternion_at(onboard, attitude, 0),
            fixes_s[fix],
            vector_at(fixes, fix, 0),
            velocity_latency_s,
        )
        remember(lines[0], t[row], q, velocity)
        for sample in range(current + 1, latest[row] + 1):
            if air[sample, NEW_BETA] == 0.0 or t[row] - air_s[sample] > _OLDEST_AIR_S:
                continue
            step, measured_s = air_s[sample] - measured_s, air_s[sample]
            restart = step > _OLDEST_AIR_S
            usable = math.nan if air[sample, EAS] < minimum_airspeed else 1.0
            gain = butterworth_gain(cutoff_hz, step)
            _smooth(filters, _BETA_CHANNEL, usable * air[sample, BETA], gain, restart)
            _smooth(filters, _ALPHA_CHANNEL, usable * air[sample, ALPHA], gain, restart)
            flow = air_velocity(usable * air[sample, TAS], air[sample, ALPHA], air[sample, BETA])
            wind = subtract(velocity, rotate(q, flow))
            q_then, velocity_then = recall(lines[0], measured_s - latency_s)
            aligned_wind = subtract(velocity_then, rotate(q_then, flow))
            lag = -math.expm1(-step / time_constant_s)
            for axis in range(3):
                _smooth(filters, _WIND_CHANNEL + axis, wind[axis], gain, restart)
                _smooth(filters, _ALIGNED_CHANNEL + axis, aligned_wind[axis], gain, restart)
                if restart or math.isnan(lagged_wind[0, axis]):
                    lagged_wind[0, axis] = wind[axis]
                lagged_wind[0, axis] += lag * (wind[axis] - lagged_wind[0, axis])
        current = latest[row]

        if t[row] - measured_s > _OLDEST_AIR_S or air[current, EAS] < minimum_airspeed:
            status = _TOO_SLOW if air[current, EAS] < minimum_airspeed else _NO_BETA
            for column in range(out.shape[1]):
                out[row, column] = math.nan
        else:
            wind_b1, wind_b2 = vector_at(lagged_wind, 0, 0), _filtered_wind(filters, _WIND_CHANNEL)
            wind_aligned = _filtered_wind(filters, _ALIGNED_CHANNEL)
            wing = rotate(q, (0.0, 1.0, 0.0))
            out[row, 0] = math.degrees(air[current, BETA])
            out[row, 1] = math.degrees(filters[_BETA_CHANNEL, _OUTPUT])
            out[row, 2] = _sideslip_deg(wing, velocity, wind_b1)
            out[row, 3] = _sideslip_deg(wing, velocity, wind_b2)
            out[row, 9] = _sideslip_deg(wing, velocity, wind_aligned)
            wind = wind_b1 if method == _B1 else wind_aligned if method == _ALIGNED else wind_b2
            body = unrotate(q, subtract(velocity, wind))
            out[row, 4] = out[row, 9 if method == _ALIGNED else 1 + method]
            alpha = filters[_ALPHA_CHANNEL, _OUTPUT]
            if method != _A and not math.isnan(alpha):
                forward = body[0] > abs(body[2])
                alpha = (
                    arcsine(body[2] / math.sqrt(body[0] ** 2 + body[2] ** 2))
                    if forward
                    else math.atan2(body[2], body[0])
                )
            out[row, 5] = math.degrees(alpha)
            store_vector(
                out, row, 6, body if math.isnan(body[0]) else subtract(wind, as_vector(navigation[0].shift))
            )
            status = _RUNNING
            if math.isnan(out[row, 4]):
                status = _NO_AIRSPEED if math.isnan(air[current, EAS]) else _STALE_NAVIGATION
        paused_s[status] += dt[row]
    state[0], state[1] = measured_s, status
    state[2], state[3], state[4] = flow


class Sideslip(Estimator):
    name = "sideslip"
    title = "Sideslip"
    parameters = (
        Parameter(
            "sideslip.cutoff",
            "Butterworth cutoff",
            2.0,
            "The cutoff of the 4th-order Butterworth. Keep it well below the boom's ringing.",
            unit="Hz",
            minimum=0.02,
            maximum=40.0,
            logarithmic=True,
        ),
        Parameter(
            "sideslip.time_constant",
            "B1 time constant",
            2.0,
            "The lag with which method B1 follows the wind.",
            unit="s",
            minimum=0.01,
            maximum=100.0,
            logarithmic=True,
        ),
        Parameter(
            "sideslip.latency",
            "Air-data latency",
            0.0,
            "How late the air data are: dead time and lag together. `gyrodeck tune` finds it.",
            unit="s",
            minimum=0.0,
            maximum=LONGEST_DELAY_S,
        ),
        Parameter(
            "sideslip.method",
            "Method",
            "aligned",
            "The method behind β_FB, α_FB and the wind.",
            choices=METHODS,
        ),
        Parameter(
            "sideslip.minimum_airspeed",
            "Least airspeed",
            3.0,
            "Below this airspeed a vane or probe means nothing, so nothing is put out.",
            unit="m/s",
            minimum=0.1,
            maximum=50.0,
        ),
    )
    borrows = ("attitude.velocity_latency",)
    streams = ("air", "velocity", "onboard")
    upstream = ("attitude",)
    outputs = (
        Signal("beta_m_deg", "β_m", "°"),
        Signal("beta_a_deg", "β A", "°"),
        Signal("beta_b1_deg", "β B1", "°"),
        Signal("beta_b2_deg", "β B2", "°"),
        Signal("beta_fb_deg", "β_FB", "°"),
        Signal("alpha_fb_deg", "α_FB", "°"),
        Signal("wind_n", "wind north", "m/s"),
        Signal("wind_e", "wind east", "m/s"),
        Signal("wind_d", "wind down", "m/s"),
        Signal("beta_aligned_deg", "β aligned", "°", optional=True),
    )

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._navigation = new_navigation()
        self._line = np.zeros(1, DELAY_LINE)
        self._filters = np.full((_CHANNELS, BUTTERWORTH_STATES), np.nan)
        self._lagged_wind = np.full((1, 3), np.nan)
        self._state = np.array([-np.inf, _RUNNING, np.nan, np.nan, np.nan])
        self._paused_s = np.zeros(1 + len(_PAUSES))

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        settings = (
            self.settings["sideslip.cutoff"],
            self.settings["sideslip.time_constant"],
            self.settings["sideslip.minimum_airspeed"],
            self.settings["sideslip.latency"],
            self.settings["attitude.velocity_latency"],
            METHODS.index(self.settings["sideslip.method"]),
        )
        sides = (block.side["air"].arrays, block.side["onboard"].arrays, block.side["velocity"].arrays)
        _run(
            block.t,
            block.dt,
            block.imu,
            upstream["attitude"],
            sides,
            settings,
            *(
                self._navigation,
                self._line,
                self._filters,
                self._lagged_wind,
                self._state,
                self._paused_s,
                out,
            ),
        )

    def lacks(self, columns: Set[str]) -> list[str]:
        return ["beta", *self._lacking_for_wind(columns)] if "beta" not in columns else []

    def remarks(self, columns: Set[str], *, whole: bool) -> list[str]:
        remarks = []
        missing = self._lacking_for_wind(columns)
        if missing:
            remarks.append(f"Only β_m and method A run: the others need {', '.join(missing)}.")
        else:
            if absent(columns, "pressure", "temperature"):
                remarks.append("With no pressure and temperature, true airspeed is taken to equal EAS.")
            if "alpha" not in columns:
                remarks.append("With no measured α, it is taken as zero and α_FB is left empty.")
        for status, reason in _PAUSES.items():
            if missing and status in (_NO_AIRSPEED, _STALE_NAVIGATION):
                continue
            if whole and self._paused_s[status] >= 0.5:
                remarks.append(f"No β_FB for {self._paused_s[status]:.1f} s: {reason}.")
            elif not whole and self._state[1] == status:
                remarks.append(f"No β_FB now: {reason}.")
        return remarks

    @staticmethod
    def _lacking_for_wind(columns: Set[str]) -> list[str]:
        attitude = (
            absent(columns, *STREAM_COLUMNS["onboard"]) if absent(columns, *STREAM_COLUMNS["imu"]) else []
        )
        return absent(columns, "eas", *STREAM_COLUMNS["velocity"]) + attitude
