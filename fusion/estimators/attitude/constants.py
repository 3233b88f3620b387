"""The filter's constants, and the record in which its kernels get them with the user's parameters."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

DEGREE = math.pi / 180.0


class Constants(NamedTuple):
    """One set for every vehicle. A σ is a standard deviation, and a walk is a σ after one second."""

    step_s: float = 0.125  # The filter steps this often, between which only the IMU is integrated,
    shortest_step_s: float = 0.075  # or sooner for a fix. Quicker fixes hold no more news.
    memory_s: float = 4.0  # Of every running mean: longer than a gust, and shorter than a manoeuvre.
    fresh_s: float = 1.5  # An aid that is older has lapsed. A receiver at 1 Hz just passes.

    # What is known at a start.
    first_angle: float = 30 * DEGREE  # σ of each of the six headings: half their spacing.
    first_tilt: float = 20 * DEGREE  # σ of a tilt that is read from the accelerometer in flight,
    resting_angle: float = 3 * DEGREE  # and at rest.
    zeroed_gyro: float = 0.5 * DEGREE  # σ in rad/s of a gyro that was zeroed at power-up,
    unzeroed_gyro: float = 10 * DEGREE  # and of one that was not.
    unaided_gyro: float = 3 * DEGREE  # With no velocity, a larger one could not be told from a turn.
    accel_bias: float = 0.08  # σ in m/s²: a calibrated MEMS part.
    gyro_scale: float = 0.005  # σ: the same.
    latency_s: float = 0.1  # σ: receivers are 0 to 0.2 s late.
    fix_noise: float = 0.6  # σ in m/s of a poor receiver. Only the fixes' own scatter raises it further.
    declination: float = 12 * DEGREE  # σ of a compass's north, with its hard iron.
    airspeed_scale: float = 0.05  # σ: a pitot's place, and a density that is not known.
    drag: float = 0.3  # 1/s: a multirotor's drag for each m/s,
    drag_doubt: float = 0.04  # and its σ.
    thrust_axis: float = 0.2  # σ in rad of the rotors' lean, as an IMU is often mounted askew.

    # Process noise. The IMU's share comes from its own samples, so a receiver's errors are not blamed on it.
    roughness: float = 0.12  # The share of a second difference that is taken to be lost between samples.
    coarse_step_s: float = 0.2  # Samples this far apart say nothing of the rate between them.
    invented_s: float = 0.5  # How long the error of a clipped or interpolated rate stays the same.
    gyro_bias_walk: float = 0.012 * DEGREE  # rad/s: a MEMS gyro that warms up.
    accel_bias_walk: float = 0.004  # m/s²: the same.
    latency_walk: float = 0.002  # s: two clocks that drift apart.
    declination_turn: float = 0.2  # rad/√rad, since a compass's error depends on its attitude.
    thrust_axis_walk: float = 0.001  # rad: a steady wind looks like a leaning rotor.

    # Measurement noise. A density, in units × √s, weighs the same at any rate.
    tails: float = 8.0  # Student's ν. An outlier loses weight, and is never thrown away.
    fix_memory_s: float = 0.2  # A receiver smooths, so its errors last this long.
    fix_strain: float = 6.0  # m/s²: the acceleration that doubles the variance of its tracking loops.
    upset: float = 6.0  # A mean innovation of so many σ says that the state is wrong, and not the fixes.
    upset_angle: float = 20 * DEGREE  # The most that an upset then adds to the angle's walk.
    airspeed_noise: float = 0.3  # m/s √s: a pitot in gusts.
    cruise_error: float = 0.25  # The share by which a wing's speed is off its cruise speed.
    vane_noise: float = 0.014  # rad √s: mostly gusts and latency.
    no_vane_noise: float = 0.04  # rad √s: α and β are zero only on average.
    throttle: float = 0.15  # With more than this, a wing that gains
    take_off_speed: float = 3.0  # so many m/s within `memory_s` has taken off.
    level_noise: float = 1.5 * DEGREE  # rad √s: how well a wing that flies straight keeps level.
    drag_noise: float = 0.7  # m/s² √s: gusts, and drag that is not linear.
    compass_noise: float = 3 * DEGREE  # rad √s: motor currents.
    compass_change: float = 0.15  # A field that changes its size or dip by this share is disturbed,
    compass_patience_s: float = 30.0  # unless the new one lasts this long.
    staying_noise: float = 0.04  # m/s √s: how far from zero the speed of a resting vehicle is.
    staying_reach: float = 3.0  # m √s/rad: one that turns briskly may move as on an arm this long.
    resting_rate: float = 2 * DEGREE  # rad/s: a gyro that scatters less is at rest,
    resting_force: float = 0.2  # if the force scatters by less than this, in m/s²,
    resting_speed: float = 0.6  # and the speed is under this, in m/s.

    # The mixture, and what is shown of it. A cost is −2 ln of a likelihood.
    hopeless_cost: float = 50.0  # A hypothesis this far behind will not come back.
    compass_cost: float = 8.0  # What it costs to call the compass wrong, as about 1 in 50 is.
    same_angle: float = 5 * DEGREE  # Two hypotheses this near have become one.
    mounting: float = 0.4 * DEGREE  # σ of the errors that no filter can see: of the mounting,
    timing_s: float = 0.012  # and of the IMU's stamps in a quick turn.
    misfit_angle: float = 1.5 * DEGREE  # For each m/s of innovation that is not noise, as from wrong axes.
    large_bias: float = 1.5 * DEGREE  # rad/s: about the most that VQF can follow.
    fade_s: float = 0.15  # A correction is let into the output over this time,
    fastest_fade: float = 30 * DEGREE  # and at most at this rate, in rad/s.
    trusted_tilt: float = 2.5 * DEGREE  # σ: an error of 5° is then 2σ.
    trusted_heading: float = 15 * DEGREE  # σ: a sound compass alone passes.


CONSTANTS = Constants()


def tuning_of(settings: Mapping[str, Any]) -> dict[str, float]:
    """The constants and the parameters, in radians. `direction` is −1 where time runs backwards."""
    aiding, airframe = settings["attitude.aiding"], settings["attitude.airframe"]
    return CONSTANTS._asdict() | {
        "direction": 1.0,
        "use_velocity": aiding in ("auto", "velocity"),
        "use_air": aiding in ("auto", "air") and airframe != "multirotor",
        "use_drag": airframe == "multirotor",
        "cruise_speed": settings["attitude.cruise_speed"] * (airframe == "wing"),
        "find_latency": settings["attitude.find_latency"] and settings["attitude.velocity_latency"] == 0.0,
        "air_latency": settings["sideslip.latency"],
        "gyro_noise": settings["attitude.gyro_noise"] * DEGREE,
        **{name: settings[f"attitude.{name}"] for name in _AS_THEY_ARE},
    }


def record_of(tuning: Mapping[str, float]) -> Any:
    return np.array([tuple(tuning.values())], [(name, "f8") for name in tuning])


_AS_THEY_ARE = (
    *("velocity_latency", "velocity_noise", "accel_noise", "gustiness", "minimum_airspeed", "coast"),
    *("tilt_time_constant", "heading_time_constant"),
)
