"""What a live link adds to the text protocol: a first line that may be cut, datagrams, and arrival times."""

from collections.abc import Sequence

import numpy as np

from drivers.assembler import Rows
from drivers.findings import Findings
from drivers.options import ReadOptions
from drivers.protocols import Parser
from drivers.protocols.arrival import ArrivalClock
from drivers.protocols.text import MAX_LINE_BYTES, UNTIMED, TextParser, read_cell, read_header, split_cells
from drivers.protocols.time_names import find_time_column
from drivers.transports import Chunk


class TextLinkParser(Parser):
    name = "text"
    place = "line"

    def __init__(self, options: ReadOptions, findings: Findings) -> None:
        self._parser = TextParser(options, findings, live=True)
        self._findings = findings
        self._arrival_clock = ArrivalClock()
        self.device_text = self._parser.device_text
        # Without given columns a cut first line does no harm, since no row is read before a header.
        self._opening: list[Chunk] | None = [] if self._parser.columns else None
        self._received_s = 0.0
        self._newline_seen = False
        self._datagram_is_line = False
        self._rows_seen = False

    def feed(self, chunks: Sequence[Chunk]) -> list[Rows]:
        blocks: list[Rows] = []
        pieces: list[Chunk] = []
        for chunk in chunks:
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
        return blocks + self._arrival_clock.place([], final=True)

    def resynchronize(self) -> None:
        self._opening = None
        self._parser.skip_line()

    def restart(self) -> None:
        if self._parser.unfinished:
            self._parser.skip_line()
        self._parser.feed(b"\n")

    def advice(self) -> str:
        advice = self._parser.advice()
        if advice and not self._parser.columns:
            return f"{advice} A device should repeat its header every second; if it does not, reset it."
        if not advice and not self._rows_seen:
            return (
                "Bytes arrive, but no line can be read, and no packet. "
                "Check the baud rate, and which protocol the device sends."
            )
        return advice

    def header(self) -> str | None:
        return ",".join(self._parser.columns) or None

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
        lines_before = self._parser.line
        blocks = []
        for rows in self._parser.feed(data):
            self._rows_seen = True
            if rows.table.t[0] == UNTIMED:
                blocks += self._time_by_arrival(rows, pieces, lines_before)
            else:
                blocks += [*self._arrival_clock.place([], final=True), rows]
        return blocks

    def _time_by_arrival(self, rows: Rows, pieces: list[Chunk], lines_before: int) -> list[Rows]:
        self._findings.assume("There is no time column; the rows' times are their arrival times, smoothed.")
        self._findings.remark(
            "The rows carry no time, so their arrival times are smoothed and used. For exact times, "
            "send a column such as t (in seconds), time_ms or time_us."
        )
        last_lines = lines_before + np.cumsum([piece.data.count(b"\n") for piece in pieces])
        arrivals = np.array([piece.received_s for piece in pieces])
        rows.table.t[:] = arrivals[np.searchsorted(last_lines, rows.places)]
        return self._arrival_clock.place([rows])

    def _may_be_cut(self, first_line: bytes, second_line: bytes) -> bool:
        """A row cut inside its first cell still has all its cells. Only a time can be checked."""
        cells = [split_cells(line)[0] for line in (first_line, second_line)]
        first, second = map(read_cell, cells)
        if first is None:
            return False
        time = find_time_column(self._parser.columns)
        if time is None or time.name != self._parser.columns[0] or second is None:
            return True
        if time.ticks_per_s > 1 and len(cells[0]) != len(cells[1]):
            return True
        # Losing a leading digit that is not zero moves a time in seconds by one or more.
        return not 0 <= second - first < time.ticks_per_s

    def _ends_line(self, datagram: bytes) -> bool:
        """Whether the unfinished line and the datagram's first line are each whole, and cannot be one."""
        unfinished = self._parser.unfinished
        if self._opening is not None:
            unfinished = b"".join(piece.data for piece in self._opening).rpartition(b"\n")[2]
        if not unfinished:
            return False
        before, after = split_cells(unfinished), split_cells(datagram.partition(b"\n")[0])
        if len(before) == 1:
            return bool(find_time_column(after[:1])) and read_header(after) is not None and len(before[0]) > 1
        if len(before) != len(after):
            return False
        if len(before) == len(self._parser.columns):
            return True
        return read_header(before) is not None and all(read_cell(cell) is not None for cell in after)
