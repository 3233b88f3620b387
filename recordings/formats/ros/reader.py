"""Which of a bag's topics give which streams. ROS has a body forward-left-up in a world east-north-up."""

import re
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from itertools import chain, takewhile
from typing import TYPE_CHECKING

import numpy as np

from drivers.options import ReadOptions
from fusion.errors import InputError, did_you_mean
from fusion.findings import Finding, Findings, Kind, note, shell_word
from fusion.log import Log
from fusion.maths.rotations import down_in_body, from_upward, products, unit_quaternions
from fusion.samples import STREAM_COLUMNS, Array, Table, channel_name
from recordings.formats.autopilot.builder import apply_options
from recordings.formats.autopilot.messages import elements
from recordings.formats.ros.containers import ROS1_MAGIC, SQLITE_MAGIC, Bag, unpacked_head
from recordings.formats.ros.units import convert_units
from recordings.recorder.file_format import MCAP_MAGIC
from recordings.unpacking import Member

if TYPE_CHECKING:
    from recordings.formats.ros.messages import Messages

_IMU = tuple(f"{vector}.{axis}" for vector in ("angular_velocity", "linear_acceleration") for axis in "xyz")
_PX4_IMU = (*elements("gyro_rad"), *elements("accelerometer_m_s2"))
_ORIENTATION = tuple(f"orientation.{part}" for part in "wxyz")
_FIELDS = [tuple(f"{vector}.{axis}" for axis in "xyz") for vector in ("magnetic_field", "vector")]
_AGREEING_COSINE = 0.9
_BRIDGED_STEPS = 5
_OPTICAL = "_optical_frame"
# What turns the attitude of a camera's right-down-forward into that of forward-left-up, and into ours.
_OPTICAL_TO_FLU, _OPTICAL_TO_FRD = np.array([0.5, 0.5, -0.5, 0.5]), np.array([0.5, -0.5, -0.5, -0.5])


def recognizes(head: bytes) -> bool:
    head = unpacked_head(head)
    is_ros = head.startswith(MCAP_MAGIC) and any(sign in head for sign in (b"ros1", b"ros2"))
    return head.startswith((ROS1_MAGIC, SQLITE_MAGIC)) or (is_ros and b"gyrodeck." not in head[:1024])


def holds_bag(files: list[Member]) -> bool:
    """A recorder that loses power writes no metadata. Its parts still share a name, and count from 0."""
    if len(files) > 1 and _has_metadata(files):
        return bool(_parts(files))
    if len(files) < 2 or not any(_stem(file).endswith("_0") for file in files):
        return False
    parts = _parts(files)
    names = {re.sub(r"_\d+$", "", _stem(file)) for file in (parts if len(parts) > 1 else files)}
    return bool(parts) and len(names) == 1


def _has_metadata(files: list[Member]) -> bool:
    return any(file.stem == "metadata" for file in files)


def _stem(file: Member) -> str:
    """The same for a part and its packed copy, which lie side by side once the bag has been played."""
    return re.sub(r"\.(db3|mcap|bag)$", "", file.stem)


def _parts(files: list[Member]) -> list[Member]:
    """In the order of recording. Their numbers have no leading zeros, so bag_9 comes before bag_10."""
    parts = {_stem(file): file for file in reversed(files) if recognizes(file.head())}
    return [parts[stem] for stem in sorted(parts, key=lambda stem: (len(stem), stem))]


def read_bag(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[Finding]) -> Log:
    bag, rest = Bag(name), iter(pieces)
    head = next(rest)
    bag.read(name, head, chain([head], rest))
    return _build(name, bag, options, damage)


def read_bag_folder(
    name: str, files: list[Member], options: ReadOptions, progress: Callable[[float], None]
) -> Log:
    """A ROS 2 bag, which may be split into several files."""
    bag, parts, damage = Bag(name), _parts(files), list[Finding]()
    if not _has_metadata(files):
        damage.append(
            note(Kind.SOURCE, "There is no metadata.yaml, so the parts are joined by their numbers.")
        )
    for number, file in enumerate(parts):
        with closing(file.pieces(damage, lambda share: progress((number + share) / len(parts)))) as pieces:  # noqa: B023
            bag.read(file.name, file.head(), pieces)
    return _build(name, bag, options, damage)


def _build(name: str, bag: Bag, options: ReadOptions, damage: list[Finding]) -> Log:
    from recordings.formats.ros.messages import Messages  # rosbags is slow to import.

    log = Log({}, "ROS bag", findings=Findings(damage))
    if bag.damaged:
        where = f" near byte {bag.damaged[0]}" * bool(bag.damaged[0])
        log.findings.warn(Kind.DAMAGE, f"The bag is cut short or damaged{where}. All that is whole was read.")
    topics = sorted(
        (Messages(each) for each in bag.topics.values() if each.messages),
        key=lambda each: -len(each.received_s),
    )
    undefined = ", ".join(f"{each.topic.type} on {each.topic.name}" for each in topics if not each.paths)[
        :400
    ]
    imu = _choose(name, log, topics, options.topic, undefined)
    if undefined:
        log.findings.assume(
            Kind.SOURCE, f"The bag does not define these types, or they hold no numbers: {undefined}."
        )
    with np.errstate(all="ignore"):
        offset_s, axes = _read_imu(log, imu, topics)
        convert_units(log, options)
    for topic in topics:
        for path in topic.paths:
            field = channel_name(f"{topic.topic.name.strip('/')}.{path}")
            log.fields[field] = partial(_field, topic, path, field, offset_s)
    apply_options(log, options, ("units",), axes)
    return log


def _choose(name: str, log: Log, topics: "list[Messages]", wanted: str | None, undefined: str) -> "Messages":
    imus = {each.topic.name: each for each in reversed(topics) if _imu_paths(each)[1]}
    log.topics = [*reversed(imus)]
    if not imus:
        cause = (
            f"Its topics are {', '.join(each.topic.name for each in topics)[:400]}."
            if topics
            else "It has no messages."
        )
        if undefined:
            cause = (
                f"It does not define {undefined}, so those cannot be read. Where they are installed, "
                "convert the bag to MCAP with `ros2 bag convert`, which keeps the definitions."
            )
        raise InputError(
            " ".join(
                [
                    f"{name} is a ROS bag with no IMU that can be read.",
                    cause,
                    *(each.text for each in log.findings),
                ]
            )
        )
    matching = [each for each in log.topics if wanted is None or each.strip("/") == wanted.strip("/")]
    if not matching:
        raise InputError(
            f"{name} has no IMU on {wanted}. Its IMUs are on "
            f"{', '.join(log.topics)}.{did_you_mean(wanted or '', imus)}"
        )
    log.topic = matching[0]
    others = " or ".join(f"--topic {shell_word(each)}" for each in log.topics[1:6] * (wanted is None))
    log.findings.assume(
        Kind.SOURCE, f"imu comes from {log.topic}." + f" For another, give {others}." * bool(others)
    )
    return imus[log.topic]


def _stamp_paths(topic: "Messages", prefix: str) -> list[str]:
    """The part's own stamp, and then those around it."""
    stamps = sorted(
        topic.holders("stamp.sec", "stamp.nanosec"), key=lambda each: (each != f"{prefix}header.", len(each))
    )
    return [f"{each}stamp.{part}" for each in stamps[:3] for part in ("sec", "nanosec")]


def _times(topic: "Messages", stamps_s: Array) -> Array | None:
    """The first of the stamps that run as a clock does, if any do."""
    for t in stamps_s.T:
        steps_s = np.diff(t[np.isfinite(t)])
        span_s = np.ptp(topic.received_s)
        if (
            len(steps_s)
            and np.mean(steps_s > 0) > 0.5
            and steps_s.min() > -1.0
            and steps_s.sum() < 100 * span_s + 10
        ):
            return np.asarray(t)
    return None


def _table(t: Array, values: Array, columns: tuple[str, ...]) -> Table:
    rows = np.flatnonzero(np.isfinite(t) & np.isfinite(values).any(axis=1))
    rows = rows[np.argsort(t[rows], kind="stable")]
    return Table(t[rows], values[rows], columns)


def _imu_paths(topic: "Messages") -> tuple[str, list[str]]:
    """The prefix of the part that is an IMU, and the paths of its six numbers, if there is one."""
    for fields in (_IMU, _PX4_IMU):
        for prefix in topic.holders(*fields):
            return prefix, [prefix + each for each in fields]
    return "", []


def _read_stamped(topic: "Messages", paths: list[str], prefix: str) -> tuple[Array | None, Array]:
    """The messages' own times, if they run properly, and their values."""
    stamps = _stamp_paths(topic, prefix)
    if not stamps and prefix + "timestamp" in topic.known:  # PX4's, in µs.
        read = topic.read([*paths, prefix + "timestamp"])
        return _times(topic, read[:, -1:] / 1e6), read[:, :-1]
    values, parts = np.hsplit(topic.read([*paths, *stamps]), [len(paths)])
    return _times(topic, parts[:, ::2] + parts[:, 1::2] / 1e9), values


def _read_beside(topic: "Messages", paths: list[str], offset_s: float) -> tuple[Array, Array]:
    """Another topic's times on the IMU's clock, and its values."""
    (own_s, values), t = _read_stamped(topic, paths, ""), topic.received_s + offset_s
    return own_s if own_s is not None and abs(np.nanmedian(own_s - t)) < 1.0 else t, values


def _sensors(values: Array) -> tuple[bool, bool]:
    """Whether there is a gyro, and an accelerometer."""
    readings = np.nan_to_num(values)
    return bool(readings[:, :3].any()), bool(readings[:, 3:6].any())


def _other_half(imu: "Messages", values: Array, topics: "list[Messages]") -> "Messages | None":
    """A camera may send two IMU topics, each with the other's vector at zero. The nearest name wins."""
    has_gyro, has_accel = _sensors(values)
    if has_gyro == has_accel:
        return None
    halves = (
        each
        for each in topics
        if (paths := _imu_paths(each)[1]) and _sensors(each.read(paths)) == (has_accel, has_gyro)
    )
    return max(halves, key=lambda each: _shared_letters(each.topic.name, imu.topic.name), default=None)


def _shared_letters(name: str, other: str) -> int:
    return sum(takewhile(bool, map(str.__eq__, name, other)))


def _joined(*halves: Table) -> Table:
    """At the gyro's times. Nothing is made up for a gap in the accelerometer."""
    gyro, accel = halves if _sensors(halves[0].values)[0] else reversed(halves)
    values = gyro.values.copy()
    values[:, 3:] = np.column_stack([np.interp(gyro.t, accel.t, each) for each in accel.values[:, 3:].T])
    reach_s = _BRIDGED_STEPS * float(np.median(np.diff(accel.t))) if len(accel) > 1 else 0.0
    values[accel.t.searchsorted(gyro.t - reach_s) == accel.t.searchsorted(gyro.t + reach_s, "right"), 3:] = (
        np.nan
    )
    return Table(gyro.t, values, gyro.columns)


def _read_imu(log: Log, imu: "Messages", topics: "list[Messages]") -> tuple[float, str]:
    """Gives how far the log's clock is ahead of the recorder's, and the sensor's axes."""
    prefix, imu_paths = _imu_paths(imu)
    compass = next(((each, paths) for each in (imu, *topics) if (paths := _field_paths(each))), None)
    turn_paths = [prefix + each for each in _ORIENTATION if prefix in imu.holders(*_ORIENTATION)]
    field_paths = compass[1] if compass and compass[0] is imu else []
    t, read = _read_stamped(imu, imu_paths + turn_paths + field_paths, prefix)
    values, orientation, field = np.hsplit(read, [6, 6 + len(turn_paths)])
    if t is None:
        t = imu.received_s
        log.findings.assume(
            Kind.TIMING, "The IMU's stamps do not advance properly, so the recorder's times are used."
        )
    log.streams["imu"] = _table(t, values, STREAM_COLUMNS["imu"])
    if lost := len(t) - len(log.streams["imu"]):
        if lost == len(t):
            raise InputError(f"None of the messages on {imu.topic.name} fits its type, {imu.topic.type}.")
        log.findings.warn(Kind.DAMAGE, f"Damaged messages on {imu.topic.name}: {lost}. They were skipped.")
    offset_s = float(np.nanmedian(t - imu.received_s))
    if other := _other_half(imu, values, topics):
        half = _table(*_read_beside(other, _imu_paths(other)[1], offset_s), STREAM_COLUMNS["imu"])
        log.streams["imu"] = _joined(log.streams["imu"], half)
        log.findings.assume(
            Kind.SOURCE,
            f"It has one sensor only, so it is joined with {other.topic.name}, at the gyro's times.",
        )
    is_optical = imu.frame(prefix).endswith(_OPTICAL)
    if compass:
        topic, paths = compass
        field_s, field = (t, field) if topic is imu else _read_beside(topic, paths, offset_s)
        if is_optical and topic is not imu and not topic.frame("").endswith(_OPTICAL):
            field = field[:, [1, 2, 0]] * (-1, -1, 1)  # Into the IMU's axes, since both are turned alike.
        if len(table := _table(field_s, field, STREAM_COLUMNS["mag"])) and table.values.any():
            log.streams["mag"] = table
            log.findings.assume(Kind.SOURCE, f"mag comes from {topic.topic.name}.")
    if imu_paths[0].endswith(_PX4_IMU[0]):
        return offset_s, "frd"
    return offset_s, _add_orientation(log, t, orientation, values[:, 3:], is_optical)


def _field_paths(topic: "Messages") -> list[str]:
    """Before there was a type for it, a field came as a plain vector."""
    for fields in _FIELDS[: 1 + ("mag" in topic.topic.name.lower())]:
        for prefix in topic.holders(*fields):
            return [prefix + each for each in fields]
    return []


def _add_orientation(log: Log, t: Array, orientation: Array, accel: Array, is_optical: bool) -> str:
    """Gives the sensor's axes. Some drivers pass on z down, and their orientation shows it."""
    usual = "rdf" if is_optical else "flu"
    attitudes = unit_quaternions(orientation) if orientation.shape[1] else np.full((len(t), 4), np.nan)
    known = np.isfinite(attitudes[:, 0]) & np.isfinite(accel).all(axis=1) & accel.any(axis=1)
    if not known.any() or not np.ptp(attitudes[known], axis=0).any():
        return usual
    # The world's z in the body, against the force that is felt there, which points up.
    cosine = np.median(
        (down_in_body(attitudes[known]) * accel[known]).sum(axis=1) / np.linalg.norm(accel[known], axis=1)
    )
    if not abs(cosine) > _AGREEING_COSINE:
        log.findings.warn(
            Kind.SOURCE,
            "The orientation disagrees with the accelerometer on which way is up, so it is not used.",
        )
        return usual
    if is_optical:
        attitudes = products(attitudes, _OPTICAL_TO_FLU if cosine > 0 else _OPTICAL_TO_FRD)
    log.streams["onboard"] = _table(
        t, from_upward(attitudes) if cosine > 0 else attitudes, STREAM_COLUMNS["onboard"]
    )
    log.findings.assume(Kind.SOURCE, "onboard comes from the IMU's orientation.")
    if cosine > 0 or is_optical:
        return usual
    log.findings.assume(
        Kind.SOURCE,
        "Its world has z down, which is unusual in ROS, so the sensor is taken to have z down too.",
    )
    return "frd"


def _field(topic: "Messages", path: str, name: str, offset_s: float) -> Table:
    return _table(topic.received_s + offset_s, topic.read([path]), (name,))
