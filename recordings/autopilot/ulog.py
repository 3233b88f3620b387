"""PX4's ULog: which topics give which streams."""

from collections.abc import Iterable

import numpy as np

from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.log import Log
from fusion.samples import Array, Table
from recordings.autopilot import ulog_scan
from recordings.autopilot.builder import LogBuilder, Source
from recordings.autopilot.messages import Message

_MAGIC, _ENCRYPTED_MAGIC = b"ULog\x01\x12\x35", b"ULogEnc"
_MICROTESLA_PER_GAUSS = 100.0
_ZERO_CELSIUS_K = 273.15
# Only the numbers that have kept their meaning from version to version.
_MODES = {0: "Manual", 1: "Altitude", 2: "Position", 3: "Mission", 4: "Hold", 5: "Return", 10: "Acro"}
_MODES |= {12: "Descend", 13: "Termination", 14: "Offboard", 15: "Stabilized", 17: "Takeoff", 18: "Land"}
_MODES |= {19: "Follow target", 20: "Precision land", 21: "Orbit", 22: "VTOL takeoff"}


def _array(name: str, length: int = 3) -> tuple[str, ...]:
    return tuple(f"{name}[{index}]" for index in range(length))


_COMBINED = (*_array("gyro_rad"), *_array("accelerometer_m_s2"))
_DELTAS = (*_array("delta_angle"), *_array("delta_velocity"), "delta_angle_dt", "delta_velocity_dt")
_FIELD, _XYZ = _array("magnetometer_ga"), ("x", "y", "z")


def recognizes(head: bytes) -> bool:
    return head.startswith((_MAGIC, _ENCRYPTED_MAGIC))


def read_ulog(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[str]) -> Log:
    builder = LogBuilder(name, "PX4 ULog", ulog_scan.scan(name, _unencrypted(name, pieces)), damage)
    with np.errstate(all="ignore"):
        _imu(builder, options.imu)
        builder.read_best(
            Source("vehicle_magnetometer", _FIELD, _magnetometer),
            Source("sensor_combined", _FIELD, _combined_magnetometer),
            Source("sensor_mag", _XYZ, _raw_magnetometer),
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
                angle = np.where(_flag(vane, "valid", True), vane.read(field), np.nan)
                builder.add_air(vane, {column: angle}, f"the vane in {topic}.{field}")
        if position := builder.find("vehicle_local_position", "vx", "vy", "vz"):
            valid = _flag(position, "v_xy_valid", True) & _flag(position, "v_z_valid", True)
            measured = valid & ~_flag(position, "dead_reckoning", False)
            builder.add_velocity(position, position.stack("vx", "vy", "vz"), measured, position.label)
        if attitude := builder.find("vehicle_attitude", *_array("q", 4)):
            builder.add("onboard", attitude, attitude.stack(*_array("q", 4)), "vehicle_attitude.q")
        status = builder.find("vehicle_status")
        builder.mark_changes(status, "nav_state", lambda mode: f"Mode {_MODES.get(mode, mode)}")
        builder.mark_texts(builder.find(ulog_scan.TEXT_MESSAGE))
        return builder.finish(options)


def _unencrypted(name: str, pieces: Iterable[bytes]) -> Iterable[bytes]:
    for index, piece in enumerate(pieces):
        if index == 0 and piece.startswith(_ENCRYPTED_MAGIC):
            raise InputError(f"{name} is an encrypted ULog. Decrypt it with PX4's tools first.")
        yield piece


def _flag(message: Message, column: str, default: bool) -> np.ndarray:
    return message.read(column) != 0 if message.has(column) else np.full(len(message.places), default)


def _imu(builder: LogBuilder, wanted: int | None) -> None:
    combined = builder.find("sensor_combined", *_COMBINED)
    integrated = builder.instances("vehicle_imu", *_DELTAS)
    gyros, accelerometers = builder.instances("sensor_gyro", *_XYZ), builder.instances("sensor_accel", *_XYZ)
    offered = integrated.keys() | (gyros.keys() & accelerometers.keys()) | ({0} if combined else set())
    instance = builder.choose_imu(wanted, offered)
    if instance is None:
        return

    def read_combined(builder: LogBuilder, message: Message) -> None:
        builder.add("imu", message, message.stack(*_COMBINED), "sensor_combined, the IMU that PX4 flew on")

    def read_integrated(builder: LogBuilder, message: Message) -> None:
        deltas = message.stack(*_DELTAS)
        periods_s = np.repeat(deltas[:, 6:], 3, axis=1) / 1e6
        origin = f"{message.label}, as its increments over their periods"
        builder.add("imu", message, deltas[:, :6] / periods_s, origin, periods_s.min(axis=1) > 0)

    def read_raw(builder: LogBuilder, gyro: Message) -> None:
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


def _magnetometer(builder: LogBuilder, message: Message) -> None:
    builder.add("mag", message, message.stack(*_FIELD) * _MICROTESLA_PER_GAUSS, message.label)


def _raw_magnetometer(builder: LogBuilder, message: Message) -> None:
    origin = "sensor_mag, which recent PX4 leaves uncalibrated and in the sensor's axes"
    builder.add("mag", message, message.stack(*_XYZ) * _MICROTESLA_PER_GAUSS, origin)


def _combined_magnetometer(builder: LogBuilder, message: Message) -> None:
    """Each record repeats the last reading, with its age."""
    field = message.stack(*_FIELD) * _MICROTESLA_PER_GAUSS
    if not message.has("magnetometer_timestamp_relative"):
        builder.add("mag", message, field, message.label)
        return
    delay_s = message.read("magnetometer_timestamp_relative") / 1e6
    fresh = ~(np.abs(np.diff(message.stamps + delay_s, prepend=np.nan)) < 5e-7) & (np.abs(delay_s) < 1.0)
    builder.add("mag", message, field, "sensor_combined, once for each new reading", fresh)
    if table := builder.log.streams.get("mag"):
        t = np.maximum.accumulate(table.t + delay_s[fresh][: len(table)])
        builder.log.streams["mag"] = Table(t, table.values, table.columns)


def _motors(builder: LogBuilder, message: Message) -> None:
    controls = message.stack(*(column for column in _array("control", 16) if message.has(column)))
    running = np.isfinite(controls)
    mean = np.where(running, controls, 0.0).sum(axis=1) / np.maximum(running.sum(axis=1), 1)
    builder.add(
        "duty", message, mean.clip(0, 1), "actuator_motors.control, as the mean of the running motors"
    )


def _throttle(builder: LogBuilder, message: Message) -> None:
    duty = np.nan_to_num(message.read("control[3]")).clip(0, 1)
    builder.add("duty", message, duty, "actuator_controls_0.control[3]")


def _airspeed(builder: LogBuilder, message: Message) -> None:
    if column := message.first_of(
        *(f"{kind}_airspeed_m_s" for kind in ("calibrated", "equivalent", "indicated"))
    ):
        speed = message.read(column)
        if selector := message.first_of("airspeed_source", "selected_airspeed_index"):
            source = message.read(selector)  # 1 to 3 are sensors; the rest are the autopilot's guesses.
            speed[(source < 1) | (source > 3)] = np.nan
        builder.add_air(message, {"eas": speed}, f"{message.label}.{column}")


def _barometer(builder: LogBuilder, message: Message) -> None:
    field = "baro_pressure_pa" if message.has("baro_pressure_pa") else "pressure"
    pressure = message.read(field)
    pressure[pressure <= 0] = np.nan
    columns: dict[str, Array] = {"pressure": np.where(pressure < 1200, pressure * 100, pressure)}  # Once hPa.
    origin = f"{message.label}.{field}"
    if column := message.first_of("ambient_temperature", "baro_temp_celcius"):
        columns["temperature"] = message.read(column) + _ZERO_CELSIUS_K
        origin += f" and {column}, which may be the board's and not the air's"
    builder.add_air(message, columns, origin)
