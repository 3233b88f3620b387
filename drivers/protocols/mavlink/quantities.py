"""What each message says, in our units."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink.definitions import Id
from fusion.frames import GRAVITY
from fusion.samples import STREAM_COLUMNS, Array

Records: TypeAlias = NDArray[np.void]
# Pairs of a quantity's name and its values, with NaN for a message that does not hold it.
Readings: TypeAlias = Iterator[tuple[str, Array]]

# The bits of HIGHRES_IMU's fields_updated.
IMU_UPDATED, MAG_UPDATED, PRESSURE_UPDATED = 0x3F, 0x1C0, 0x200
MICROTESLA_PER_GAUSS = 100.0
# The air is thinner than this in Pa only above 26 km, and never denser in hPa.
_LARGEST_HPA = 2000.0

_IMU_FIELDS = ("xgyro", "ygyro", "zgyro", "xacc", "yacc", "zacc")
_MAG_FIELDS = ("xmag", "ymag", "zmag")


class Quantity(NamedTuple):
    """Its name for people, its columns, and the messages that carry it, best first."""

    label: str
    columns: tuple[str, ...]
    messages: tuple[Id, ...]


_IMU_MESSAGES = (Id.HIGHRES_IMU, Id.SCALED_IMU, Id.SCALED_IMU2, Id.SCALED_IMU3, Id.RAW_IMU)
QUANTITIES = {
    "imu": Quantity("The IMU", STREAM_COLUMNS["imu"], _IMU_MESSAGES),
    "mag": Quantity("The magnetometer", STREAM_COLUMNS["mag"], _IMU_MESSAGES),
    "duty": Quantity("Duty", ("duty",), (Id.VFR_HUD,)),
    "airspeed": Quantity("Airspeed", ("eas",), (Id.VFR_HUD,)),
    "angles": Quantity("The airflow's direction", ("alpha", "beta"), (Id.AOA_SSA,)),
    "pressure": Quantity("Pressure", ("pressure",), (Id.SCALED_PRESSURE, Id.HIGHRES_IMU)),
    "velocity": Quantity(
        "Velocity", STREAM_COLUMNS["velocity"], (Id.LOCAL_POSITION_NED, Id.GLOBAL_POSITION_INT)
    ),
    "onboard": Quantity(
        "The onboard attitude", STREAM_COLUMNS["onboard"], (Id.ATTITUDE_QUATERNION, Id.ATTITUDE)
    ),
}

CAVEATS = {
    ("imu", Id.RAW_IMU): "Its units are taken as milli-g and mrad/s, as ArduPilot sends them.",
    ("duty", Id.VFR_HUD): "It is the throttle. The message has no time, so it takes the latest stamp.",
    ("airspeed", Id.VFR_HUD): "It is indicated airspeed, taken as equivalent airspeed.",
    (
        "angles",
        Id.AOA_SSA,
    ): "The autopilot computes alpha and beta from its wind estimate: they are not measured.",
    ("pressure", Id.HIGHRES_IMU): f"Values above {_LARGEST_HPA:g} are taken as Pa, and others as hPa.",
}


def instances(message_id: int, records: Records) -> NDArray[np.int64]:
    """Which IMU each of an IMU message's records comes from, counted from 0."""
    if message_id in (Id.HIGHRES_IMU, Id.RAW_IMU):
        return records["id"].astype(np.int64)
    return np.full(len(records), (Id.SCALED_IMU, Id.SCALED_IMU2, Id.SCALED_IMU3).index(Id(message_id)))


def _columns(records: Records, *names: str) -> Array:
    values = np.empty((len(records), len(names)))
    for index, name in enumerate(names):
        values[:, index] = records[name]
    return values


def _unless_zero(values: Array) -> Array:
    """A sensor that is absent reads zero throughout."""
    values[~values.any(axis=1)] = np.nan
    return values


def _pascals(records: Records, name: str) -> Array:
    pressure = _unless_zero(_columns(records, name))
    return np.where(pressure > _LARGEST_HPA, pressure, 100.0 * pressure)


def _highres_imu(records: Records) -> Readings:
    updated = records["fields_updated"]
    for name, bits, values in (
        ("imu", IMU_UPDATED, _columns(records, *_IMU_FIELDS)),
        ("mag", MAG_UPDATED, _unless_zero(_columns(records, *_MAG_FIELDS)) * MICROTESLA_PER_GAUSS),
        ("pressure", PRESSURE_UPDATED, _pascals(records, "abs_pressure")),
    ):
        # A sender that sets no bit at all does not use them.
        values[(updated & bits == 0) & (updated != 0)] = np.nan
        yield name, values


def _scaled_imu(records: Records) -> Readings:
    yield "imu", _unless_zero(_columns(records, *_IMU_FIELDS)) / 1000.0 * np.repeat([1.0, GRAVITY], 3)
    yield "mag", _unless_zero(_columns(records, *_MAG_FIELDS)) / 10.0


def _attitude(records: Records) -> Readings:
    half_angles = 0.5 * _columns(records, "roll", "pitch", "yaw").T
    (cos_roll, cos_pitch, cos_yaw), (sin_roll, sin_pitch, sin_yaw) = np.cos(half_angles), np.sin(half_angles)
    parts = [
        cos_roll * cos_pitch * cos_yaw + sin_roll * sin_pitch * sin_yaw,
        sin_roll * cos_pitch * cos_yaw - cos_roll * sin_pitch * sin_yaw,
        cos_roll * sin_pitch * cos_yaw + sin_roll * cos_pitch * sin_yaw,
        cos_roll * cos_pitch * sin_yaw - sin_roll * sin_pitch * cos_yaw,
    ]
    yield "onboard", np.column_stack(parts)


def _attitude_quaternion(records: Records) -> Readings:
    yield "onboard", _unless_zero(_columns(records, "q1", "q2", "q3", "q4"))


def _local_position(records: Records) -> Readings:
    yield "velocity", _columns(records, "vx", "vy", "vz")


def _global_position(records: Records) -> Readings:
    yield "velocity", _columns(records, "vx", "vy", "vz") / 100.0


def _vfr_hud(records: Records) -> Readings:
    # Reverse thrust is sent as a negative number in the unsigned field.
    yield "duty", np.clip(records["throttle"].astype(np.int16)[:, None] / 100.0, 0.0, 1.0)
    yield "airspeed", _columns(records, "airspeed")


def _scaled_pressure(records: Records) -> Readings:
    yield "pressure", _pascals(records, "press_abs")


def _flow_angles(records: Records) -> Readings:
    yield "angles", np.radians(_columns(records, "AOA", "SSA"))


READERS: dict[int, Callable[[Records], Readings]] = {
    **dict.fromkeys(_IMU_MESSAGES, _scaled_imu),
    Id.HIGHRES_IMU: _highres_imu,
    Id.ATTITUDE: _attitude,
    Id.ATTITUDE_QUATERNION: _attitude_quaternion,
    Id.LOCAL_POSITION_NED: _local_position,
    Id.GLOBAL_POSITION_INT: _global_position,
    Id.VFR_HUD: _vfr_hud,
    Id.SCALED_PRESSURE: _scaled_pressure,
    Id.AOA_SSA: _flow_angles,
}
