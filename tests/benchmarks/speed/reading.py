"""Reading logs, and writing CSV. Of the real logs of each kind, the row is the one where we do worst."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from pymavlink import mavutil
from pyulog import ULog

import recordings
from drivers.protocols.mavlink.definitions import Id
from recordings.export.csv_writer import write_csv
from tests.benchmarks.speed.timing import faster, reported, side_by_side, usual_log

REAL_DATA = Path(os.environ.get("GYRODECK_TEST_DATA", Path(__file__).parents[4] / "shared" / "data"))
DATAFLASH_MESSAGES = [
    *("IMU", "MAG", "CTUN", "ARSP", "BARO", "AOA", "ATT", "GPS", "MSG", "MODE"),
    *("XKF1", "NKF1", "EKF1", "XKF4", "NKF4", "EKF4"),
]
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


def rows():
    yield worst(".bin", "pymavlink", partial(with_pymavlink, names=DATAFLASH_MESSAGES), 10)
    yield worst(".tlog", "pymavlink", partial(with_pymavlink, names=TLOG_MESSAGES), 10)
    yield worst(".ulg", "pyulog", lambda path: ULog(str(path)), 1)
    with tempfile.TemporaryDirectory() as folder:
        yield from csv_rows(Path(folder) / "usual.csv")
