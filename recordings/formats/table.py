"""Every format of a file or a folder. A new one is a module with `recognizes` and `read`, and a row here."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from drivers.options import ReadOptions
from fusion.findings import Finding
from fusion.log import Log
from recordings.formats import binary, crazyflie, sensor_files, text, tlog, witmotion
from recordings.formats.blackbox import reader as blackbox
from recordings.formats.dataflash import reader as dataflash
from recordings.formats.ros import reader as ros
from recordings.formats.ulog import csv_folder
from recordings.formats.ulog import reader as ulog
from recordings.recorder import replay
from recordings.unpacking import Member


class Format(NamedTuple):
    """`recognizes` tests a file's first bytes.

    `read` takes the file's name, its unpacked pieces, the options, and a list that says, once the pieces
    have run out, why they ended early.
    """

    recognizes: Callable[[bytes], bool]
    read: Callable[[str, Iterable[bytes], ReadOptions, list[Finding]], Log]


class FolderFormat(NamedTuple):
    """The same for the files of a folder or a zip. `read` ends with a function for the share done."""

    recognizes: Callable[[list[Member]], bool]
    read: Callable[[str, list[Member], ReadOptions, Callable[[float], None]], Log]


TEXT = Format(text.recognizes, text.read_csv)

# The first that recognizes a file reads it. Recordings come early, since they can hold any other format.
FORMATS = (
    Format(ulog.recognizes, ulog.read_ulog),
    Format(ros.recognizes, ros.read_bag),
    Format(crazyflie.recognizes, crazyflie.read_crazyflie),
    Format(replay.recognizes, replay.read_recording),
    Format(tlog.recognizes, tlog.read_tlog),
    Format(dataflash.recognizes, dataflash.read_dataflash),
    Format(dataflash.recognizes_text, dataflash.read_dataflash_text),
    Format(blackbox.recognizes, blackbox.read_blackbox),
    Format(binary.recognizes, binary.read_frames),
    Format(witmotion.recognizes, witmotion.read_witmotion),
    TEXT,
)
SENSOR_FILES = FolderFormat(sensor_files.holds_sensor_files, sensor_files.read_sensor_files)
FOLDER_FORMATS = (
    FolderFormat(ros.holds_bag, ros.read_bag_folder),
    FolderFormat(csv_folder.holds_topics, csv_folder.read_topics),
    SENSOR_FILES,
)


def format_of(head: bytes) -> Format | None:
    return next((each for each in FORMATS if each.recognizes(head)), None)
