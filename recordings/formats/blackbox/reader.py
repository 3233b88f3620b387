"""Which of a blackbox flight's fields give which streams. Its axes are forward, left and up."""

import re
import struct
from collections.abc import Iterable

import numpy as np

from drivers import limits
from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.findings import Finding, Kind
from fusion.log import Log
from fusion.maths.frames import GRAVITY
from fusion.maths.rotations import from_angles
from fusion.samples import Array, Flags
from recordings.formats.autopilot.builder import LogBuilder
from recordings.formats.autopilot.imus import offer_fast
from recordings.formats.autopilot.messages import Contents, LoggedMessage, elements
from recordings.formats.blackbox.flights import START, Flight, find_flights, scan

_EARTH_FIELD_UT = 50.0
_INAV_FIX_3D, _FEWEST_SATELLITES = 2, 6
_CLIMB_SPAN_S = 1.0
_VELOCITY_STEP_S = 0.05
_FLIGHTS_LISTED = 12
_DEBUG_GYRO_SCALED = 6


def recognizes(head: bytes) -> bool:
    """A flash chip's dump may begin in the middle of an older flight."""
    return START in head


def read_blackbox(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[Finding]) -> Log:
    data = b"".join(pieces)
    if data.count(START) > limits.MAX_ARCHIVE_MEMBERS:
        raise InputError(
            f"{name} holds more than {limits.MAX_ARCHIVE_MEMBERS:,} flights, which is the limit."
        )
    flights = list(find_flights(data))
    if options.flight and options.flight > len(flights):
        raise InputError(f"{name} has no flight {options.flight}. It holds {len(flights)}, counted from 1.")
    number, contents, lengths = _choose(name, data, flights, options.flight)
    flight = flights[number - 1]
    firmware = re.match(r"[A-Za-z]*", flight.header.get("Firmware revision", ""))
    builder = LogBuilder(name, f"{firmware and firmware[0]} blackbox".strip(), contents, damage)
    builder.log.flights, builder.log.flight = list(range(1, len(flights) + 1)), number
    if len(flights) > 1:
        listed = ", ".join(f"{each} ({length})" for each, length in list(lengths.items())[:_FLIGHTS_LISTED])
        others = f". Use --flight to choose among {listed}" * (options.flight is None)
        builder.log.findings.assume(Kind.SOURCE, f"Flight {number} of {len(flights)} is read{others}.")
    main = builder.find("main")
    assert main is not None
    builder.log.airframe = "multirotor" if main.has("motor[2]") else "plane" * main.has("servo[0]")
    if flight.is_from("Rotorflight"):
        builder.log.airframe = "multirotor"  # The kind for all that hover on rotors.
        builder.log.findings.assume(Kind.SOURCE, "The vehicle is a helicopter, since it runs Rotorflight.")
    with np.errstate(all="ignore"):
        _imu(builder, flight, main)
        _onboard(builder, main)
        _velocity(builder, main, options.velocity)
        _duty(builder, flight, main)
        _raw_gyro(builder, flight, main)
        if main.has("AirSpeed") and (airspeed_cm_s := main.read("AirSpeed")).any():
            builder.add_air(main, {"eas": airspeed_cm_s / 100}, "AirSpeed, the pitot")
        if main.has(*elements("magADC")) and (field := main.stack(*elements("magADC"))).any():
            fresh: Flags = np.logical_and(
                np.diff(field, axis=0, prepend=np.nan).any(axis=1), field.any(axis=1)
            )
            field *= _EARTH_FIELD_UT / np.median(np.linalg.norm(field[fresh], axis=1))
            builder.add(
                "mag", main, field, f"magADC, whose counts are scaled to {_EARTH_FIELD_UT:g} µT", fresh
            )
    return builder.finish(options, ("flight", "velocity"), "flu")


def _choose(
    name: str, data: bytes, flights: list[Flight], wanted: int | None
) -> tuple[int, Contents, dict[int, str]]:
    """The longest flight in which the gyro moves, unless one is wanted; and a few words on each."""
    best: tuple[tuple[bool, float], int, Contents] | None = None
    lengths, refusal = {}, ""
    for number in [wanted] if wanted else range(1, len(flights) + 1):
        try:
            contents = scan(data, flights[number - 1])
            if not contents.messages or contents.messages[0].name != "main":
                raise InputError("it has no frames")
        except InputError as error:
            lengths[number], refusal = (
                "unreadable",
                refusal or f"Flight {number} of {name} cannot be read: {error}.",
            )
            continue
        main = contents.messages[0]
        moves = any(main.read(column).any() for column in main.columns if column.startswith("gyro"))
        rank = (moves, float(np.diff(main.stamps).clip(0.0, 1.0).sum()))
        lengths[number] = f"{rank[1]:.1f} s" + ", with a gyro at zero" * (not moves)
        best = (rank, number, contents) if best is None or rank > best[0] else best
    if best is None:
        raise InputError(refusal)
    return best[1], best[2], lengths


def _gyro_scale(flight: Flight) -> float:
    """In rad/s. The header has a float's bits: °/s for each count, or in Baseflight rad/µs."""
    bits = re.fullmatch(
        r"0x([0-9a-fA-F]{8})", flight.header.get("gyro_scale", flight.header.get("gyro.scale", ""))
    )
    scale = float(struct.unpack(">f", bytes.fromhex(bits[1]))[0]) if bits else 1.0
    scale /= 10 if flight.number("blackbox_high_resolution", 0) else 1
    return scale * 1e6 if flight.header.get("Firmware type") == "Baseflight" else float(np.radians(scale))


def _imu(builder: LogBuilder, flight: Flight, main: LoggedMessage) -> None:
    gyro = next((name for name in ("gyroADC", "gyroData", "gyroUnfilt") if main.has(*elements(name))), "")
    values = np.full((len(main.places), 6), np.nan)
    if gyro:
        values[:, :3] = main.stack(*elements(gyro)) * _gyro_scale(flight)
    accel = "accADC" if main.has(*elements("accADC")) else "accSmooth"
    if main.has(*elements(accel)) and (counts := main.stack(*elements(accel))).any():
        values[:, 3:] = counts * (GRAVITY / max(flight.number("acc_1G", 2048), 1))
    else:
        builder.log.findings.warn(
            Kind.SENSOR,
            "The flight has no accelerometer readings, so it gives no tilt. Turn on the accelerometer "
            "and its logging.",
        )
    origin = f"{gyro or 'no gyro'} and {accel}, which the firmware has already filtered"
    builder.add("imu", main, values, origin, np.isfinite(values[:, 0]) | np.isfinite(values[:, 3]))


def _raw_gyro(builder: LogBuilder, flight: Flight, main: LoggedMessage) -> None:
    """The gyro before the firmware's filters. Other firmwares number their debug modes differently."""
    name, scale = "gyroUnfilt", _gyro_scale(flight)
    is_debugged = flight.is_from("Betaflight") and flight.number("debug_mode", 0) == _DEBUG_GYRO_SCALED
    if is_debugged and not main.has(*elements(name)):
        name, scale = "debug", float(np.radians(1.0))

    def read(axis: str) -> tuple[Array, Array]:
        t = builder.times(main)
        return t, main.read(elements(name)["xyz".index(axis)])[: len(t)] * scale

    if main.has(*elements(name)):
        offer_fast(builder, "gyro", f"{name}, which is not filtered", read)


def _duty(builder: LogBuilder, flight: Flight, main: LoggedMessage) -> None:
    """Rotorflight has the collective in the throttle's usual place, and counts its throttle from 0."""
    column, idle = ("rcCommand[4]", 0) if flight.is_from("Rotorflight") else ("rcCommand[3]", 1)
    if main.has(column):
        stick = main.read(column) / (10 if flight.number("blackbox_high_resolution", 0) else 1)
        builder.add("duty", main, (stick / 1000 - idle).clip(0, 1), f"{column}, the throttle")


def _onboard(builder: LogBuilder, main: LoggedMessage) -> None:
    if main.has(*elements("attitude")):  # Its pitch is positive with the nose down.
        angles = np.radians(main.stack(*elements("attitude")) / 10) * (1, -1, 1)
        builder.add("onboard", main, from_angles(angles), "attitude")
    elif main.has(*elements("quaternion", 4)):
        builder.add(
            "onboard", main, main.stack(*elements("quaternion", 4)) / 1e4 * (1, 1, -1, -1), "quaternion"
        )
    elif main.has(*elements("imuQuaternion")):  # Its w is never negative, and is left out.
        parts = main.stack(*elements("imuQuaternion")) / 32767 * (1, -1, -1)
        w = np.sqrt((1.0 - (parts**2).sum(axis=1)).clip(0))
        builder.add("onboard", main, np.column_stack([w, parts]), "imuQuaternion")


def _velocity(builder: LogBuilder, main: LoggedMessage, wanted: str | None) -> None:
    if (gps := builder.find("gps", "GPS_numSat")) is None:
        return
    fixed: Flags = gps.read("GPS_numSat") >= _FEWEST_SATELLITES
    if gps.has("GPS_fixType"):
        fixed = gps.read("GPS_fixType") >= _INAV_FIX_3D
    # The receiver's own is the better aid, since navVel carries the errors of INAV's attitude. It stays
    # zero with a receiver that gives only speed and course.
    received = gps.stack(*elements("GPS_velned")) if gps.has(*elements("GPS_velned")) else np.zeros(0)
    if wanted != "onboard" and received.any():
        builder.add_velocity(gps, received / 100, fixed, "GPS_velned")
    elif wanted != "gps" and main.has(*elements("navVel")):
        velocity = main.stack(*elements("navVel")) / 100 * (1, 1, -1)
        due = np.diff(np.floor(main.stamps / _VELOCITY_STEP_S), prepend=-1) != 0
        builder.add_velocity(
            main, velocity, gps.held_at(fixed.astype(float), main.places) == 1, "navVel", due
        )
    elif wanted != "onboard" and gps.has("GPS_speed", "GPS_ground_course", "GPS_altitude"):
        speed, course = gps.read("GPS_speed") / 100, np.radians(gps.read("GPS_ground_course") / 10)
        velocity = np.column_stack([speed * np.cos(course), speed * np.sin(course), -_climb(gps, fixed)])
        builder.add_velocity(
            gps, velocity, fixed, "GPS_speed, GPS_ground_course and the change in GPS_altitude"
        )


def _climb(gps: LoggedMessage, fixed: Flags) -> Array:
    """The change in height around each fix. A height without a fix means nothing, and gives NaN."""
    climb = np.full(len(fixed), np.nan)
    if fixed.any():
        t, height = np.maximum.accumulate(gps.stamps)[fixed], gps.read("GPS_altitude")[fixed] / 10
        before, after = np.maximum(t - _CLIMB_SPAN_S / 2, t[0]), np.minimum(t + _CLIMB_SPAN_S / 2, t[-1])
        climb[fixed] = (np.interp(after, t, height) - np.interp(before, t, height)) / (after - before)
    return climb
