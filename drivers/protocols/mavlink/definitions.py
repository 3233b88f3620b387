"""What MAVLink's messages are and say: ids, layouts from pymavlink, stamps, and readings in our units."""

import math
import re
from collections.abc import Iterable
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion.maths.frames import GRAVITY
from fusion.samples import STREAM_COLUMNS, Array


class Id(IntEnum):
    """The messages that Gyrodeck reads as they arrive."""

    HEARTBEAT = 0
    SYS_STATUS = 1
    SYSTEM_TIME = 2
    GPS_RAW_INT = 24
    SCALED_IMU = 26
    RAW_IMU = 27
    SCALED_PRESSURE = 29
    ATTITUDE = 30
    ATTITUDE_QUATERNION = 31
    LOCAL_POSITION_NED = 32
    GLOBAL_POSITION_INT = 33
    VFR_HUD = 74
    COMMAND_ACK = 77
    HIGHRES_IMU = 105
    RADIO_STATUS = 109
    SCALED_IMU2 = 116
    SCALED_IMU3 = 129
    SIMSTATE = 164
    RADIO = 166
    EKF_STATUS_REPORT = 193
    ESTIMATOR_STATUS = 230
    MESSAGE_INTERVAL = 244
    DEBUG_VECT = 250
    NAMED_VALUE_FLOAT = 251
    NAMED_VALUE_INT = 252
    STATUSTEXT = 253
    AOA_SSA = 11020


ARDUPILOT, NO_AUTOPILOT, PX4 = 3, 8, 12
_SIMULATED_SENSORS = 32
# The values of MAV_TYPE that ArduPlane and ArduCopter send.
_FIRMWARES = dict.fromkeys((1, 16, *range(19, 26)), "Plane") | dict.fromkeys(
    (2, 3, 4, 13, 14, 15, 29, 35, 43), "Copter"
)
AIRFRAMES = {"Plane": "plane", "Copter": "multirotor"}


class Identity(NamedTuple):
    """What a vehicle's first heartbeat says of it: MAV_AUTOPILOT, MAV_TYPE and the base mode."""

    autopilot: int = NO_AUTOPILOT
    kind: int = 0
    base_mode: int = 0

    @property
    def firmware(self) -> str:
        """Plane or Copter, for ArduPilot; otherwise empty."""
        return _FIRMWARES.get(self.kind, "") if self.autopilot == ARDUPILOT else ""

    @property
    def airframe(self) -> str:
        return AIRFRAMES.get(_FIRMWARES.get(self.kind, ""), "")

    @property
    def simulated(self) -> bool:
        return bool(self.base_mode & _SIMULATED_SENSORS)

    @property
    def title(self) -> str:
        maker = {ARDUPILOT: "ArduPilot", PX4: "PX4"}.get(self.autopilot, "MAVLink")
        return f"{maker} {self.firmware or 'vehicle'}"


def id_table(ids: Iterable[int]) -> NDArray[np.bool_]:
    """By message id, whether it is one of these. Indexing it is far quicker than `np.isin`."""
    table = np.zeros(max(Id) + 1, np.bool_)
    table[list(ids)] = True
    return table


def dialect() -> Any:
    """Version 2's definitions hold version 1's, and pack either."""
    from pymavlink.dialects.v20 import all as every_message

    return every_message


@cache
def crc_extras() -> NDArray[np.int16]:
    """By message id, the byte that ends its checksum; -1 for an id that is not defined."""
    messages = dialect().mavlink_map
    extras = np.full(max(messages) + 1, -1, np.int16)
    extras[list(messages)] = [message.crc_extra for message in messages.values()]
    return extras


@cache
def layout(message_id: int) -> np.dtype:
    """The whole payload, extensions included."""
    message = dialect().mavlink_map[message_id]
    codes = re.findall(r"(\d*)([a-zA-Z])", message.unpacker.format)
    types = [
        f"S{count or 1}" if code in "sc" else f"{f'({count},)' * bool(count)}<{code}" for count, code in codes
    ]
    return np.dtype(list(zip(message.ordered_fieldnames, types, strict=True)))


def as_records(payloads: NDArray[np.uint8], message_id: int) -> NDArray[np.void]:
    """A view, by field name, of payloads that are padded with zeros to at least their whole length."""
    fields = layout(message_id)
    return payloads[:, : fields.itemsize].view(fields)[:, 0]


def place_of(message_id: int, field: str) -> tuple[int, int]:
    """A field's offset in the payload, and its size in bytes."""
    kind, offset, *_ = dict(layout(message_id).fields or ())[field]
    return offset, kind.itemsize


class Vehicle(NamedTuple):
    """The followed vehicle as last heard."""

    source: int
    identity: Identity
    version: int
    behind_radio: bool
    heard_s: float


class Outbox(list[bytes]):
    """Takes the place of the file that pymavlink writes its frames to."""

    write = list.append

    def take(self) -> list[bytes]:
        frames = self[:]
        self.clear()
        return frames


_IMUS = (Id.HIGHRES_IMU, Id.RAW_IMU, Id.SCALED_IMU, Id.SCALED_IMU2, Id.SCALED_IMU3)
# The first of these that the vehicle is sending is the leader, whose stamps set the pace.
LEADERS = (*_IMUS, Id.ATTITUDE_QUATERNION, Id.ATTITUDE)
# By message id, the unit of the stamp that it begins with.
UNSTAMPED, MILLISECONDS, MICROSECONDS, BOTH_UNITS = range(4)
UNITS = np.zeros(max(Id) + 1, np.int64)
UNITS[[Id.HIGHRES_IMU, Id.RAW_IMU, Id.AOA_SSA, Id.DEBUG_VECT]] = MICROSECONDS
UNITS[[Id.SCALED_IMU, Id.SCALED_IMU2, Id.SCALED_IMU3, Id.SCALED_PRESSURE]] = MILLISECONDS
UNITS[[Id.ATTITUDE, Id.ATTITUDE_QUATERNION, Id.LOCAL_POSITION_NED, Id.GLOBAL_POSITION_INT]] = MILLISECONDS
UNITS[[Id.NAMED_VALUE_FLOAT, Id.NAMED_VALUE_INT]] = MILLISECONDS
UNITS[Id.SYSTEM_TIME] = BOTH_UNITS


def stamp_units() -> Array:
    """By message id, the seconds in one count of the stamp that it begins with; zero if it has none."""
    return np.select([UNITS == MILLISECONDS, UNITS == MICROSECONDS], [1e-3, 1e-6])


# The bits of HIGHRES_IMU's fields_updated.
IMU_UPDATED, MAG_UPDATED, PRESSURE_UPDATED = 0x3F, 0x1C0, 0x200
MICROTESLA_PER_GAUSS = 100.0
# The air is thinner than this in Pa only above 26 km, and never denser in hPa.
LARGEST_HPA = 2000.0

_IMU_FIELDS = ("xgyro", "ygyro", "zgyro", "xacc", "yacc", "zacc")
_MAG_FIELDS = ("xmag", "ymag", "zmag")


class Quantity(NamedTuple):
    """Its name for people, its columns, and the messages that carry it, best first."""

    label: str
    columns: tuple[str, ...]
    messages: tuple[Id, ...]


SCALED_IMUS = (Id.SCALED_IMU, Id.SCALED_IMU2, Id.SCALED_IMU3)
_IMU_MESSAGES = (Id.HIGHRES_IMU, *SCALED_IMUS, Id.RAW_IMU)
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
    "reference": Quantity("The reference attitude", STREAM_COLUMNS["reference"], (Id.SIMSTATE,)),
}
NUMBERS = {name: number for number, name in enumerate(QUANTITIES)}
COLUMNS = tuple(column for quantity in QUANTITIES.values() for column in quantity.columns)

CAVEATS = {
    ("imu", Id.RAW_IMU): "Its units are taken as milli-g and mrad/s, as ArduPilot sends them.",
    ("duty", Id.VFR_HUD): "It is the throttle. The message has no time, so it takes the latest stamp.",
    ("airspeed", Id.VFR_HUD): "It is indicated airspeed, taken as equivalent airspeed.",
    ("velocity", Id.GPS_RAW_INT): "The message has no vertical speed, so that is the change of its height.",
    ("reference", Id.SIMSTATE): "It is the simulator's truth, and takes the latest stamp.",
    ("pressure", Id.HIGHRES_IMU): f"Values above {LARGEST_HPA:g} are taken as Pa, and others as hPa.",
}


# What is done with scaled fields. A SENSOR that reads zero throughout is absent. So is a PRESSURE, which
# may come in hPa. A FRACTION is clipped to lie from 0 to 1, and three ANGLES become a quaternion.
# A PLACED velocity is absent if it is zero, and so are the latitude and the longitude.
PLAIN, SENSOR, PRESSURE, FRACTION, ANGLES, PLACED = range(6)


class Reading(NamedTuple):
    """A quantity in a message: fields / divisor × factors. They are floats, or signed and of 16 bits."""

    quantity: str
    fields: tuple[str, ...]
    rule: int = PLAIN
    divisor: float = 1.0
    factors: tuple[float, ...] = (1.0,)
    updated_bits: int = 0


READINGS: dict[Id, tuple[Reading, ...]] = {
    **dict.fromkeys(
        (*SCALED_IMUS, Id.RAW_IMU),
        (
            Reading("imu", _IMU_FIELDS, SENSOR, 1000.0, (1.0, 1.0, 1.0, GRAVITY, GRAVITY, GRAVITY)),
            Reading("mag", _MAG_FIELDS, SENSOR, 10.0),
        ),
    ),
    Id.HIGHRES_IMU: (
        Reading("imu", _IMU_FIELDS, updated_bits=IMU_UPDATED),
        Reading("mag", _MAG_FIELDS, SENSOR, factors=(MICROTESLA_PER_GAUSS,), updated_bits=MAG_UPDATED),
        Reading("pressure", ("abs_pressure",), PRESSURE, updated_bits=PRESSURE_UPDATED),
    ),
    Id.ATTITUDE: (Reading("onboard", ("roll", "pitch", "yaw"), ANGLES),),
    Id.ATTITUDE_QUATERNION: (Reading("onboard", ("q1", "q2", "q3", "q4"), SENSOR),),
    Id.LOCAL_POSITION_NED: (Reading("velocity", ("vx", "vy", "vz")),),
    Id.GLOBAL_POSITION_INT: (Reading("velocity", ("vx", "vy", "vz"), PLACED, 100.0),),
    # Reverse thrust is sent as a negative number in the unsigned field.
    Id.VFR_HUD: (Reading("duty", ("throttle",), FRACTION, 100.0), Reading("airspeed", ("airspeed",))),
    Id.SCALED_PRESSURE: (Reading("pressure", ("press_abs",), PRESSURE),),
    Id.SIMSTATE: (Reading("reference", ("roll", "pitch", "yaw"), ANGLES),),
    Id.AOA_SSA: (Reading("angles", ("AOA", "SSA"), factors=(math.pi / 180.0,)),),
}
