"""ArduPilot's DataFlash, binary or text: which messages give which streams."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.log import Log, Marker
from fusion.samples import Array
from recordings.autopilot import dataflash_scan, dataflash_text
from recordings.autopilot.builder import LogBuilder, Source
from recordings.autopilot.messages import Contents, Message

_FORMAT_RECORD = re.compile(rb"\xa3\x95\x80..[A-Z][A-Z0-9\0]{3}[A-Za-z]", re.DOTALL)
_IMU = ("GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ")
_FIELD, _VELOCITY, _ANGLES = ("MagX", "MagY", "MagZ"), ("VN", "VE", "VD"), ("Roll", "Pitch", "Yaw")
_MILLIGAUSS_PER_MICROTESLA = 10.0
_FIX_3D = 3
# Bits of a filter's solution status: both velocities valid; a position from aiding; no aiding in use.
_VELOCITY_VALID, _AIDED, _UNAIDED = 2 | 4, 8 | 16, 128 | 1 << 18
_MODES = {
    "Copter": "Stabilize,Acro,AltHold,Auto,Guided,Loiter,RTL,Circle,,Land,,Drift,,Sport,Flip,AutoTune,"
    "PosHold,Brake,Throw,Avoid ADSB,Guided NoGPS,Smart RTL,"
    "FlowHold,Follow,ZigZag,SystemID,Autorotate,Auto RTL",
    "Plane": "Manual,Circle,Stabilize,Training,Acro,FBWA,FBWB,Cruise,AutoTune,,Auto,RTL,Loiter,Takeoff,"
    "Avoid ADSB,Guided,Initialising,QStabilize,QHover,QLoiter,QLand,QRTL,QAutoTune,QAcro,Thermal",
}


def recognizes(head: bytes) -> bool:
    """Junk may come first. A telemetry log or a recording may carry such a log inside it."""
    if head.startswith(b"\xa3\x95"):
        return True
    carrier = head.startswith(b"\x89MCAP") or (head[:1] == b"\0" and head[8:9] in (b"\xfd", b"\xfe"))
    return not carrier and _FORMAT_RECORD.search(head[:65536]) is not None


def recognizes_text(head: bytes) -> bool:
    return dataflash_text.FORMAT_LINE.search(head[:65536]) is not None and not head.startswith(b"\x89MCAP")


def read_dataflash(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[str]) -> Log:
    return _read(name, "ArduPilot DataFlash", dataflash_scan.scan(pieces), options, damage)


def read_dataflash_text(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[str]) -> Log:
    return _read(name, "ArduPilot DataFlash text", dataflash_text.scan(pieces), options, damage)


def _read(name: str, format_name: str, contents: Contents, options: ReadOptions, damage: list[str]) -> Log:
    if any(message.name == "TIME" and message.has("StartTime") for message in contents.messages):
        raise InputError(
            f"{name} is an sdlog2 log from old PX4. It looks like DataFlash, but has other fields and units, "
            "and Gyrodeck does not read it. Export its samples as CSV."
        )
    if not all(np.isnan(message.stamps).all() for message in contents.messages):
        return _build(LogBuilder(name, format_name, contents, damage), options)
    # The oldest logs have no stamp in any record.
    imu = next((message for message in contents.messages if message.name == "IMU"), None)
    if imu is not None and options.rate is not None:
        imu.stamps = np.arange(len(imu.places)) / options.rate
        log = _build(LogBuilder(name, format_name, contents, damage), replace(options, rate=None))
        log.assumptions.append(
            f"The log has no stamps, so its IMU records are spaced at {options.rate:g} Hz."
        )
        return log
    log = _build(LogBuilder(name, format_name, contents, damage), options)
    if log.streams:
        cure = "Give its IMU's rate with --rate, such as 50." if imu else "It has no IMU to count time by."
        raise InputError(f"{name} is a DataFlash log with no time stamps. {cure}")
    return log


def _build(builder: LogBuilder, options: ReadOptions) -> Log:
    with np.errstate(all="ignore"):
        imus = {
            index - 1: message for index in range(2, 6) if (message := builder.find(f"IMU{index}", *_IMU))
        }
        imus |= builder.instances("IMU", *_IMU)
        if (instance := builder.choose_imu(options.imu, imus)) is not None:
            builder.add("imu", imus[instance], imus[instance].stack(*_IMU), imus[instance].label)
        if compass := _working(builder, "MAG", *_FIELD):
            field = compass.stack(*_FIELD) / _MILLIGAUSS_PER_MICROTESLA
            builder.add("mag", compass, field, f"{compass.label}, taken as milligauss", _healthy(compass))
        builder.read_best(Source("CTUN", (), _throttle), Source("RCOU", (), _servo_throttle))
        _air(builder)
        builder.read_best(
            *(Source(name, _VELOCITY, _filter_velocity) for name in ("XKF1", "NKF1", "EKF1")),
            Source("GPS", ("Status", "Spd", "GCrs", "VZ"), _gps_velocity),
        )
        if attitude := builder.find("ATT", *_ANGLES):
            builder.add("onboard", attitude, _quaternions(np.radians(attitude.stack(*_ANGLES))), "ATT")
        _markers(builder)
        return builder.finish(options)


def _healthy(message: Message) -> np.ndarray:
    column = message.first_of("Health", "H")
    return message.read(column) != 0 if column else np.ones(len(message.places), bool)


def _working(builder: LogBuilder, name: str, *columns: str) -> Message | None:
    """The first instance of a sensor that is ever healthy; failing that, the first."""
    sensors = [message for _, message in sorted(builder.instances(name, *columns).items())]
    return next((message for message in sensors if _healthy(message).any()), next(iter(sensors), None))


def _quaternions(angles: Array) -> Array:
    """From roll, pitch and yaw in radians. Importing scipy would take longer than reading the log."""
    (cos_roll, cos_pitch, cos_yaw), (sin_roll, sin_pitch, sin_yaw) = (
        np.cos(angles.T / 2),
        np.sin(angles.T / 2),
    )
    return np.column_stack(
        [
            cos_roll * cos_pitch * cos_yaw + sin_roll * sin_pitch * sin_yaw,
            sin_roll * cos_pitch * cos_yaw - cos_roll * sin_pitch * sin_yaw,
            cos_roll * sin_pitch * cos_yaw + sin_roll * cos_pitch * sin_yaw,
            cos_roll * cos_pitch * sin_yaw - sin_roll * sin_pitch * cos_yaw,
        ]
    )


def _throttle(builder: LogBuilder, message: Message) -> None:
    """The scale follows from the layout and not from the values, of which a cut log may lack the largest."""
    if column := message.first_of("ThO", "ThrOut"):
        in_percent = message.first_of("NavRoll", "NavPitch", "Steer")  # Plane and Rover.
        full = 100 if in_percent else 1 if column == "ThO" else 1000
        duty = (message.read(column) / full).clip(0, 1)
        builder.add("duty", message, duty, f"CTUN.{column}, with {full} as full throttle")


def _servo_throttle(builder: LogBuilder, message: Message) -> None:
    if column := message.first_of("C3", "Ch3", "Chan3"):
        origin = f"RCOU.{column}, taken to be a throttle or motor output of 1000 to 2000 µs"
        builder.add("duty", message, (message.read(column) / 1000 - 1).clip(0, 1), origin)


def _air(builder: LogBuilder) -> None:
    if (pitot := _working(builder, "ARSP")) and (column := pitot.first_of("Airspeed", "AirSpeed")):
        builder.add_air(
            pitot, {"eas": np.where(_healthy(pitot), pitot.read(column), np.nan)}, f"{pitot.label}.{column}"
        )
    if barometer := _working(builder, "BARO", "Press"):
        pressure = barometer.read("Press")
        pressure[~_healthy(barometer) | (pressure <= 0)] = np.nan
        builder.add_air(barometer, {"pressure": pressure}, f"{barometer.label}.Press")
    if flow := builder.find("AOA", "AOA", "SSA"):
        angles = {"alpha": np.radians(flow.read("AOA")), "beta": np.radians(flow.read("SSA"))}
        builder.add_air(
            flow, angles, "AOA, computed by the autopilot from its wind estimate and not measured"
        )


def _filter_velocity(builder: LogBuilder, message: Message) -> None:
    """Measured if the filter's latest status says so; with no status, if GPS has a fix."""
    status_name = message.name[:3] + "4"
    unchecked = not builder.declared & {status_name, "GPS"}
    measured = np.full(len(message.places), unchecked)
    if gps := builder.find("GPS", "Status"):
        measured = gps.held_at(gps.read("Status"), message.places) >= _FIX_3D
    if status := builder.find(status_name, "SS"):
        held = status.held_at(status.read("SS"), message.places)
        bits = np.nan_to_num(held).astype(np.int64)
        aided = (bits & _VELOCITY_VALID == _VELOCITY_VALID) & (bits & _AIDED != 0) & (bits & _UNAIDED == 0)
        measured = np.where(np.isnan(held), measured, aided)
    origin = message.label + ", with no status in the log to vouch for it" * unchecked
    builder.add_velocity(message, message.stack(*_VELOCITY), measured, origin)


def _gps_velocity(builder: LogBuilder, gps: Message) -> None:
    speed, course = gps.read("Spd"), np.radians(gps.read("GCrs"))
    velocity = np.column_stack([speed * np.cos(course), speed * np.sin(course), gps.read("VZ")])
    builder.add_velocity(gps, velocity, gps.read("Status") >= _FIX_3D, "GPS (Spd, GCrs and VZ)")


def _markers(builder: LogBuilder) -> None:
    builder.mark_texts(builder.find("MSG"))
    vehicle = _vehicle(builder.log.markers)
    names = {number: name for number, name in enumerate(_MODES.get(vehicle, "").split(",")) if name}
    mode = builder.find("MODE")
    if mode is not None and mode.read_text is not None:
        builder.mark_texts(mode, "Mode ")
    else:
        builder.mark_changes(mode, "Mode", lambda number: f"Mode {names.get(number, number)}")


def _vehicle(texts: list[Marker]) -> str:
    matches = (re.match(r"(?:Ardu|APM:)(Copter|Plane)", marker.note) for marker in texts)
    return next((match[1] for match in matches if match), "")
