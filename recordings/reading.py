"""Opening a log and picking its reader by content."""

import os
from collections.abc import Callable
from contextlib import closing
from itertools import chain
from pathlib import Path

from drivers.options import ReadOptions
from drivers.tally import Tally
from fusion.checks.timing import slowness
from fusion.errors import InputError
from fusion.findings import Finding, texts
from fusion.log import Log
from recordings.formats.sensor_files.reader import holds_sensor_files, merge_sensor_files
from recordings.formats.table import format_of
from recordings.formats.text import assemble_log
from recordings.unpacking import Member, members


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
    if "imu" in log.streams:
        log.findings += slowness(log.streams["imu"].t)
    log.assumptions, log.warnings = texts(log.findings, "note"), texts(log.findings, "fault")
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


def _read_file(file: Member, options: ReadOptions, progress: Callable[[float], None] | None) -> Log:
    damage: list[Finding] = []
    with closing(file.pieces(damage, progress)) as pieces:
        head = next(pieces, b"")
        if not head:
            raise InputError(
                f"Cannot read {file.name}. {damage[0].text}" if damage else f"{file.name} is empty."
            )
        if found := format_of(head):
            return found.read(file.name, chain([head], pieces), options, damage)
    raise InputError(f"{file.name} is not a log that Gyrodeck reads: it is binary, in no known format.")


def _read_sensors(
    path: Path, files: list[Member], options: ReadOptions, progress: Callable[[float], None] | None
) -> Log:
    findings = Tally("row")
    try:
        log = assemble_log([merge_sensor_files(files, options, findings, progress)], options, findings, [])
    except InputError as error:
        raise type(error)(f"Cannot read {path}. {error}") from error
    log.format = "one file for each sensor"
    return log
