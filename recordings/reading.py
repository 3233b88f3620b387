"""Opening a log and picking its reader by content."""

import os
from collections.abc import Callable
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from drivers.options import ReadOptions
from fusion.checks.timing import slowness
from fusion.errors import InputError
from fusion.findings import Finding, texts
from fusion.log import Log
from recordings.formats.table import FOLDER_FORMATS, FolderFormat, format_of
from recordings.formats.tables.unfolding import kind_of, unfold
from recordings.formats.unused_options import refuse_unused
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
            found = find_log(path, files, options)
            if found.folder:
                log = found.folder.read(str(path), found.files, options, progress or (lambda share: None))
            else:
                log = _read_file(found.files[0], options, progress)
            if not found.format and not log.topics:
                refuse_unused(options, "topic", "this is neither a ROS bag nor a workbook", log.findings)
            log.format = found.format or log.format
            log.findings[:0] = found.findings
    except MemoryError as error:
        raise InputError(f"{path} is too large for the memory that is free.") from error
    if "imu" in log.streams:
        log.findings += slowness(log.streams["imu"].t)
    log.assumptions, log.warnings = texts(log.findings, "note"), texts(log.findings, "fault")
    return log


class Found(NamedTuple):
    """One file, or those of a `folder` format. `format` and `findings` are a workbook's that held them."""

    files: list[Member]
    folder: FolderFormat | None
    format: str
    findings: list[Finding]


def find_log(path: Path, files: list[Member], options: ReadOptions) -> Found:
    """Raises InputError for a mix of files that is no log."""
    findings: list[Finding] = []
    kind = kind_of(files[0].head()) if len(files) == 1 else ""
    if kind:
        files = unfold(files[0], options.topic, findings)
    is_folder = len(files) != 1 or (files[0].name != str(path) and not kind)
    folder = next((each for each in FOLDER_FORMATS if is_folder and each.recognizes(files)), None)
    if folder is None and len(files) != 1:
        raise InputError(
            f"{path} is a {'folder' if path.is_dir() else 'zip'} with no files named after sensors, such as "
            "Gyroscope.csv and Accelerometer.csv. Name one log file."
        )
    return Found(files, folder, kind, findings)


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
