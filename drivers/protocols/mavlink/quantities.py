"""What each message says, in our units."""

import math
from typing import NamedTuple

from drivers.protocols.mavlink.definitions import Id
from fusion.maths.frames import GRAVITY
from fusion.samples import STREAM_COLUMNS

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
