"""A stand-in for the glider of NAL TR-1305, whose aerodynamic model is unpublished.

The probe, the boom, the rudder actuator, the airspeed and the winds are the report's. The lateral-directional
derivatives and the path are ours. The height is prescribed: down to 20 ft in 50 s, and towed up again.
"""

import math

from drivers.vehicles.air import BOOM_DAMPING, BOOM_HZ, Boom, Probe, atmosphere
from drivers.vehicles.motion import STEP_S, Moment, Resampler
from drivers.vehicles.sensors import AIR_RATE_HZ, Flight, Sensors, Signals
from drivers.vehicles.winds import Crosswind, Wind, calm
from fusion.maths.frames import GRAVITY, Vector
from fusion.samples import Array

EAS = 46.3  # m/s
DESCENT_S = 50.0
BETA_GAIN = 10.0  # The derivatives were chosen for the loop rudder = BETA_GAIN β.
RUDDER_LIMIT = math.radians(30)

_TOP_M, _BOTTOM_M = 500.0, 6.096
_TRIM_ALPHA = math.radians(5)
# Accelerations per radian or per rad/s. A positive rudder yaws the nose to the right.
_Y_BETA = -7.0
_L_BETA, _L_P, _L_R = -4.0, -4.0, 0.6
_N_BETA, _N_R, _N_RUDDER = 2.0, -0.75, 0.22
# An autopilot levels the wings, and banks gently to keep the nose north.
_L_BANK, _BANK_PER_HEADING = -6.0, -0.4
_SPEED_LAG_S = 1.5


class Rudder:
    """The actuator: second order (72.4 rad/s, damping 0.7), then 0.2° of hysteresis."""

    def __init__(self) -> None:
        self._shaft = self._rate = self.angle = 0.0

    def step(self, command: float) -> float:
        omega, damping, play = 72.4, 0.7, math.radians(0.1)
        error = min(max(command, -RUDDER_LIMIT), RUDDER_LIMIT) - self._shaft
        # The trapezoidal rule, solved for the mean rate over the step.
        half = omega * STEP_S / 2
        mean_rate = (self._rate + half * omega * error) / (1 + 2 * damping * half + half * half)
        self._rate = 2 * mean_rate - self._rate
        self._shaft += mean_rate * STEP_S
        self.angle = min(max(self.angle, self._shaft - play), self._shaft + play)
        return self.angle


def _path(t: float) -> tuple[float, float, float, float, float]:
    """Height, sink rate and its derivative, pitch and its derivative."""
    omega, half = math.pi / DESCENT_S, (_TOP_M - _BOTTOM_M) / 2
    sink, sink_rate = half * omega * math.sin(omega * t), half * omega * omega * math.cos(omega * t)
    pitch, pitch_rate = _TRIM_ALPHA - math.asin(sink / EAS), -sink_rate / math.sqrt(EAS * EAS - sink * sink)
    return _BOTTOM_M + half * (1 + math.cos(omega * t)), sink, sink_rate, pitch, pitch_rate


def _tilt(level: Vector, roll: float, pitch: float) -> Vector:
    """From forward-right-down axes that are level to the body's."""
    forward, right, down = level
    below = forward * math.sin(pitch) + down * math.cos(pitch)
    return (
        forward * math.cos(pitch) - down * math.sin(pitch),
        right * math.cos(roll) + below * math.sin(roll),
        below * math.cos(roll) - right * math.sin(roll),
    )


class Glider:
    """The stand-in, released in trim and drifting with the wind. It moves in steps of `STEP_S`."""

    def __init__(self, wind: Wind = calm, boom_damping: float = BOOM_DAMPING) -> None:
        self.rudder = Rudder()
        self._wind = wind
        self._boom = Boom(STEP_S, boom_damping)
        self._probes = Probe(STEP_S), Probe(STEP_S), Probe(STEP_S)
        self._steps = 0
        airspeed = EAS / atmosphere(_TOP_M)[2]
        north, east = wind(0.0, _TOP_M, airspeed)
        self._state = [airspeed + north, east, 0.0, 0.0, 0.0, 0.0]
        self._last_slopes: tuple[float, ...] = (0.0,) * 6

    @property
    def t(self) -> float:
        return self._steps * STEP_S

    def step(self, rudder_command: float) -> Moment:
        """The present moment; then the rudder command (rad) acts for one step."""
        t, rudder = self.t, self.rudder.angle
        north, east, roll, yaw, p, r = self._state
        height_m, sink, sink_rate, pitch, pitch_rate = _path(t)
        pressure, temperature, eas_ratio = atmosphere(height_m)
        trim_speed = EAS / eas_ratio

        wind_north, wind_east = self._wind(t, height_m, trim_speed)
        sine, cosine = math.sin(yaw), math.cos(yaw)
        air_north, air_east = north - wind_north, east - wind_east
        level = (air_north * cosine + air_east * sine, air_east * cosine - air_north * sine, sink)
        u, v, w = _tilt(level, roll, pitch)
        airspeed = math.hypot(u, v, w)
        beta = math.asin(v / airspeed)

        forward = (trim_speed - airspeed) / _SPEED_LAG_S - sink * sink_rate / level[0]
        right = GRAVITY * math.tan(roll) + _Y_BETA * beta
        yaw_rate = (r + pitch_rate * math.sin(roll)) / (math.cos(pitch) * math.cos(roll))
        q = pitch_rate * math.cos(roll) + yaw_rate * math.cos(pitch) * math.sin(roll)
        slopes = (
            forward * cosine - right * sine,
            forward * sine + right * cosine,
            p + yaw_rate * math.sin(pitch),
            yaw_rate,
            _L_BETA * beta + _L_P * p + _L_R * r + _L_BANK * (roll - _BANK_PER_HEADING * yaw),
            _N_BETA * beta + _N_R * r + _N_RUDDER * rudder,
        )
        self._state = [  # Adams-Bashforth, second order.
            value + STEP_S * (1.5 * slope - 0.5 * last)
            for value, slope, last in zip(self._state, slopes, self._last_slopes, strict=True)
        ]
        self._last_slopes = slopes
        self._steps += 1
        self.rudder.step(rudder_command)

        speed_probe, alpha_probe, beta_probe = self._probes
        air = (
            speed_probe.step(airspeed * eas_ratio),
            alpha_probe.step(math.atan2(w, u)),
            beta_probe.step(beta + self._boom.step(rudder, airspeed)),
            pressure,
            temperature,
        )
        accel = _tilt((forward, right, sink_rate - GRAVITY), roll, pitch)
        return Moment(t, (roll, pitch, yaw), (north, east, sink), (p, q, r), accel, air, beta)


def burst(t: float) -> float:
    """The report's way to set the boom ringing: 5° of rudder at its frequency, for the first second."""
    return math.radians(5) * math.sin(2 * math.pi * BOOM_HZ * t) if 0 <= t < 1 else 0.0


def _doublets(t: float) -> float:
    since = t % 12.5
    doublet = 1.0 if 2.0 <= since < 3.8 else -1.0 if 3.8 <= since < 5.6 else 0.0
    return burst(since) + math.radians(22) * doublet


def start(sensors: Sensors) -> Flight:
    model = Glider(Crosswind(sensors.seed))
    resampler = Resampler(lambda: model.step(_doublets(model.t)))

    def fly(t: Array) -> Signals:
        truth, air, beta = resampler.at(t)
        due = sensors.due(t, AIR_RATE_HZ)
        signals = sensors.inertial(truth) | sensors.velocity(t, truth) | sensors.onboard_attitude(t, truth)
        return signals | sensors.air(due, air[:, due]) | sensors.stream(["ref_beta"], due, beta[:, due])

    return fly
