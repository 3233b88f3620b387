"""Opening a log and picking its reader by content."""

import os
from collections.abc import Callable, Iterable
from contextlib import closing
from itertools import chain
from pathlib import Path

from drivers.findings import Findings
from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.log import Log
from recordings.formats import text as csv_reader
from recordings.formats import tlog
from recordings.formats.dataflash import reader as dataflash
from recordings.formats.sensor_files.reader import holds_sensor_files, merge_sensor_files
from recordings.formats.ulog import reader as ulog
from recordings.recorder import replay
from recordings.summary import slow_imu_warnings
from recordings.unpacking import Member, members

Reader = Callable[[str, Iterable[bytes], ReadOptions, list[str]], Log]

# A test of a file's first bytes, and the reader of its pieces. The first match wins.
_READERS: tuple[tuple[Callable[[bytes], bool], Reader], ...] = (
    (ulog.recognizes, ulog.read_ulog),
    (replay.recognizes, replay.read_recording),
    (tlog.recognizes, tlog.read_tlog),
    (dataflash.recognizes, dataflash.read_dataflash),
    (dataflash.recognizes_text, dataflash.read_dataflash_text),
    (csv_reader.recognizes, csv_reader.read_csv),
)


def read(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    progress: Callable[[float], None] | None = None,
) -> Log:
    """Read a log, packed or not, or a folder with one file a sensor. Raises InputError.

    `progress` is called with the part read so far, from 0 to 1, and may raise to cancel.
    """
    path, options = Path(path), options or ReadOptions()
    try:
        with members(path) as files:
            file = only_log(path, files)
            log = (
                _read_file(file, options, progress) if file else _read_sensors(path, files, options, progress)
            )
    except MemoryError as error:
        raise InputError(f"{path} is too large for the memory that is free.") from error
    log.warnings += slow_imu_warnings(log)
    return log


def only_log(path: Path, files: list[Member]) -> Member | None:
    """The one file to read; None where there is one for each sensor. Raises InputError for any other mix."""
    if len(files) > 1 and holds_sensor_files(files):
        return None
    if len(files) == 1:
        return None if files[0].name != str(path) and holds_sensor_files(files) else files[0]
    raise InputError(
        f"{path} is a {'folder' if path.is_dir() else 'zip'} with no files named after sensors, such as "
        "Gyroscope.csv and Accelerometer.csv. Name one log file."
    )


def reader_for(head: bytes) -> Reader | None:
    return next((reader for recognizes, reader in _READERS if recognizes(head)), None)


def _read_file(file: Member, options: ReadOptions, progress: Callable[[float], None] | None) -> Log:
    damage: list[str] = []
    with closing(file.pieces(damage, progress)) as pieces:
        head = next(pieces, b"")
        if not head:
            raise InputError(f"Cannot read {file.name}. {damage[0]}" if damage else f"{file.name} is empty.")
        if reader := reader_for(head):
            return reader(file.name, chain([head], pieces), options, damage)
    raise InputError(f"{file.name} is not a log that Gyrodeck reads: it is binary, in no known format.")


def _read_sensors(
    path: Path, files: list[Member], options: ReadOptions, progress: Callable[[float], None] | None
) -> Log:
    findings = Findings("row")
    try:
        log = csv_reader.assemble_log(
            [merge_sensor_files(files, options, findings, progress)], options, findings, []
        )
    except InputError as error:
        raise type(error)(f"Cannot read {path}. {error}") from error
    log.format = "one file for each sensor"
    return log
