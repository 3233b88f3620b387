"""The logs of a Crazyflie's SD-card deck, versions 1 and 2. Its axes are forward, left and up."""

import re
import zlib
from collections.abc import Iterable
from functools import partial

import numpy as np

from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.findings import Finding, Kind
from fusion.kernels import kernel
from fusion.log import Log
from fusion.maths.frames import GRAVITY
from fusion.maths.rotations import from_angles
from fusion.samples import Indices
from recordings.formats.autopilot.builder import LogBuilder
from recordings.formats.autopilot.messages import Bytes, Contents, LoggedMessage, gather, grouped, read_column

_HEAD = re.compile(rb"\xbc([\x01\x02])\0([\x01-\xff])\0(?=..[ -~]+\0)", re.DOTALL)
_EVENT = re.compile(rb"(..)([ -~]{1,200})\0(..)", re.DOTALL)
_VARIABLE = re.compile(rb"([ -~]{1,200})\(([bBhHiIqQefd])\)\0")
# By version: the type of a record's stamp, and its counts a second.
_STAMPS = {1: ("<u4", 1e3), 2: ("<u8", 1e6)}
_CRC_BYTES = 4
_FULL_THRUST = 65535
_GYRO, _ACCEL, _FIELD = (tuple(f"{name}.{axis}" for axis in "xyz") for name in ("gyro", "acc", "mag"))
_QUATERNION = tuple(f"stateEstimate.q{part}" for part in "wxyz")
_VELOCITY = tuple(f"stateEstimate.v{axis}" for axis in "xyz")
_POSITIONING = ("estPose", "estPosition", "estTDOA", "estDistance", "estFlow", "estSweepAngle")


def recognizes(head: bytes) -> bool:
    return _HEAD.match(head) is not None


@kernel
def _scan(data: Bytes, at: int, sizes: Indices, found: Indices) -> int:
    """Records have no checksum, so one counts only if another, or the file's end, follows it."""
    count = 0
    while at + 2 <= len(data):
        end = at + sizes[data[at] + 256 * np.int64(data[at + 1])]
        last = len(data) - _CRC_BYTES <= end <= len(data)
        if end > at and (last or (end + 2 <= len(data) and sizes[data[end] + 256 * np.int64(data[end + 1])])):
            found[count], count, at = at, count + 1, end
        else:
            at += 1
    return count


def _contents(name: str, data: bytes) -> Contents:
    head = _HEAD.match(data)
    assert head is not None
    (stamp, ticks), at = _STAMPS[head[1][0]], head.end()
    sizes, layouts = np.zeros(1 << 16, np.int64), {}
    for _ in range(head[2][0]):
        found, size, columns = _EVENT.match(data, at), 2 + np.dtype(stamp).itemsize, {}
        event = found
        for _ in range(int.from_bytes(event[3], "little") if event else 0):
            if not (found := found and _VARIABLE.match(data, found.end())):
                break
            columns[found[1].decode()] = size, (kind := "<" + found[2].decode())
            size += np.dtype(kind).itemsize
        if not (event and found):
            raise InputError(
                f"{name} is a Crazyflie log whose header is cut short or damaged after byte {at}."
            )
        number, at = int.from_bytes(event[1], "little"), found.end()
        sizes[number], layouts[number] = size, (event[2].decode(), columns)
    whole = zlib.crc32(data[:-_CRC_BYTES]) == int.from_bytes(data[-_CRC_BYTES:], "little")
    places = np.empty(len(data) // 6 + 1, np.int64)
    places = places[: _scan(np.frombuffer(data, np.uint8), at, sizes, places)]
    numbers, contents = gather(data, places, 0, "<u2").astype(np.int64), Contents()
    ends = places + sizes[numbers]
    tail = len(data) - (int(ends[-1]) if len(ends) else at)
    contents.note_damage(
        places, ends, at, len(data) - _CRC_BYTES * (tail == _CRC_BYTES), cut=_CRC_BYTES != tail > 0
    )
    if not whole and not contents.findings:
        contents.findings.warn(
            Kind.DAMAGE, "The log's checksum is wrong or missing, so it is cut short or damaged."
        )
    for number, rows in grouped(numbers):
        title, columns = layouts[number]
        stamps = gather(data, places[rows], 2, stamp) / ticks
        contents.messages.append(
            LoggedMessage(
                title, 0, places[rows], stamps, columns, partial(read_column, data, places[rows], columns)
            )
        )
    return contents


def read_crazyflie(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[Finding]) -> Log:
    contents = _contents(name, b"".join(pieces))
    builder = LogBuilder(name, "Crazyflie SD card", contents, damage)
    builder.log.airframe = "multirotor"

    def having(*columns: str) -> LoggedMessage | None:
        return max(
            (each for each in contents.messages if each.has(*columns)),
            key=lambda each: len(each.places),
            default=None,
        )

    with np.errstate(all="ignore"):
        gyro, accel = having(*_GYRO), having(*_ACCEL)
        if clock := gyro or accel:
            values = np.full((len(clock.places), 6), np.nan)
            if gyro:
                values[:, :3] = np.radians(gyro.stack(*_GYRO))
            for axis, column in enumerate(_ACCEL if accel else ()):
                assert accel is not None
                values[:, 3 + axis] = GRAVITY * accel.held_at(accel.read(column), clock.places + 1)
            builder.add("imu", clock, values, f"gyro and acc in {clock.label}")
        if (compass := having(*_FIELD)) and (field := compass.stack(*_FIELD)).any():
            builder.add("mag", compass, 100 * field, "mag, in gauss")
        angles = tuple(f"stabilizer.{angle}" for angle in ("roll", "pitch", "yaw"))
        if state := having(*_QUATERNION):
            builder.add(
                "onboard", state, state.stack(*_QUATERNION) * (1, 1, -1, -1), "stateEstimate.qw to qz"
            )
        elif state := having(*angles):  # Its pitch is positive with the nose up, and its yaw to the left.
            builder.add(
                "onboard", state, from_angles(np.radians(state.stack(*angles)) * (1, 1, -1)), "stabilizer"
            )
        if (state := having(*_VELOCITY)) and options.velocity != "gps":
            if options.velocity or any(map(builder.find, _POSITIONING)):
                builder.add(
                    "velocity",
                    state,
                    state.stack(*_VELOCITY) * (1, -1, -1),
                    "stateEstimate, with its x for north",
                )
            else:
                text = (
                    "stateEstimate's velocity is not used, since the log shows no positioning. If there was "
                    "some, give --velocity onboard."
                )
                builder.log.findings.assume(Kind.SOURCE, text)
        for columns in (
            *(tuple(form.format(n) for n in "1234") for form in ("motor.m{}", "pwm.m{}_pwm")),
            ("stabilizer.thrust",),  # Some controllers keep a torque in its place.
        ):
            if "duty" not in builder.log.streams and (motors := having(*columns)):
                builder.add(
                    "duty",
                    motors,
                    (motors.stack(*columns).mean(axis=1) / _FULL_THRUST).clip(0, 1),
                    ", ".join(columns),
                )
    return builder.finish(options, ("velocity",), "flu")
