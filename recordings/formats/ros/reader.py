"""Which of a bag's topics give which streams. ROS has a body forward-left-up in a world east-north-up."""

from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from drivers.options import ReadOptions
from drivers.text.meaning.sizes import other_unit
from fusion.errors import InputError, did_you_mean
from fusion.findings import Finding, Findings, Kind, shell_word
from fusion.log import Log
from fusion.maths.rotations import down_in_body, from_upward, unit_quaternions
from fusion.samples import STREAM_COLUMNS, Array, Table, channel_name
from recordings.formats.autopilot.builder import apply_options
from recordings.formats.ros.containers import ROS1_MAGIC, SQLITE_MAGIC, Bag
from recordings.recorder.file_format import MCAP_MAGIC
from recordings.unpacking import Member

if TYPE_CHECKING:
    from recordings.formats.ros.messages import Messages

_IMU = tuple(f"{vector}.{axis}" for vector in ("angular_velocity", "linear_acceleration") for axis in "xyz")
_ORIENTATION = tuple(f"orientation.{part}" for part in "wxyz")
_FIELDS = [tuple(f"{vector}.{axis}" for axis in "xyz") for vector in ("magnetic_field", "vector")]
_AGREEING_COSINE = 0.9


def recognizes(head: bytes) -> bool:
    is_ros = head.startswith(MCAP_MAGIC) and any(sign in head for sign in (b"ros1", b"ros2"))
    return head.startswith((ROS1_MAGIC, SQLITE_MAGIC)) or (is_ros and b"gyrodeck." not in head[:1024])


def holds_bag(files: list[Member]) -> bool:
    return len(files) > 1 and any(file.stem == "metadata" for file in files) and bool(_parts(files))


def _parts(files: list[Member]) -> list[Member]:
    """In the order of recording. Their numbers have no leading zeros, so bag_9 comes before bag_10."""
    parts = (file for file in files if recognizes(file.head()))
    return sorted(parts, key=lambda file: (len(file.stem), file.stem))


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
    for topic in topics:
        for path in topic.paths:
            field = channel_name(f"{topic.topic.name.strip('/')}.{path}")
            log.fields[field] = partial(_field, topic, path, field, offset_s)
    apply_options(log, options, ("topic",), axes)
    return log


def _choose(name: str, log: Log, topics: "list[Messages]", wanted: str | None, undefined: str) -> "Messages":
    imus = {each.topic.name: each for each in reversed(topics) if each.holders(*_IMU)}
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


def _times(topic: "Messages", stamps: Array) -> Array | None:
    """The first of the stamps that run as a clock does, if any do."""
    for t in (stamps[:, ::2] + stamps[:, 1::2] / 1e9).T:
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


def _read_imu(log: Log, imu: "Messages", topics: "list[Messages]") -> tuple[float, str]:
    """Gives how far the log's clock is ahead of the recorder's, and the sensor's axes."""
    prefix = imu.holders(*_IMU)[0]
    compass = next(((each, paths) for each in (imu, *topics) if (paths := _field_paths(each))), None)
    groups = [
        [prefix + each for each in _IMU],
        [prefix + each for each in _ORIENTATION if prefix in imu.holders(*_ORIENTATION)],
    ]
    groups += [compass[1] if compass and compass[0] is imu else [], _stamp_paths(imu, prefix)]
    read = imu.read([path for group in groups for path in group])
    values, orientation, field, stamps = np.hsplit(read, np.cumsum([len(group) for group in groups[:-1]]))
    if (t := _times(imu, stamps)) is None:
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
    if compass:
        topic, paths = compass
        field_s = t
        if topic is not imu:
            read = topic.read([*paths, *_stamp_paths(topic, "")])
            field, own_s, field_s = read[:, :3], _times(topic, read[:, 3:]), topic.received_s + offset_s
            field_s = own_s if own_s is not None and abs(np.nanmedian(own_s - field_s)) < 1.0 else field_s
        _add_field(log, _table(field_s, field, STREAM_COLUMNS["mag"]), topic.topic.name)
    return offset_s, _add_orientation(log, t, orientation, values[:, 3:])


def _field_paths(topic: "Messages") -> list[str]:
    """Before there was a type for it, a field came as a plain vector."""
    for fields in _FIELDS[: 1 + ("mag" in topic.topic.name.lower())]:
        for prefix in topic.holders(*fields):
            return [prefix + each for each in fields]
    return []


def _add_field(log: Log, field: Table, origin: str) -> None:
    """ROS asks for tesla, but many drivers give gauss."""
    if field.values.any():
        guess = other_unit("mag", field.values[np.isfinite(field.values).all(axis=1)], whole_log=True)
        label, scale = (guess.unit.label, guess.unit.scale) if guess else ("T", 1e6)
        log.streams["mag"] = Table(field.t, field.values * scale, field.columns)
        log.findings.assume(
            Kind.SOURCE, f"mag comes from {origin}, in {label}{', by its size' * (label != 'T')}."
        )


def _add_orientation(log: Log, t: Array, orientation: Array, accel: Array) -> str:
    """Gives the sensor's axes. Some drivers pass on z down, and their orientation shows it."""
    attitudes = unit_quaternions(orientation) if orientation.shape[1] else np.full((len(t), 4), np.nan)
    known = np.isfinite(attitudes[:, 0]) & np.isfinite(accel).all(axis=1) & accel.any(axis=1)
    if not known.any() or not np.ptp(attitudes[known], axis=0).any():
        return "flu"
    # The world's z in the body, against the force that is felt there, which points up.
    cosine = np.median(
        (down_in_body(attitudes[known]) * accel[known]).sum(axis=1) / np.linalg.norm(accel[known], axis=1)
    )
    if not abs(cosine) > _AGREEING_COSINE:
        log.findings.warn(
            Kind.SOURCE,
            "The orientation disagrees with the accelerometer on which way is up, so it is not used.",
        )
        return "flu"
    log.streams["onboard"] = _table(
        t, from_upward(attitudes) if cosine > 0 else attitudes, STREAM_COLUMNS["onboard"]
    )
    log.findings.assume(Kind.SOURCE, "onboard comes from the IMU's orientation.")
    if cosine < 0:
        log.findings.assume(
            Kind.SOURCE,
            "Its world has z down, which is unusual in ROS, so the sensor is taken to have z down too.",
        )
    return "flu" if cosine > 0 else "frd"


def _field(topic: "Messages", path: str, name: str, offset_s: float) -> Table:
    return _table(topic.received_s + offset_s, topic.read([path]), (name,))
