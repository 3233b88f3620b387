"""PX4's ULog: which topics give which streams."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from drivers.autopilot import FIX_3D, px4_state
from drivers.options import ReadOptions
from drivers.protocols.mavlink.definitions import MICROTESLA_PER_GAUSS, Identity
from fusion.errors import InputError
from fusion.findings import Finding, Kind
from fusion.log import Log
from fusion.samples import Array, Table
from recordings.formats.autopilot.builder import LogBuilder, Source
from recordings.formats.autopilot.imus import ImuRecord, imu_faults, offer_fast_px4
from recordings.formats.autopilot.messages import LoggedMessage, elements
from recordings.formats.ulog import scan as ulog_scan

_MAGIC, _ENCRYPTED_MAGIC = b"ULog\x01\x12\x35", b"ULogEnc"
_ZERO_CELSIUS_K = 273.15
_COMBINED = (*elements("gyro_rad"), *elements("accelerometer_m_s2"))
_DELTAS = (*elements("delta_angle"), *elements("delta_velocity"), "delta_angle_dt", "delta_velocity_dt")
_FIELD, _XYZ = elements("magnetometer_ga"), ("x", "y", "z")
_GPS = ("vel_n_m_s", "vel_e_m_s", "vel_d_m_s", "fix_type")


def recognizes(head: bytes) -> bool:
    return head.startswith((_MAGIC, _ENCRYPTED_MAGIC))


def read_ulog(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[Finding]) -> Log:
    return build(
        LogBuilder(name, "PX4 ULog", ulog_scan.scan(name, _unencrypted(name, pieces)), damage), options
    )


def build(builder: LogBuilder, options: ReadOptions) -> Log:
    with np.errstate(all="ignore"):
        _imu(builder, options.imu)
        offer_fast_px4(builder, options.imu or 0)
        builder.read_best(
            Source("vehicle_magnetometer", _FIELD, _magnetometer),
            Source("sensor_combined", _FIELD, _combined_magnetometer),
        )
        if "mag" not in builder.log.streams and builder.find("sensor_mag"):
            builder.log.findings.assume(
                Kind.SOURCE, "sensor_mag is not used: it is uncalibrated, and in its own axes."
            )
        builder.read_best(
            Source("actuator_motors", ("control[0]",), _motors),
            Source("actuator_controls_0", ("control[3]",), _throttle),
        )
        builder.read_best(Source("airspeed_validated", (), _airspeed), Source("airspeed", (), _airspeed))
        builder.read_best(
            Source("vehicle_air_data", ("baro_pressure_pa",), _barometer),
            Source("sensor_baro", ("pressure",), _barometer),
        )
        for topic, field, column in ("airflow_aoa", "aoa_rad", "alpha"), ("airflow_slip", "slip_rad", "beta"):
            if vane := builder.find(topic, field):
                angle = np.where(vane.flag("valid", default=True), vane.read(field), np.nan)
                builder.add_air(vane, {column: angle}, f"the vane in {topic}.{field}")
        if options.velocity == "gps":
            builder.read_best(
                *(Source(name, _GPS, _gps_velocity) for name in ("vehicle_gps_position", "sensor_gps"))
            )
        elif position := builder.find("vehicle_local_position", "vx", "vy", "vz"):
            valid = position.flag("v_xy_valid", default=True) & position.flag("v_z_valid", default=True)
            measured = valid & ~position.flag("dead_reckoning", default=False)
            builder.add_velocity(position, position.stack("vx", "vy", "vz"), measured, position.label)
        for stream, topic in ("onboard", "vehicle_attitude"), ("reference", "vehicle_attitude_groundtruth"):
            if attitude := builder.find(topic, *elements("q", 4)):
                builder.add(stream, attitude, attitude.stack(*elements("q", 4)), f"{topic}.q")
        builder.add_modes(builder.find("vehicle_status", "nav_state"), "nav_state", px4_state)
        if status := builder.find("vehicle_status", "system_type"):
            builder.log.airframe = Identity(kind=int(np.nan_to_num(status.read("system_type")[-1]))).airframe
        builder.log.markers += builder.texts(builder.find(ulog_scan.TEXT_MESSAGE))
        builder.add_named_values(builder.find("debug_key_value"), {"value": ""})
        builder.add_named_values(builder.find("debug_vect"), {axis: f".{axis}" for axis in _XYZ})
        return builder.finish(options)


def _unencrypted(name: str, pieces: Iterable[bytes]) -> Iterable[bytes]:
    for index, piece in enumerate(pieces):
        if index == 0 and piece.startswith(_ENCRYPTED_MAGIC):
            raise InputError(f"{name} is an encrypted ULog. Decrypt it with PX4's tools first.")
        yield piece


def _imu(builder: LogBuilder, wanted: int | None) -> None:
    combined = builder.find("sensor_combined", *_COMBINED)
    integrated = builder.instances("vehicle_imu", *_DELTAS)
    gyros, accelerometers = builder.instances("sensor_gyro", *_XYZ), builder.instances("sensor_accel", *_XYZ)
    offered = integrated.keys() | (gyros.keys() & accelerometers.keys()) | ({0} if combined else set())
    instance = builder.choose_imu(wanted, offered)
    if instance is None:
        return

    def read_combined(builder: LogBuilder, message: LoggedMessage) -> None:
        builder.add("imu", message, message.stack(*_COMBINED), "sensor_combined, the IMU that PX4 flew on")

    def read_integrated(builder: LogBuilder, message: LoggedMessage) -> None:
        deltas = message.stack(*_DELTAS)
        periods_s = np.repeat(deltas[:, 6:], 3, axis=1) / 1e6
        origin = f"{message.label}, with each increment divided by its period"
        builder.add("imu", message, deltas[:, :6] / periods_s, origin, periods_s.min(axis=1) > 0)

    def read_raw(builder: LogBuilder, gyro: LoggedMessage) -> None:
        if accelerometer := accelerometers.get(instance):
            held = [accelerometer.held_at(accelerometer.read(axis), gyro.places) for axis in _XYZ]
            origin = (
                f"{gyro.label} and the latest {accelerometer.label}, uncalibrated and in the board's axes"
            )
            builder.add("imu", gyro, np.column_stack([gyro.stack(*_XYZ), *held]), origin, ~np.isnan(held[0]))

    if instance == 0:
        builder.read_best(
            Source("sensor_combined", _COMBINED, read_combined),
            Source("vehicle_imu", _DELTAS, read_integrated),
            Source("sensor_gyro", _XYZ, read_raw),
        )
    elif instance in integrated:
        read_integrated(builder, integrated[instance])
    else:
        read_raw(builder, gyros[instance])
    records = {number: _imu_record(builder, each) for number, each in (gyros | integrated).items()}
    if instance == 0 and combined:  # PX4 moves it to a healthy IMU by itself.
        records[0] = ImuRecord(builder.times(combined), np.empty(0))
    builder.log.findings += imu_faults(instance, {each: records[each] for each in offered})


def _imu_record(builder: LogBuilder, message: LoggedMessage) -> ImuRecord:
    """`sensors_status_imu` lists the sensors by their devices' ids."""
    unhealthy = [np.empty(0)]
    if status := builder.find("sensors_status_imu"):
        for sensor, slot in product(("gyro", "accel"), range(4)):
            ids, healthy = f"{sensor}_device_ids[{slot}]", f"{sensor}_healthy[{slot}]"
            own_id = message.first_of(f"{sensor}_device_id", "device_id")
            if own_id and status.has(ids, healthy) and (device := message.read(own_id)[0]):
                t = builder.times(status)
                unhealthy.append(t[((status.read(ids) == device) & (status.read(healthy) == 0))[: len(t)]])
    return ImuRecord(builder.times(message), np.unique(np.concatenate(unhealthy)))


def _gps_velocity(builder: LogBuilder, gps: LoggedMessage) -> None:
    measured = (gps.read("fix_type") >= FIX_3D) & gps.flag("vel_ned_valid", default=True)
    builder.add_velocity(gps, gps.stack(*_GPS[:3]), measured, gps.label)


def _magnetometer(builder: LogBuilder, message: LoggedMessage) -> None:
    builder.add("mag", message, message.stack(*_FIELD) * MICROTESLA_PER_GAUSS, message.label)


def _combined_magnetometer(builder: LogBuilder, message: LoggedMessage) -> None:
    """Each record repeats the last reading, with its age."""
    field = message.stack(*_FIELD) * MICROTESLA_PER_GAUSS
    if not message.has("magnetometer_timestamp_relative"):
        builder.add("mag", message, field, message.label)
        return
    delay_s = message.read("magnetometer_timestamp_relative") / 1e6
    fresh = ~(np.abs(np.diff(message.stamps + delay_s, prepend=np.nan)) < 5e-7) & (np.abs(delay_s) < 1.0)
    builder.add("mag", message, field, "sensor_combined, once for each new reading", fresh)
    if table := builder.log.streams.get("mag"):
        t = np.maximum.accumulate(table.t + delay_s[fresh][: len(table)])
        builder.log.streams["mag"] = Table(t, table.values, table.columns)


def _motors(builder: LogBuilder, message: LoggedMessage) -> None:
    controls = message.stack(*(column for column in elements("control", 16) if message.has(column)))
    running = np.isfinite(controls)
    mean = np.where(running, controls, 0.0).sum(axis=1) / np.maximum(running.sum(axis=1), 1)
    builder.add(
        "duty", message, mean.clip(0, 1), "actuator_motors.control, as the mean of the running motors"
    )


def _throttle(builder: LogBuilder, message: LoggedMessage) -> None:
    duty = np.nan_to_num(message.read("control[3]")).clip(0, 1)
    builder.add("duty", message, duty, "actuator_controls_0.control[3]")


def _airspeed(builder: LogBuilder, message: LoggedMessage) -> None:
    if column := message.first_of(
        *(f"{kind}_airspeed_m_s" for kind in ("calibrated", "equivalent", "indicated"))
    ):
        speed = message.read(column)
        if selector := message.first_of("airspeed_source", "selected_airspeed_index"):
            source = message.read(selector)  # 1 to 3 are sensors; the rest are the autopilot's guesses.
            speed[(source < 1) | (source > 3)] = np.nan
        builder.add_air(message, {"eas": speed}, f"{message.label}.{column}")


def _barometer(builder: LogBuilder, message: LoggedMessage) -> None:
    field = "baro_pressure_pa" if message.has("baro_pressure_pa") else "pressure"
    pressure = message.read(field)
    pressure[pressure <= 0] = np.nan
    # Older versions logged it in hPa.
    columns: dict[str, Array] = {"pressure": np.where(pressure < 1200, pressure * 100, pressure)}
    origin = f"{message.label}.{field}"
    if column := message.first_of("ambient_temperature", "baro_temp_celcius"):
        measured = message.flag("temperature_source", default=True)  # Source 0 is a fixed 15 °C.
        columns["temperature"] = np.where(measured, message.read(column) + _ZERO_CELSIUS_K, np.nan)
        origin += f" and {column}, which may be the board's and not the air's"
    builder.add_air(message, columns, origin)
