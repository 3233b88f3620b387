"""Every format of a single file. A new one is a module with `recognizes` and `read`, and a row here."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from drivers.options import ReadOptions
from fusion.findings import Finding
from fusion.log import Log
from recordings.formats import text, tlog
from recordings.formats.dataflash import reader as dataflash
from recordings.formats.ulog import reader as ulog
from recordings.recorder import replay


class Format(NamedTuple):
    """`recognizes` tests a file's first bytes.

    `read` takes the file's name, its unpacked pieces, the options, and a list that says, once the pieces
    have run out, why they ended early.
    """

    recognizes: Callable[[bytes], bool]
    read: Callable[[str, Iterable[bytes], ReadOptions, list[Finding]], Log]


TEXT = Format(text.recognizes, text.read_csv)

# The first that recognizes a file reads it.
FORMATS = (
    Format(ulog.recognizes, ulog.read_ulog),
    Format(replay.recognizes, replay.read_recording),
    Format(tlog.recognizes, tlog.read_tlog),
    Format(dataflash.recognizes, dataflash.read_dataflash),
    Format(dataflash.recognizes_text, dataflash.read_dataflash_text),
    TEXT,
)


def format_of(head: bytes) -> Format | None:
    return next((each for each in FORMATS if each.recognizes(head)), None)
