"""Reading logs. Of the real logs of each kind, the row is the one where we do worst."""

import logging
import os
import tempfile
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import orangebox
from pymavlink import mavutil
from pyulog import ULog
from rosbags.highlevel import AnyReader

import recordings
from drivers.protocols.mavlink.definitions import Id
from tests.benchmarks.speed.timing import at_most, faster, side_by_side
from tests.recordings import made_logs

REAL_DATA = Path(os.environ.get("GYRODECK_TEST_DATA", Path(__file__).parents[4] / "shared" / "data"))
DATAFLASH_MESSAGES = [
    *("IMU", "MAG", "CTUN", "ARSP", "BARO", "AOA", "ATT", "GPS", "MSG", "MODE"),
    *("XKF1", "NKF1", "EKF1", "XKF4", "NKF4", "EKF4"),
]
flight_of = cache(lambda path: recordings.read(path).flight)
TLOG_MESSAGES = [message.name for message in Id]


def with_pymavlink(path, names):
    """It indexes the file, and then decodes only the named messages."""
    log = mavutil.mavlink_connection(str(path))
    while log.recv_match(type=names) is not None:
        pass
    log.close()


def with_orangebox(path):
    """The flight that we read. It refuses the words with which INAV ends one."""
    with suppress(ValueError):
        for _ in orangebox.Parser.load(str(path), flight_of(path)).frames():
            pass


def with_rosbags(path):
    """Every message of the topics that we read."""
    with AnyReader([path]) as bag:
        wanted = [each for each in bag.connections if "imu" in each.topic or "mag" in each.topic]
        for connection, _, raw in bag.messages(wanted):
            bag.deserialize(raw, connection.msgtype)


def worst(pattern, peer_name, peer, least):
    timed = {
        path.name: side_by_side(partial(recordings.read, path), partial(peer, path), 3)
        for path in sorted(REAL_DATA.rglob(pattern))
        if path.suffix != ".db3"  # The only such bag lacks its type's definition, and is refused.
    }
    if not timed:
        return f"Reading `{pattern}`", "not measured: name a folder of real logs in GYRODECK_TEST_DATA"
    name = max(timed, key=lambda name: timed[name][0] / timed[name][1])
    work = f"Reading `{pattern}`, worst of {len(timed)}: {name}"
    return faster(work, timed[name][0], peer_name, timed[name][1], least)


def growth(folder, name):
    """Ten minutes at 100 Hz, against one."""
    paths = [folder / f"{name}-{seconds}.bag" for seconds in (600, 60)]
    for path, seconds in zip(paths, (600, 60), strict=True):
        made_logs.bag(path, seconds) if name == "bag" else path.write_bytes(getattr(made_logs, name)(seconds))
    long_s, short_s = side_by_side(*(partial(recordings.read, path) for path in paths), 3)
    return at_most(
        f"Reading ten times the {name} log, for each byte", long_s / 10, "the short one", short_s, 1.2
    )


def rows():
    logging.disable(logging.WARNING)
    yield worst("*.bin", "pymavlink", partial(with_pymavlink, names=DATAFLASH_MESSAGES), 8)
    yield worst("*.tlog", "pymavlink", partial(with_pymavlink, names=TLOG_MESSAGES), 8)
    yield worst("blackbox/*", "orangebox", with_orangebox, 8)
    yield worst("*.ulg", "pyulog", lambda path: ULog(str(path)), 1)
    yield worst("ros/*", "rosbags", with_rosbags, 1)
    with tempfile.TemporaryDirectory() as folder:
        yield from (growth(Path(folder), name) for name in ("blackbox", "crazyflie", "witmotion", "bag"))
