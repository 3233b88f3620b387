"""A quick look at the start of a text log, for the import dialog."""

import math
import os
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from drivers.options import ReadOptions
from drivers.tally import Tally
from drivers.text.encodings import detect_encoding
from drivers.text.meaning.interpretation import Interpretation, RawRows
from drivers.text.translator import Translator
from fusion.errors import InputError
from fusion.findings import Finding, Kind, fault
from recordings.formats.sensor_files import merge_sensor_files
from recordings.formats.table import SENSOR_FILES, TEXT, format_of
from recordings.formats.text import TextFile
from recordings.reading import find_log
from recordings.unpacking import members

_ROWS_SHOWN = 20
_WHOLE_BYTES = 1 << 20


@dataclass
class Preview:
    """`problem` says why there is no `interpretation`. Units that come from physics rest on the first MiB."""

    names: tuple[str, ...] = ()
    rows: list[list[str]] = field(default_factory=list)
    interpretation: Interpretation | None = None
    problem: Finding | None = None
    findings: list[Finding] = field(default_factory=list)


def preview(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Preview | None:
    """None for a log that is not text. Raises InputError only if the file cannot be opened."""
    path, options = Path(path), options or ReadOptions()
    result, findings = Preview(), Tally()
    with members(path) as files:
        head, (files, folder, *_) = b"", find_log(path, files, options)
        if folder not in (None, SENSOR_FILES):
            return None
        if file := None if folder else files[0]:
            with closing(file.pieces([])) as pieces:
                head = next(pieces, b"")
            if format_of(head) is not TEXT:
                return None
        try:
            if file:
                blocks = _read_head(head, options, findings, result)
            else:
                blocks = [merge_sensor_files(files, options, findings, most_pieces=1)]
            _interpret(blocks, options, findings, result)
        except InputError as error:
            result.problem = fault(Kind.FORM, str(error), cure=error.cure)
    if not result.rows and head:  # Show the lines themselves, so that the user can see what to choose.
        lines = head[:65536].decode(detect_encoding(head, options.encoding), "replace").splitlines()
        result.names, result.rows = ("line",), [[line[:500]] for line in lines[:_ROWS_SHOWN]]
    result.findings = findings.summed_up()
    return result


def _read_head(head: bytes, options: ReadOptions, findings: Tally, result: Preview) -> list[RawRows]:
    text = TextFile([head], options, findings, [])
    text.parser.shown, text.parser.most_shown = result.rows, _ROWS_SHOWN
    blocks = list(text.rows(whole=len(head) < _WHOLE_BYTES))
    if not blocks:
        problem = InputError(text.parser.advice() or "There are no rows of numbers.")
        raise problem.cured_by(columns="") if text.parser.lacks_header else problem
    return blocks


def _interpret(blocks: list[RawRows], options: ReadOptions, findings: Tally, result: Preview) -> None:
    shown = max(blocks, key=lambda block: len(block.values))
    width = shown.values.shape[1]
    result.names = shown.heading.names or tuple(f"column {number + 1}" for number in range(width))
    result.rows = [row for row in result.rows if len(row) == width] or [
        ["" if math.isnan(value) else f"{value:.15g}" for value in row] for row in shown.values[:_ROWS_SHOWN]
    ]
    translator = Translator(options, findings, live=False)
    translator.feed(shown)
    translator.flush()
    result.interpretation = translator.interpretation
