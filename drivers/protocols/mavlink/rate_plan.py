"""Which messages are worth asking a vehicle for, and how fast on a line of a given size."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from drivers.options import ReadOptions
from drivers.protocols.mavlink.definitions import ARDUPILOT, PX4, Id, Identity, layout
from drivers.protocols.mavlink.traffic import Traffic

FRAME_OVERHEAD_BYTES = 12
# Each step is taken if the line has room for it. The first may fill more of it than the others.
_NEEDED = (("sensors", 0.5), ("filter", 0.5), ("fix", 0.5), ("imu", 10), ("velocity", 2), ("imu", 20))
_WELCOME = (
    *(("onboard", 2), ("duty", 2), ("imu", 25), ("velocity", 5), ("onboard", 5), ("duty", 5)),
    *(("pressure", 1), ("angles", 2), ("imu", 40), ("reference", 5), ("onboard", 10), ("velocity", 10)),
    *(("imu", 50), ("duty", 10), ("angles", 10), ("imu", 100), ("onboard", 25), ("reference", 25)),
    ("pressure", 5),
)
_NEEDED_SHARE, _WELCOME_SHARE = 0.95, 0.85
# Rates within this of each other are as good as equal.
MARGIN = 1.15
_FURTHER_IMUS = {1: Id.SCALED_IMU2, 2: Id.SCALED_IMU3}
_ALSO_CARRIED_BY = {"onboard": (Id.ATTITUDE, Id.ATTITUDE_QUATERNION), "velocity": (Id.GLOBAL_POSITION_INT,)}


class Vehicle(NamedTuple):
    """The followed vehicle as last heard."""

    source: int
    identity: Identity
    version: int
    behind_radio: bool
    heard_s: float


def wanted_messages(
    vehicle: Vehicle, options: ReadOptions, heard: Collection[int], lacking: Collection[int]
) -> dict[str, Id]:
    """By what it serves for, the message to ask for. None is one that the vehicle cannot have."""
    autopilot, firmware = vehicle.identity.autopilot, vehicle.identity.firmware
    imu = Id.RAW_IMU if autopilot == ARDUPILOT else Id.HIGHRES_IMU
    imus = [each for each in (Id.HIGHRES_IMU, Id.RAW_IMU, Id.SCALED_IMU) if each in heard]
    choices = {
        "imu": [imu] if autopilot == PX4 else [*imus, imu],
        # Only the quaternion is never turned for a tail-sitter.
        "onboard": [Id.ATTITUDE] if firmware == "Copter" else [Id.ATTITUDE_QUATERNION, Id.ATTITUDE],
        "velocity": [Id.LOCAL_POSITION_NED, Id.GLOBAL_POSITION_INT],
        "duty": [Id.VFR_HUD],
        "sensors": [Id.SYS_STATUS],
        "filter": {ARDUPILOT: [Id.EKF_STATUS_REPORT], PX4: [Id.ESTIMATOR_STATUS]}.get(autopilot, []),
        "fix": [Id.GPS_RAW_INT],
        "pressure": [Id.SCALED_PRESSURE] * (autopilot == ARDUPILOT),
        "angles": [Id.AOA_SSA] * (firmware == "Plane" and vehicle.version == 2),
        "reference": [Id.SIMSTATE] * (Id.SIMSTATE in heard),
    }
    if options.imu in _FURTHER_IMUS:
        choices["imu"] = [_FURTHER_IMUS[options.imu]]
    if options.velocity == "gps":
        choices["velocity"] = choices.pop("fix")
    usable = {name: [each for each in messages if each not in lacking] for name, messages in choices.items()}
    return {name: messages[0] for name, messages in usable.items() if messages}


def plan_rates(
    wanted: Mapping[str, Id], found: Traffic, capacity: float, fastest_hz: float, copies: int = 1
) -> dict[int, float]:
    """Rates in Hz for the messages that are too slow, within `capacity` in bytes a second.

    `found` is the traffic without our requests. `copies` messages are sent for each one that is asked for.
    """
    rates: dict[int, float] = {}
    load = found.bytes_per_s
    for steps, share in ((_NEEDED, _NEEDED_SHARE), (_WELCOME, _WELCOME_SHARE)):
        for name, step_hz in steps:
            if (message := wanted.get(name)) is None:
                continue
            rate_hz, present_hz = min(step_hz, fastest_hz), rates.get(message, found.sent_hz(message))
            others = _ALSO_CARRIED_BY.get(name, ()) if message != Id.GPS_RAW_INT else ()
            size = found.sizes.get(message, layout(message).itemsize + FRAME_OVERHEAD_BYTES)
            more = (rate_hz - present_hz) * size * copies
            too_slow = rate_hz > MARGIN * max([present_hz, *map(found.sent_hz, others)])
            if too_slow and load + more <= share * capacity:
                rates[message], load = rate_hz, load + more
    return dict(sorted(rates.items(), key=lambda item: item[0] != wanted.get("imu")))
