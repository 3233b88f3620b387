"""A folder from `ulog2csv`, which has a file for each topic: LOG_TOPIC_INSTANCE.csv."""

import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from drivers.options import ReadOptions
from drivers.tally import Tally
from drivers.text.meaning.interpretation import join_rows
from fusion.errors import InputError
from fusion.findings import Finding
from fusion.log import Log
from recordings.formats.autopilot.builder import LogBuilder
from recordings.formats.autopilot.messages import Contents, LoggedMessage
from recordings.formats.text import TextFile
from recordings.formats.ulog.reader import build
from recordings.unpacking import Member

_TELLING_TOPIC = re.compile(r"(.*_)(?:sensor_combined|vehicle_imu|vehicle_attitude)_0")


def _prefixes(files: list[Member]) -> list[str]:
    return sorted({found[1] for file in files if (found := _TELLING_TOPIC.fullmatch(file.stem))})


def holds_topics(files: list[Member]) -> bool:
    return bool(_prefixes(files))


def read_topics(
    name: str, files: list[Member], options: ReadOptions, progress: Callable[[float], None]
) -> Log:
    prefix, *others = _prefixes(files)
    if others:
        raise InputError(
            f"{name} holds the topics of several logs, such as {prefix[:-1]} and {others[0][:-1]}. "
            "Keep the files of only one log in it."
        )
    contents, damage = Contents(), list[Finding]()
    for number, file in enumerate(files):
        progress(number / len(files))
        if found := re.fullmatch(re.escape(prefix) + r"(\w+)_(\d\d?)", file.stem):
            contents.messages += _messages(file, found[1], int(found[2]), options, damage)
    rest = replace(options, encoding=None, separator=None, decimal=None)  # Those have served for the text.
    return build(LogBuilder(name, "PX4 ULog, as CSV", contents, damage), rest)


def _messages(
    file: Member, topic: str, instance: int, options: ReadOptions, damage: list[Finding]
) -> list[LoggedMessage]:
    findings, own = Tally(), list[Finding]()
    with closing(file.pieces(own)) as pieces:
        blocks = list(TextFile(pieces, replace(options, columns=None), findings, own).rows())
    damage += (
        replace(each, text=f"{topic}: {each.text}")
        for each in own + findings.summed_up()
        if each.severity == "fault"
    )
    blocks = [block for block in blocks if block.heading == blocks[0].heading]
    names = (blocks[0].heading.names or ()) if blocks else ()
    if "timestamp" not in names:
        return []
    values = join_rows(blocks).values
    values = values[np.abs(values[:, names.index("timestamp")]) < 2**62]
    columns = dict(zip(names, values.T, strict=False))
    stamps_us = columns.pop("timestamp")
    # The topics' records lay in the order of their times.
    places = np.maximum.accumulate(stamps_us.astype(np.int64))
    message = LoggedMessage(
        topic, instance, places, stamps_us / 1e6, columns, lambda column: columns[column].copy()
    )
    return [message] * bool(len(places))
