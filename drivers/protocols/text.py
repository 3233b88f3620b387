"""What a live link adds to the text protocol: a first line that may be cut, datagrams, and sending."""

import math
from binascii import crc_hqx
from collections.abc import Sequence

import numpy as np

from drivers.assembler import Rows
from drivers.limits import MAX_LINE_BYTES
from drivers.links.raw_bytes import look_of
from drivers.options import ReadOptions, parse_columns
from drivers.protocols import MAX_DATAGRAM_BYTES, Parser
from drivers.tally import Tally
from drivers.text.encodings import LineEnds
from drivers.text.forms.cells import is_value, read_number, split_cells, split_row
from drivers.text.forms.headers import is_sensor, is_time, read_names
from drivers.text.forms.records import read_record
from drivers.text.lines import TextParser
from drivers.text.meaning.interpretation import RawRows
from drivers.text.number_format import format_header, format_rows
from drivers.text.translator import Translator
from drivers.transports import Chunk
from fusion.errors import InputError
from fusion.findings import Finding
from fusion.samples import Table

GARBAGE = (
    "Bytes arrive, but they are neither text nor packets. On a serial port the baud rate is most likely "
    "wrong: try the one that the device is set to, such as 115200, 57600 or 9600."
)
UNKNOWN_TEXT = (
    "Text arrives, so the link works, but no line can be read as a sample. "
    "Name the numbers in its lines with --columns, such as ax,ay,az,gx,gy,gz."
)


class TextLinkParser(Parser):
    name = "text"
    place = "line"
    greeting = b"\n"
    guesses_columns = guesses_axes = True

    def __init__(self, options: ReadOptions, findings: Tally) -> None:
        self._parser = TextParser(options, findings)
        self._translator = Translator(options, findings, live=True)
        self._findings = findings
        self._line_ends = LineEnds()
        self.device_text = self._parser.device_text
        # Without given columns a cut first line does no harm, since no row is read before a header.
        self._opening: list[Chunk] | None = [] if self._parser.columns else None
        self._received_s = 0.0
        self._newline_seen = False
        self._datagram_is_line = False
        self._rows_seen = False
        self._latest_bytes = b""

    def feed(self, chunks: Sequence[Chunk]) -> list[Rows]:
        blocks: list[Rows] = []
        pieces: list[Chunk] = []
        for chunk in chunks:
            if not self._rows_seen:
                self._latest_bytes = (self._latest_bytes + chunk.data)[-1024:]
            if (data := self._line_ends.unify(chunk.data)) is not chunk.data:
                chunk = Chunk(data, chunk.received_s, chunk.sender)
            if chunk.sender is not None:
                if not pieces or not pieces[-1].data.endswith(b"\n"):
                    blocks += self._read(pieces)
                    pieces = []
                    if self._ends_line(chunk.data):
                        pieces.append(Chunk(b"\n", self._received_s))
                        self._datagram_is_line = True
                self._newline_seen = self._newline_seen or b"\n" in chunk.data
                if self._datagram_is_line and not self._newline_seen:
                    chunk = Chunk(chunk.data + b"\n", chunk.received_s)
            pieces.append(chunk)
        return blocks + self._read(pieces)

    def flush(self) -> list[Rows]:
        opening, self._opening = self._opening or [], None
        blocks = self._read([*opening, Chunk(b"\n", self._received_s)] if self._datagram_is_line else opening)
        if self._parser.unfinished:  # Its last number may be cut short.
            self._parser.skip_line()
        for raw in self._parser.finish():
            raw.arrivals[:] = self._received_s
            blocks += self._translate(raw)
        return blocks + self._note_clock(self._translator.flush())

    def resynchronize(self) -> None:
        self._opening = None
        self._parser.skip_line()

    def restart(self) -> None:
        if self._parser.unfinished:
            self._parser.skip_line()
        self._parser.feed(b"\n")

    def advice(self) -> str:
        advice = self._parser.advice()
        if advice and not self._parser.columns and self._parser.lacks_header:
            return f"{advice} A device should repeat its header every second; if it does not, reset it."
        if not advice and not self._rows_seen:
            return UNKNOWN_TEXT if look_of(self._latest_bytes) == "text" else GARBAGE
        if not advice and self._translator.holding and not self._translator.problem:
            return "Rows arrive, but their units are not clear yet. Turn the sensor, or give --units."
        return advice

    def form(self) -> list[Finding]:
        findings = Tally()
        self._parser.explain(findings)
        return findings

    def header(self) -> str | None:
        if self._parser.records.form and self._parser.layout is None:
            return None
        names = self._translator.names()
        spelling = ",".join(name.replace(",", " ").replace("=", " ") for name in names)
        try:
            return spelling if parse_columns(spelling) else None
        except InputError:
            return None

    def _read(self, pieces: list[Chunk]) -> list[Rows]:
        if not pieces:
            return []
        self._received_s = pieces[-1].received_s
        if self._opening is not None:
            pieces = self._opening = self._opening + [piece for piece in pieces if piece.data]
        data = b"".join([piece.data for piece in pieces])
        if self._opening is not None:
            if data.count(b"\n") < 2 and len(data) <= MAX_LINE_BYTES:
                return []
            self._opening = None
            if self._may_be_cut(*[*data.split(b"\n", 2), b""][:2]):
                self._parser.skip_line()
        last_lines = self._parser.line + np.cumsum([piece.data.count(b"\n") for piece in pieces])
        arrivals = np.array([piece.received_s for piece in pieces])
        blocks = []
        for raw in self._parser.feed(data):
            raw.arrivals[:] = arrivals[last_lines.searchsorted(raw.places)]
            blocks += self._translate(raw)
        return blocks

    def _translate(self, raw: RawRows) -> list[Rows]:
        self._rows_seen = True
        return self._note_clock(self._translator.feed(raw))

    def _note_clock(self, blocks: list[Rows]) -> list[Rows]:
        """Only the first meaning counts, since one clock serves the whole link."""
        if self.wrap_periods_s is None and self._translator.first:
            self.wrap_periods_s, self.axes = (
                self._translator.first.wrap_periods_s,
                self._translator.first.axes,
            )
        return blocks

    def _may_be_cut(self, first_line: bytes, second_line: bytes) -> bool:
        """A row cut inside its first cell still has all its cells. Only a time can be checked."""
        cells = [
            (split_row(line.decode(errors="replace"))[1] or [""])[0] for line in (first_line, second_line)
        ]
        first, second = (read_number(cell, ".,") for cell in cells)
        if first is None:
            return False
        if not is_time(self._parser.columns[0]) or second is None:
            return True
        if cells[1].isdigit():  # Ticks of an unknown size.
            return len(cells[0]) != len(cells[1]) or second < first
        # Losing a leading digit that is not zero moves a time in seconds by one or more.
        return not 0 <= second - first < 1

    def _ends_line(self, datagram: bytes) -> bool:
        """Whether the unfinished line and the datagram's first line are each whole, and cannot be one."""
        unfinished = self._parser.unfinished
        if self._opening is not None:
            unfinished = b"".join(piece.data for piece in self._opening).rpartition(b"\n")[2]
        if not unfinished:
            return False
        first, second = (line.decode(errors="replace") for line in (unfinished, datagram.partition(b"\n")[0]))
        if first[:1] == second[:1] and first[:1] in "{>":
            return first[0] == ">" or (first.endswith("}") and not self._newline_seen)
        if ":" in first and first[0] != "{" and second[:1] != "{" and not self._newline_seen:
            records = [read_record(line) for line in (first, second)]
            if records[0] and records[1]:
                return first[-1].isdigit() and second[0].isalpha()
        layout = self._parser.layout
        separator = layout.separator if layout else next((sign for sign in "\t;," if sign in second), ",")
        before, after = split_cells(first, separator), split_cells(second, separator)
        if len(before) == 1:
            return (
                len(after) > 1 and is_time(after[0]) and _is_header(second, separator) and len(before[0]) > 1
            )
        if len(before) != len(after):
            return False
        if len(before) == len(self._parser.columns):
            return True
        return _is_header(first, separator) and all(not cell or is_value(cell) for cell in after)


def _is_header(text: str, separator: str) -> bool:
    return any(is_sensor(name) or is_time(name) for name in read_names(text, separator) or ())


_HEADER_PERIOD_S = 1.0


class TextEncoder:
    """Packets of whole lines. The header comes first, and every second of data for late listeners."""

    def __init__(self) -> None:
        self._columns: tuple[str, ...] | None = None
        self._header_s = math.nan

    def encode(self, table: Table) -> list[bytes]:
        if table.columns != self._columns:
            self._columns, self._header_s = table.columns, math.nan
        packets: list[bytes] = []
        packet = b""
        rows = format_rows(table.t, table.values).splitlines(keepends=True)
        for time_s, row in zip(table.t.tolist(), rows, strict=True):
            lines = [row]
            if not abs(time_s - self._header_s) < _HEADER_PERIOD_S:
                self._header_s = time_s
                lines.insert(0, format_header(table.columns))
            for line in lines:
                if packet and len(packet) + len(line) > MAX_DATAGRAM_BYTES:
                    packets.append(packet)
                    packet = b""
                packet += line
        return [*packets, packet] if packet else packets


def gain_line(name: str, value: float) -> str:
    """The line that carries a parameter's value to a board. `firmware/gyrodeck.h` reads it.

    It is `$name=value*CRC`, without its newline. The CRC is that of the binary protocol.
    """
    body = f"{name}={value:.7g}"
    return f"${body}*{crc_hqx(body.encode(), 0xFFFF):04X}"
