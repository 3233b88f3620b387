"""What a live link adds to the text protocol: a first line that may be cut, and datagrams."""

from collections.abc import Sequence

from drivers.assembler import Rows
from drivers.findings import Findings
from drivers.options import ReadOptions
from drivers.protocols import Parser
from drivers.protocols.text import MAX_LINE_BYTES, TextParser, read_cell, read_header, split_cells
from drivers.transports import Chunk


class TextLinkParser(Parser):
    name = "text"
    place = "line"

    def __init__(self, options: ReadOptions, findings: Findings) -> None:
        self._parser = TextParser(options, findings)
        self.device_text = self._parser.device_text
        # Without given columns a cut first line does no harm, since no row is read before a header.
        self._opening: bytes | None = b"" if self._parser.columns else None
        self._newline_seen = False
        self._datagram_is_line = False
        self._rows_seen = False

    def feed(self, chunks: Sequence[Chunk]) -> list[Rows]:
        blocks: list[Rows] = []
        pieces: list[bytes] = []
        for data, _, sender in chunks:
            if sender is not None:
                if not pieces or not pieces[-1].endswith(b"\n"):
                    blocks += self._read(b"".join(pieces))
                    pieces = []
                    if self._ends_line(data):
                        pieces.append(b"\n")
                        self._datagram_is_line = True
                self._newline_seen = self._newline_seen or b"\n" in data
                if self._datagram_is_line and not self._newline_seen:
                    data += b"\n"
            pieces.append(data)
        return blocks + self._read(b"".join(pieces))

    def flush(self) -> list[Rows]:
        opening, self._opening = self._opening, None
        blocks = self._parser.feed(opening or b"")
        if self._datagram_is_line:
            return blocks + self._parser.feed(b"\n")
        if self._parser.unfinished:  # Its last number may be cut short.
            self._parser.skip_line()
        return blocks

    def resynchronize(self) -> None:
        self._opening = None
        self._parser.skip_line()

    def advice(self) -> str:
        advice = self._parser.advice()
        if advice and not self._parser.columns:
            return f"{advice} A device should repeat its header every second; if it does not, reset it."
        if not advice and not self._rows_seen:
            return (
                "Bytes arrive, but no line can be read. Check the baud rate, and that the device sends text."
            )
        return advice

    def header(self) -> str | None:
        return ",".join(self._parser.columns) or None

    def _read(self, data: bytes) -> list[Rows]:
        if self._opening is not None:
            data = self._opening = self._opening + data
            if data.count(b"\n") < 2 and len(data) <= MAX_LINE_BYTES:
                return []
            self._opening = None
            if self._may_be_cut(*[*data.split(b"\n", 2), b""][:2]):
                self._parser.skip_line()
        blocks = self._parser.feed(data)
        self._rows_seen = self._rows_seen or bool(blocks)
        return blocks

    def _may_be_cut(self, first_line: bytes, second_line: bytes) -> bool:
        """A row cut inside its first cell still has all its cells. Only a time can be checked."""
        first, second = (read_cell(split_cells(line)[0]) for line in (first_line, second_line))
        if first is None:
            return False
        # Losing a leading digit that is not zero moves a time by a second or more.
        return self._parser.columns[0] != "t" or second is None or not 0 <= second - first < 1

    def _ends_line(self, datagram: bytes) -> bool:
        """Whether the unfinished line and the datagram's first line are each whole, and cannot be one."""
        unfinished = self._parser.unfinished if self._opening is None else self._opening.rpartition(b"\n")[2]
        if not unfinished:
            return False
        before, after = split_cells(unfinished), split_cells(datagram.partition(b"\n")[0])
        if len(before) == 1:
            return after[0] == "t" and read_header(after) is not None and len(before[0]) > 1
        if len(before) != len(after):
            return False
        if len(before) == len(self._parser.columns):
            return True
        return read_header(before) is not None and all(read_cell(cell) is not None for cell in after)
