"""ArduPilot's DataFlash, binary or text: which messages give which streams."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.autopilot import (
    COMPUTED_ANGLES,
    COMPUTED_ANGLES_CAVEAT,
    FIX_3D,
    HOVER_EXPLANATION,
    HoverView,
    ardupilot_is_aided,
    ardupilot_mode,
)
from drivers.options import ReadOptions
from drivers.protocols.mavlink.definitions import AIRFRAMES
from fusion.errors import InputError
from fusion.findings import Finding, Kind, note
from fusion.log import Log, Marker
from fusion.maths.rotations import from_angles, products
from fusion.samples import EXTRA_PREFIX, Array, Flags
from recordings.formats.autopilot.builder import LogBuilder, Source
from recordings.formats.autopilot.imus import ImuRecord, imu_faults, offer_fast_ardupilot
from recordings.formats.autopilot.messages import Contents, LoggedMessage
from recordings.formats.dataflash import scan as dataflash_scan
from recordings.formats.dataflash import text_scan

_FORMAT_RECORD = re.compile(rb"\xa3\x95\x80..[A-Z][A-Z0-9\0]{3}[A-Za-z]", re.DOTALL)
_IMU = ("GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ")
_FIELD, _VELOCITY, _ANGLES = ("MagX", "MagY", "MagZ"), ("VN", "VE", "VD"), ("Roll", "Pitch", "Yaw")
_MILLIGAUSS_PER_MICROTESLA = 10.0
_QUATERNION = ("Q1", "Q2", "Q3", "Q4")
# QTUN is written 25 times a second while the lifting motors run.
_HOVER_FRESH_S = 0.25


def recognizes(head: bytes) -> bool:
    """Junk may come first, but not a telemetry log, which can carry such a log inside it."""
    if head.startswith(b"\xa3\x95"):
        return True
    carrier = head[:1] == b"\0" and head[8:9] in (b"\xfd", b"\xfe")
    return not carrier and _FORMAT_RECORD.search(head[:65536]) is not None


def recognizes_text(head: bytes) -> bool:
    return text_scan.FORMAT_LINE.search(head[:65536]) is not None


def read_dataflash(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[Finding]) -> Log:
    return _read(name, "ArduPilot DataFlash", dataflash_scan.scan(pieces), options, damage)


def read_dataflash_text(
    name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[Finding]
) -> Log:
    return _read(name, "ArduPilot DataFlash text", text_scan.scan(pieces), options, damage)


def _read(
    name: str, format_name: str, contents: Contents, options: ReadOptions, damage: list[Finding]
) -> Log:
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
        log.findings.assume(
            Kind.RATE, f"The log has no stamps, so its IMU records are spaced at {options.rate:g} Hz."
        )
        return log
    log = _build(LogBuilder(name, format_name, contents, damage), options)
    if log.streams:
        cure = (
            "Give its IMU's rate with --rate, such as 50."
            if imu
            else "It also has no IMU, so --rate cannot help."
        )
        raise InputError(f"{name} is a DataFlash log with no time stamps. {cure}")
    return log


def _build(builder: LogBuilder, options: ReadOptions) -> Log:
    with np.errstate(all="ignore"):
        _imu(builder, options.imu)
        offer_fast_ardupilot(builder, options.imu or 0)
        if compass := _working(builder, "MAG", *_FIELD):
            field = compass.stack(*_FIELD) / _MILLIGAUSS_PER_MICROTESLA
            builder.add("mag", compass, field, f"{compass.label}, taken as milligauss", _healthy(compass))
        builder.read_best(Source("CTUN", (), _throttle), Source("RCOU", (), _servo_throttle))
        _air(builder)
        filters = [Source(name, _VELOCITY, _filter_velocity) for name in ("XKF1", "NKF1", "EKF1")]
        gps = [Source("GPS", ("Status", "Spd", "GCrs", "VZ"), _gps_velocity)]
        builder.read_best(*{"gps": gps, "onboard": filters, None: filters + gps}[options.velocity])
        builder.log.markers += builder.texts(builder.find("MSG"))
        firmware = _firmware(builder.log.markers)
        builder.log.airframe = AIRFRAMES.get(firmware, "")
        _onboard(builder, firmware)
        if truth := builder.find("SIM", *_QUATERNION):
            builder.add("reference", truth, truth.stack(*_QUATERNION), "SIM, the simulator's truth")
        elif truth := builder.find("SIM", *_ANGLES):
            builder.add("reference", truth, _attitudes(truth), "SIM, the simulator's truth")
        builder.add_modes(builder.find("MODE"), "Mode", partial(ardupilot_mode, firmware))
        for name in ("NVF", "NVI"):
            builder.add_named_values(builder.find(name), {"Value": ""})
        return builder.finish(options)


def _imu(builder: LogBuilder, wanted: int | None) -> None:
    imus = {index - 1: message for index in range(2, 6) if (message := builder.find(f"IMU{index}", *_IMU))}
    imus |= builder.instances("IMU", *_IMU)
    if (instance := builder.choose_imu(wanted, imus)) is None:
        return
    builder.add("imu", imus[instance], imus[instance].stack(*_IMU), imus[instance].label)
    records = {}
    for number, imu in imus.items():
        healthy = imu.flag("GH", "GyHlt", default=True) & imu.flag("AH", "AcHlt", default=True)
        t = builder.times(imu)
        records[number] = ImuRecord(t, t[~healthy[: len(t)]])
    builder.log.findings += imu_faults(instance, records)


def _healthy(message: LoggedMessage) -> Flags:
    return message.flag("Health", "H", default=True)


def _working(builder: LogBuilder, name: str, *columns: str) -> LoggedMessage | None:
    """The first instance of a sensor that is ever healthy; failing that, the first."""
    sensors = [message for _, message in sorted(builder.instances(name, *columns).items())]
    return next((message for message in sensors if _healthy(message).any()), next(iter(sensors), None))


def _attitudes(message: LoggedMessage) -> Array:
    return from_angles(np.radians(message.stack(*_ANGLES)))


def _parameters(builder: LogBuilder) -> dict[str, float]:
    """As they stood when the log began."""
    message = builder.find("PARM", "Value")
    if message is None or message.read_text is None:
        return {}
    return dict(
        zip(message.read_text()[::-1], np.nan_to_num(message.read("Value"))[::-1].tolist(), strict=True)
    )


def _onboard(builder: LogBuilder, firmware: str) -> None:
    """A QuadPlane's ATT is the pilot's view, which is turned or trimmed in hover. Its filter's is not."""
    parameters = _parameters(builder)

    def read_view(builder: LogBuilder, message: LoggedMessage) -> None:
        attitudes, origin = _attitudes(message), "ATT"
        if firmware != "Copter" and (imu := builder.log.streams.get("imu")) is not None:
            t, view = builder.times(message), HoverView()
            attitudes, latest = attitudes[: len(t)].copy(), imu.t.searchsorted(t, "right") - 1
            view.undo(t, attitudes, np.where(latest[:, None] < 0, np.nan, imu.values[latest]))
            builder.log.findings += [note(Kind.SOURCE, HOVER_EXPLANATION)] * view.was_seen
        if any(trim := [parameters.get(f"AHRS_TRIM_{axis}", 0.0) for axis in "XYZ"]):
            attitudes = products(attitudes, from_angles(np.array([trim])))
            origin += ", turned into the IMU's axes by AHRS_TRIM_X and AHRS_TRIM_Y"
        builder.add("onboard", message, attitudes, origin)

    view = [Source("ATT", _ANGLES, read_view)]
    filters = [Source(name, _QUATERNION, _filter_attitude) for name in ("XKQ", "XKQ1", "NKQ", "NKQ1")]
    is_quadplane = parameters.get("Q_ENABLE") or builder.find("QTUN")
    builder.read_best(*(filters + view if is_quadplane else view + filters))


def _primary_cores(
    builder: LogBuilder, first: LoggedMessage
) -> Iterator[tuple[LoggedMessage, LoggedMessage | None, Flags]]:
    """Each filter core's message and its status, with the records for which the autopilot flew on it."""
    family = f"{first.name[:2]}F"
    cores, statuses = builder.instances(first.name, *first.columns), builder.instances(f"{family}4")
    if first.name.endswith("1") and 1 not in cores:  # Before 2020 the second core had names of its own.
        second = builder.find(f"{family}6" if "F" in first.name else f"{first.name[:3]}2", *first.columns)
        cores |= {1: second} if second else {}
        statuses |= {1: status} if (status := builder.find(f"{family}9")) else {}
    chooser = builder.find(f"{family}4", "PI")
    for core, message in sorted(cores.items()):
        primary = np.zeros(len(message.places))
        if chooser and len(t := builder.times(chooser)):
            # By time and not by place, so that all cores' records of one moment get the same answer.
            latest = t.searchsorted(np.resize(builder.times(message), len(primary)), "right") - 1
            primary = np.where(latest < 0, 0.0, chooser.read("PI")[latest])
        if (in_use := np.where(np.isin(primary, list(cores)), primary, 0) == core).any():
            yield message, statuses.get(core), in_use


def _filter_attitude(builder: LogBuilder, first: LoggedMessage) -> None:
    for message, _, in_use in _primary_cores(builder, first):
        builder.add("onboard", message, message.stack(*_QUATERNION), _core_label(first, message), in_use)


def _core_label(first: LoggedMessage, message: LoggedMessage) -> str:
    return message.label + ", while the autopilot flew on that core" * (message is not first)


def _throttle(builder: LogBuilder, message: LoggedMessage) -> None:
    """The scale follows from the layout and not from the values, of which a cut log may lack the largest."""
    if column := message.first_of("ThO", "ThrOut"):
        in_percent = message.first_of("NavRoll", "NavPitch", "Steer")  # Plane and Rover.
        full = 100 if in_percent else 1 if column == "ThO" else 1000
        duty = (message.read(column) / full).clip(0, 1)
        origin = f"CTUN.{column}, with {full} as full throttle"
        if (hover := builder.find("QTUN", "ThO")) and len(hover_s := builder.times(hover)):
            duty = duty[: len(t := builder.times(message))]
            latest = hover_s.searchsorted(t, "right") - 1
            fresh = (latest >= 0) & (t - hover_s[latest] < _HOVER_FRESH_S)
            duty = np.fmax(duty, np.where(fresh, hover.read("ThO")[latest].clip(0, 1), 0.0))
            origin += ", or from QTUN.ThO where the hover throttle is the larger"
        builder.add("duty", message, duty, origin)


def _servo_throttle(builder: LogBuilder, message: LoggedMessage) -> None:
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
        for field, channel in zip(("AOA", "SSA"), COMPUTED_ANGLES, strict=True):
            builder.log.streams[EXTRA_PREFIX + channel] = builder.table(flow, flow.read(field), (channel,))
        builder.log.findings.assume(
            Kind.SOURCE, f"The airflow's direction comes from AOA. {COMPUTED_ANGLES_CAVEAT}"
        )


def _filter_velocity(builder: LogBuilder, first: LoggedMessage) -> None:
    """Measured if the core's latest status says so; with no status, if GPS has a fix."""
    unchecked = not builder.declared & {first.name[:3] + "4", "GPS"}
    for message, status, in_use in _primary_cores(builder, first):
        measured = np.full(len(message.places), unchecked)
        for gps in builder.instances("GPS", "Status").values():
            measured |= gps.held_at(gps.read("Status"), message.places) >= FIX_3D
        if status and status.has("SS"):
            held = status.held_at(status.read("SS"), message.places)
            measured = np.where(
                np.isnan(held), measured, ardupilot_is_aided(np.nan_to_num(held).astype(np.int64))
            )
        origin = _core_label(first, message) + ", though the log does not say if it is valid" * unchecked
        builder.add_velocity(message, message.stack(*_VELOCITY), measured, origin, in_use)


def _gps_velocity(builder: LogBuilder, gps: LoggedMessage) -> None:
    speed, course = gps.read("Spd"), np.radians(gps.read("GCrs"))
    velocity = np.column_stack([speed * np.cos(course), speed * np.sin(course), gps.read("VZ")])
    builder.add_velocity(gps, velocity, gps.read("Status") >= FIX_3D, "GPS (Spd, GCrs and VZ)")


def _firmware(texts: list[Marker]) -> str:
    matches = (re.match(r"(?:Ardu|APM:)(Copter|Plane)", marker.note) for marker in texts)
    return next((match[1] for match in matches if match), "")
