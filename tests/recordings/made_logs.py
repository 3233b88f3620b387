"""One tumble, written as each kind of logger would, from its format's description. Their axes are up."""

import struct
import zlib

import numpy as np
from scipy.spatial.transform import Rotation

from tests.fusion.made import G, times, tumbling

FLIP = np.array([1, -1, -1])
_FLIPPED = Rotation.from_euler("x", np.pi)
NED_TO_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def tumble(seconds=2.0):
    """Times, the IMU in our axes, and the attitude."""
    log, attitude = tumbling(t := times(seconds, 100))
    return t + 5, log.streams["imu"].values, attitude


def upward(attitude, world=_FLIPPED):
    """For a body forward-left-up, in a world north-west-up unless another is given."""
    return world * attitude * _FLIPPED


def check(log, imu, attitude, tolerance=0.01):
    assert np.abs(log.streams["imu"].values - imu).max() < tolerance
    onboard = Rotation.from_quat(log.streams["onboard"].values, scalar_first=True)
    assert (onboard * attitude.inv()).magnitude().max() < tolerance


def _bytes(value):
    return bytes([value & 127 | 128]) + _bytes(value >> 7) if value > 127 else bytes([value])


def _signed(values):
    return b"".join(_bytes(2 * each if each >= 0 else -2 * each - 1) for each in values)


def blackbox(seconds=2.0, ending=b"E\xffEnd of log\0"):
    """As INAV's, with the gyro in tenths of °/s, and a whole frame for each eight."""
    t, imu, attitude = tumble(seconds)
    names = [f"{name}[{axis}]" for name in ("gyroADC", "accSmooth", "attitude") for axis in range(3)]
    header = {
        "Product": "Blackbox flight data recorder by Nicholas Sherlock",
        "Data version": 2,
        "I interval": 8,
        "P interval": "1/1",
        "Field I name": ",".join(["loopIteration", "time", "rcCommand[3]", *names]),
        "Field I signed": "0,0,0" + ",1" * 9,
        "Field I predictor": "0,0,4" + ",0" * 9,
        "Field I encoding": "1,1,1" + ",0" * 9,
        "Field P predictor": "6,1,1" + ",1" * 9,
        "Field P encoding": "9,0,0" + ",0" * 9,
        "Firmware revision": "INAV 7.1.0",
        "minthrottle": 1050,
        "gyro_scale": "0x" + struct.pack(">f", 0.1).hex(),
        "acc_1G": 4096,
    }
    angles = upward(attitude).as_euler("ZYX", degrees=True)[:, ::-1] * (10, 10, -10)
    columns = [
        np.arange(len(t)),
        t * 1e6,
        0 * t + 1400,
        np.degrees(imu[:, :3]) * FLIP * 10,
        imu[:, 3:] * FLIP * 4096 / G,
    ]
    rows = np.rint(np.column_stack([*columns, angles])).astype(int)
    parts = [f"H {key}:{value}\n".encode() for key, value in header.items()]
    for number, (row, change) in enumerate(
        zip(rows.tolist(), np.diff(rows, axis=0, prepend=0).tolist(), strict=True)
    ):
        whole = b"I" + _bytes(row[0]) + _bytes(row[1]) + _bytes(row[2] - 1050) + _signed(row[3:])
        parts.append(b"P" + _signed(change[1:]) if number % 8 else whole)
        parts += [b"E\x1e\x01\x00", b"E\x0d\x81\0\0\0\0"] * (number == 20)
    return b"".join(parts) + ending


def blackbox_climb():
    """As Betaflight's, climbing at 2 m/s from 300 m for five seconds. The GPS has no fix in the first."""
    lines = ["Product:Blackbox flight data recorder", "Field I name:loopIteration,time"]
    lines += ["Field G name:time,GPS_numSat,GPS_altitude,GPS_speed,GPS_ground_course"]
    for letter, count in ("I", 2), ("P", 2), ("G", 5):
        lines += [f"Field {letter} predictor:{'0,' * count}", f"Field {letter} encoding:{'1,' * count}"]
    data = "".join(f"H {line}\n" for line in lines).encode()
    for step in range(50):
        us, fix = 100_000 * (step + 1), (9, 3000 + 2 * step, 500, 900) if step >= 10 else (0, 0, 0, 0)
        data += b"I" + _bytes(step) + _bytes(us) + b"G" + b"".join(map(_bytes, (us, *fix)))
    return data


def blackbox_velocities(north_cm_s):
    """As INAV's. Its own filter says 2 m/s east and 1 up, and the GPS's course says 5 m/s east."""
    lines = ["Product:Blackbox flight data recorder"]
    lines += ["Field I name:loopIteration,time,navVel[0],navVel[1],navVel[2]"]
    gps = "time,GPS_numSat,GPS_altitude,GPS_speed,GPS_ground_course,GPS_velned[0],GPS_velned[1],GPS_velned[2]"
    lines += [f"Field G name:{gps}"]
    for letter, count in ("I", 5), ("P", 5), ("G", 8):
        lines += [f"Field {letter} predictor:{'0,' * count}", f"Field {letter} encoding:{'1,' * count}"]
    data = "".join(f"H {line}\n" for line in lines).encode()
    for step in range(50):
        us = 100_000 * (step + 1)
        data += b"I" + b"".join(map(_bytes, (step, us, 0, 200, 100)))
        data += b"G" + b"".join(map(_bytes, (us, 9, 3000, 500, 900, north_cm_s, 0, 0)))
    return data


def crazyflie(seconds=2.0):
    t, imu, attitude = tumble(seconds)
    names = [f"{name}.{axis}" for name in ("gyro", "acc") for axis in "xyz"] + [
        f"stateEstimate.q{part}" for part in "xyzw"
    ]
    data = b"\xbc\x02\0\x02\0\xff\xfffixedFrequency\0\x0b\0"
    data += b"".join(f"{name}(f)\0".encode() for name in names) + b"stabilizer.thrust(H)\0"
    data += b"\x03\0other\0\x01\0a.b(h)\0"
    rows = np.column_stack([np.degrees(imu[:, :3]) * FLIP, imu[:, 3:] * FLIP / G, upward(attitude).as_quat()])
    data += b"".join(
        struct.pack("<HQ10fHHQh", 0xFFFF, us, *row, 26214, 3, us, -7)
        for us, row in zip(np.rint(t * 1e6).astype(int), rows, strict=True)
    )
    return data + struct.pack("<I", zlib.crc32(data))


def witmotion(seconds=2.0, *, combined=False, clock=True):
    t, imu, attitude = tumble(seconds)
    angles = upward(attitude, NED_TO_ENU).as_euler("ZYX")[:, ::-1] / np.pi
    shares = np.column_stack([imu[:, 3:] * FLIP / (16 * G), np.degrees(imu[:, :3]) * FLIP / 2000, angles])
    parts = []
    for ms, row in zip(
        np.rint(t * 1000).astype(int), np.rint(shares * 32768).clip(max=32767).astype(int), strict=True
    ):
        stamp = struct.pack("<6BH", 25, 12, 31, 23, ms // 60_000, ms // 1000 % 60, ms % 1000)
        if combined:
            parts.append(b"\x55\x61" + struct.pack("<9h", *row) + stamp * clock)
            continue
        bodies = [stamp] + [struct.pack("<4h", *row[at : at + 3], 2500) for at in (0, 3, 6)]
        packets = [bytes([0x55, 0x50 + kind]) + body for kind, body in enumerate(bodies)][not clock :]
        parts += [packet + bytes([sum(packet) & 255]) for packet in packets]
    return b"".join(parts)


def bag(path, seconds=2.0, *, nested=False, stamped=True, z_down=False, compression=None, rows=None):
    """Written by rosbags. The path's ending says which kind: .bag, or a folder .db3 or .mcap."""
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    is_first = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if is_first else Stores.LATEST)
    store.register(get_types_from_msg("string raw\nsensor_msgs/Imu imu\nfloat32[2] pair", "lab/msg/Wrapped"))
    serialize, types = store.serialize_ros1 if is_first else store.serialize_cdr, store.types
    if is_first:
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
        writer.chunk_threshold = 8000
    else:
        storage = rosbag2.StoragePlugin.MCAP if path.suffix == ".mcap" else rosbag2.StoragePlugin.SQLITE3
        writer = rosbag2.Writer(path, version=9, storage_plugin=storage)
        if compression:
            writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    t, imu, attitude = tumble(seconds)
    field = attitude.inv().apply([20e-6, 0, 40e-6])
    if not z_down:
        imu, field, attitude = imu * np.tile(FLIP, 2), field * FLIP, upward(attitude, NED_TO_ENU)
    vector, nine = types["geometry_msgs/msg/Vector3"], np.zeros(9)
    with writer:
        topics = {
            "/imu": "lab/msg/Wrapped" if nested else "sensor_msgs/msg/Imu",
            "/slow": "sensor_msgs/msg/Imu",
        }
        topics["/mag"] = "sensor_msgs/msg/MagneticField"
        connections = {
            name: writer.add_connection(name, kind, typestore=store) for name, kind in topics.items()
        }
        for row, (ns, q) in enumerate(
            zip(np.rint(t * 1e9).astype(int).tolist(), attitude.as_quat(), strict=True)
        ):
            if rows and row not in rows:
                continue
            stamp = types["builtin_interfaces/msg/Time"](*divmod(ns * stamped, 10**9))
            header = types["std_msgs/msg/Header"](*[row] * is_first, stamp, "imu")
            turn = types["geometry_msgs/msg/Quaternion"](*q)
            plain = types["sensor_msgs/msg/Imu"](
                header, turn, nine, vector(*imu[row, :3]), nine, vector(*imu[row, 3:]), nine
            )
            messages = {
                "/imu": types["lab/msg/Wrapped"]("x" * (row % 5), plain, np.float32([1, row]))
                if nested
                else plain
            }
            messages |= {"/mag": types["sensor_msgs/msg/MagneticField"](header, vector(*field[row]), nine)}
            for name, message in (messages | ({} if row % 4 else {"/slow": plain})).items():
                writer.write(connections[name], ns + 10**18, serialize(message, topics[name]))
    return path if is_first else next(path.glob(f"*{path.suffix}"))


def blackbox_of(firmware, main, *, slow=None, gps=None, event=b"", header=()):
    """Fifty whole frames at 100 Hz. Each field is a number, or has one a frame. The GPS's are unsigned."""
    lines = ["Product:Blackbox flight data recorder", f"Firmware revision:{firmware}", *header]
    main = {"loopIteration": np.arange(50), "time": 10_000 * np.arange(1, 51)} | main
    kinds = {"I": main, "P": main, "S": slow or {}, "G": gps or {}}
    for letter, fields in kinds.items():
        parts = {"predictor": letter == "S", "encoding": letter == "G", "signed": letter != "G"}
        lines += [f"Field {letter} name:{','.join(fields)}"]
        lines += [f"Field {letter} {part}:{f'{value:d},' * len(fields)}" for part, value in parts.items()]
    data = "".join(f"H {line}\n" for line in lines).encode()
    for step in range(50):
        for letter in "ISG":
            if row := [int(np.broadcast_to(each, 50)[step]) for each in kinds[letter].values()]:
                unsigned = b"".join(_bytes(each % 2**32) for each in row)
                data += letter.encode() + (unsigned if letter == "G" else _signed(row))
        data += event
    return data + b"E\xffEnd of log\0"
