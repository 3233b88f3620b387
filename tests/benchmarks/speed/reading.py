"""Reading logs, and writing CSV. Of the real logs of each kind, the row is the one where we do worst."""

import logging
import os
import tempfile
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np
import orangebox
from pymavlink import mavutil
from pyulog import ULog
from rosbags.highlevel import AnyReader

import recordings
from drivers.protocols.mavlink.definitions import Id
from recordings.export.tables import write_csv
from tests.benchmarks.speed.timing import at_most, faster, reported, side_by_side, usual_log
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


def worst(ending, peer_name, peer, least):
    timed = {
        path.name: side_by_side(partial(recordings.read, path), partial(peer, path), 3)
        for path in sorted(REAL_DATA.rglob(f"*{ending}"))
    }
    work = f"`recordings.read` of `{ending}`"
    if not timed:
        return reported(work, "not measured: name a folder of real logs in GYRODECK_TEST_DATA")
    name = max(timed, key=lambda name: timed[name][0] / timed[name][1])
    return faster(f"{work}, worst of {len(timed)}: {name}", timed[name][0], peer_name, timed[name][1], least)


def csv_rows(path):
    """The usual log's IMU alone, since numpy reads no empty cells."""
    imu = usual_log().streams["imu"]
    columns, matrix = {name: imu[name] for name in imu.columns}, np.column_stack([imu.t, imu.values])

    def save():  # As many digits as we write.
        np.savetxt(path.with_name("numpy.csv"), matrix, "%.12g", ",")

    ours_s, peer_s = side_by_side(partial(write_csv, path, imu.t, columns), save, 3)
    yield faster("Writing canonical CSV", ours_s, "`numpy.savetxt`", peer_s, 2)
    load = partial(np.loadtxt, path, delimiter=",", skiprows=1)
    ours_s, peer_s = side_by_side(partial(recordings.read, path), load)
    yield faster("Reading canonical CSV", ours_s, "`numpy.loadtxt`", peer_s, 2)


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


def newer_formats():
    logging.disable(logging.WARNING)
    for folder, peer_name, peer in (
        ("blackbox", "orangebox", with_orangebox),
        ("ros", "rosbags", with_rosbags),
    ):
        paths = [path for path in sorted((REAL_DATA / folder).glob("*")) if path.suffix != ".db3"]
        timed = [
            (*side_by_side(partial(recordings.read, path), partial(peer, path), 3), path.name)
            for path in paths
        ]
        if timed:
            ours_s, peer_s, name = max(timed, key=lambda each: each[0] / each[1])
            row = (
                f"`recordings.read` of a {'bag' if folder == 'ros' else 'blackbox log'}, worst of "
                f"{len(timed)}: {name}",
                ours_s,
                peer_name,
                peer_s,
            )
            yield at_most(*row, 1.5) if folder == "ros" else faster(*row, 10)
    with tempfile.TemporaryDirectory() as folder:
        yield from (growth(Path(folder), name) for name in ("blackbox", "crazyflie", "witmotion", "bag"))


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
    yield from newer_formats()
    yield worst(".bin", "pymavlink", partial(with_pymavlink, names=DATAFLASH_MESSAGES), 10)
    yield worst(".tlog", "pymavlink", partial(with_pymavlink, names=TLOG_MESSAGES), 10)
    yield worst(".ulg", "pyulog", lambda path: ULog(str(path)), 1)
    with tempfile.TemporaryDirectory() as folder:
        yield from csv_rows(Path(folder) / "usual.csv")
