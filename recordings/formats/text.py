"""Reading a text file, through the parser and the clock that live links use."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from drivers.assembler import Assembler, Rows, describe_axes
from drivers.limits import FREE_CELLS, MAX_CELLS_PER_BYTE
from drivers.options import ReadOptions
from drivers.tally import Tally
from drivers.text.encodings import LineEnds, as_utf8, detect_encoding
from drivers.text.forms.headers import CANONICAL
from drivers.text.forms.survey import may_be_cut, survey
from drivers.text.lines import TextParser
from drivers.text.meaning.axes import check_axes, first_motion
from drivers.text.meaning.interpretation import RawRows
from drivers.text.translator import Translator
from drivers.timing.even_stamps import even_stamps
from fusion.errors import InputError
from fusion.findings import Finding, Findings, Kind, texts
from fusion.log import Log
from fusion.samples import EXTRA_PREFIX, Table, concatenate, present_columns
from recordings.formats.unused_options import refuse_unused

_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\r\n"))
_TAIL_BYTES = 1 << 15
_STEP_BYTES = 1 << 14
_READINGS = re.compile(r"(?i)(?:acc|gyr|mag|rotation)(?:\D+\d[\d.]+(?![\d.])){3}")


def recognizes(head: bytes) -> bool:
    """Text may hold some noise from a starting board, and zeros at the end after a power cut."""
    sample = head[:65536]
    if (encoding := detect_encoding(sample[:4096] if b"\0" in sample else b"")).startswith(
        ("utf-16", "utf-32")
    ):
        sample = sample.decode(encoding, "replace").encode(errors="replace")
    sample = re.sub(rb"\n\0+|\0+(?=[\r\n])|\x1b(?=\[)", b"", sample.rstrip(b"\0"))
    return len(sample.translate(None, _CONTROL_BYTES)) > 0.95 * len(sample)


class TextFile:
    """A file's raw rows. `damage` says, once the pieces have run out, why they ended early."""

    def __init__(
        self, pieces: Iterable[bytes], options: ReadOptions, findings: Tally, damage: list[Finding]
    ) -> None:
        pieces = iter(pieces)
        head = next(pieces, b"")
        self._encoding = detect_encoding(head, options.encoding)
        self._pieces = map(LineEnds().unify, as_utf8(chain([head], pieces), self._encoding))
        self._head = next(self._pieces)
        self._survey = survey(self._head, options)
        self._findings, self._damage = findings, damage
        self.parser = TextParser(options, findings, self._survey)

    def rows(self, *, whole: bool = True) -> Iterator[RawRows]:
        """Without `whole` the pieces are only the file's start, so their last line is left alone."""
        tail = b""
        byte_count = row_count = 0
        for piece in chain([self._head], self._pieces):
            tail = (tail + piece[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            step = max(1, len(piece)) if self._survey.shape else _STEP_BYTES
            for start in range(0, len(piece), step):
                byte_count += min(step, len(piece) - start)
                for raw in self.parser.feed(piece[start : start + step]):
                    row_count += len(raw.values)
                    if row_count * raw.values.shape[1] > FREE_CELLS + MAX_CELLS_PER_BYTE * byte_count:
                        raise InputError(
                            f"Its rows are nearly empty: they come to over {MAX_CELLS_PER_BYTE} cells for "
                            "each byte, which is the limit."
                        )
                    yield raw
        if whole:
            yield from self._last_line(tail)
        yield from self.parser.finish()
        self.explain()

    def explain(self) -> None:
        parser = self.parser
        if not self._encoding.startswith("utf-8"):
            self._findings.assume(
                Kind.FORM, f"The text's encoding is {self._encoding}; --encoding names another."
            )
        parser.explain(self._findings)
        if parser.text_lines:
            self._findings.assume(
                Kind.FORM,
                f"Lines of text were taken for messages and skipped: {parser.text_lines}. "
                f"The last was {parser.device_text[-1]!r}.",
            )
        lost = [line for line in parser.device_text if _READINGS.search(line)]
        if len(lost) > 2 and parser.text_lines > max(20, parser.line // 20):
            self._findings.warn(
                Kind.FORM,
                f"Many lines such as {lost[-1]!r} seem to hold readings, but are in no known form and were "
                "skipped. Print them as name:value pairs, or as columns under a header.",
            )
        elif parser.numbered_lines > max(20, parser.line // 2):
            self._findings.warn(
                Kind.FORM,
                f"Most of the file goes unused: {parser.numbered_lines} of its {parser.line} lines hold "
                f"numbers in another form than its rows, such as {parser.device_text[-1]!r}.",
            )

    def _last_line(self, tail: bytes) -> list[RawRows]:
        parser = self.parser
        last = parser.unfinished.decode(errors="replace").rstrip("\x1a")
        if not last.strip("\0 "):
            return []
        above = tail.decode(errors="replace").split("\n")[1:-1]
        if parser.layout:
            separator, decimal = parser.layout.separator, parser.layout.decimal or "."
            if separator != " ":  # Compare with the same cell above, whatever follows it there.
                count = last.count(separator) + 1
                rows_above = [line.split(separator) for line in above]
                above = [separator.join(cells[:count]) for cells in rows_above if len(cells) >= count]
        else:
            above, decimal = [line for line in above if line[:3] == last[:3]], "."
        ended = last[-1] in ' "}' and (last[-1] != " " or not parser.layout or parser.layout.separator == " ")
        suspect = not ended and may_be_cut(last.rstrip(" "), [line.rstrip(' "') for line in above], decimal)
        if self._damage or suspect or last.count('"') % 2:
            self._findings.warn(
                Kind.DAMAGE,
                f"Line {parser.line + 1} has no line end and its last number may be cut short, so it was "
                "skipped. If it is whole, add a line end.",
            )
            return []
        rows = parser.feed(b"\n")
        if rows:
            self._findings.assume(
                Kind.FORM, f"Line {parser.line} has no line end, and was taken to be whole."
            )
        return rows


def read_csv(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[Finding]) -> Log:
    """`damage` says, once the pieces have run out, why they ended early."""
    findings = Tally()
    try:
        text = TextFile(pieces, options, findings, damage)
        log = assemble_log(text.rows(), options, findings, damage)
    except InputError as error:
        if name in str(error):
            raise
        raise type(error)(f"Cannot read {name}. {error}").cured_by(**error.cure) from error
    if not log.streams:
        cause = text.parser.advice() or " ".join(texts(log.findings, "fault"))
        cause = cause or "It needs a header such as t,gyro_x,gyro_y,gyro_z, then rows of numbers."
        raise InputError(f"{name} holds no samples. {cause}")
    if text.parser.layout is None:
        log.format = text.parser.records.form
    return log


def assemble_log(
    blocks: Iterable[RawRows], options: ReadOptions, findings: Tally, damage: list[Finding]
) -> Log:
    """Give raw rows their meaning and their times. The log has no streams if they held no samples."""
    translator = Translator(options, findings, live=False)
    assembler: Assembler | None = None
    parts: dict[str, list[Table]] = {}

    def keep(rows: list[Rows], *, final: bool = False) -> None:
        nonlocal assembler, options
        if translator.first:
            options = options.over_axes(translator.first.axes)
            assembler = assembler or Assembler(options, findings, 0.0, translator.first.wrap_periods_s)
            for stream, table in assembler.assemble(rows, final=final).samples.items():
                parts.setdefault(stream, []).append(table)

    for raw in blocks:
        keep(translator.feed(raw))
    keep(translator.flush(), final=True)
    # Stream by stream, so that the whole log is never in memory twice.
    streams = {stream: concatenate(parts.pop(stream)) for stream in list(parts)}
    streams = even_stamps(streams, options.rate, findings)
    names = translator.heading.names if translator.heading else None
    canonical = names is not None and "t" in names and not CANONICAL.isdisjoint(names)
    # Canonical files are often long, and checking all their rows would take as long as reading them.
    checked = streams | {"imu": first_motion(streams["imu"])} if canonical and "imu" in streams else streams
    found = Findings([*damage, describe_axes(options), *findings.summed_up(), *check_axes(checked, options)])
    extras = [table.columns[0] for stream, table in streams.items() if stream.startswith(EXTRA_PREFIX)]
    if extras and "imu" not in streams and not any("columns" in finding.cure for finding in found):
        found.warn(
            Kind.COLUMNS,
            "No column is named like a gyro's or an accelerometer's, so there is no IMU. If some hold such "
            "readings, name them, as in --columns NAME=gyro_x,OTHER=accel_x.",
            cure={"columns": ""},
        )
    if options.imu and not (translator.first and translator.first.device):
        refuse_unused(options, "imu", "no column tells several devices apart", found)
    refuse_unused(options, "flight", "this is not a blackbox file", found)
    refuse_unused(options, "vehicle", "this is not MAVLink", found)
    refuse_unused(options, "velocity", "this is not an autopilot's log", found)
    present = present_columns(streams)
    if streams and (empty := [name for name in translator.columns if name not in present]):
        found.assume(Kind.CHANNELS, f"These columns are empty: {', '.join(empty)[:300]}.")
    if extras:
        text = f"These columns are channels to plot, which no estimator reads: {', '.join(extras)}."
        found.assume(Kind.CHANNELS, text)
    return Log(
        streams,
        "canonical CSV" if canonical else "text table",
        findings=found,
        is_text=True,
        axes=options.axes,
    )
