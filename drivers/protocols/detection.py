"""Finding out whether a sender's bytes are valid data, and in which protocol, without losing them."""

from collections import deque
from dataclasses import replace

from drivers.assembler import Rows
from drivers.options import ReadOptions
from drivers.protocols import make_parser
from drivers.protocols.binary import parser as binary
from drivers.protocols.witmotion import holds_packets
from drivers.tally import Tally
from drivers.text.forms.headers import CANONICAL
from drivers.transports import Chunk

_KEPT_BYTES = 1 << 20
_CHUNK_OVERHEAD_BYTES = 100
# Holds two frames of either packet protocol, however the chunks cut them.
_WINDOW_BYTES = 1024
# A boot message may show a row or two. The device clock waits for as many, so this costs no time.
_TEXT_ROWS = 3
# A board may count its way through a calibration before it sends frames, so mere channels take more.
_CHANNEL_ROWS = 20
_MAVLINK_STARTS = (b"\xfd", b"\xfe")


class Trial:
    """Reads one sender as the given protocol, or as text while looking out for frames of the others.

    `found` names the protocol once there is valid data. `chunks` are the latest that came, for another
    parser to read, and `dropped_bytes` counts those before them.
    """

    def __init__(self, protocol: str, options: ReadOptions) -> None:
        self._detecting = protocol == "auto"
        self.findings = Tally()
        self.parser = make_parser("text" if self._detecting else protocol, options, self.findings)
        self.found: str | None = None
        self.blocks: list[Rows] = []
        self.chunks: deque[Chunk] = deque()
        self.byte_count = self.dropped_bytes = 0
        self._window = b""

    @classmethod
    def like(cls, protocol: str, options: ReadOptions, header: str | None) -> "Trial":
        """A trial of a sender that may rely on a header that was sent before."""
        names = [] if header is None else header.split(",")
        usable = bool(names) and all(map(str.strip, names)) and len(set(map(str.strip, names))) == len(names)
        return cls(protocol, replace(options, columns=header) if usable else options)

    def take(self, chunk: Chunk) -> None:
        self._keep(chunk)
        if self.found:
            return
        if self._detecting:
            self._window = self._window[-_WINDOW_BYTES:] + chunk.data
            if binary.count_frames(self._window):
                self.found = "binary"
            # Noise passes for a MAVLink frame every few megabytes, but hardly for two.
            elif self._mavlink_frames() >= (1 if chunk.sender and chunk.data[:1] in _MAVLINK_STARTS else 2):
                self.found = "mavlink"
            elif holds_packets(self._window[-_WINDOW_BYTES:]):
                self.found = "witmotion"
        if not self.found:
            self.blocks += self.parser.feed([chunk])
            known = any(not CANONICAL.isdisjoint(rows.table.columns) for rows in self.blocks)
            needed = 1 if not self._detecting else _TEXT_ROWS if known else _CHANNEL_ROWS
            if sum(len(rows.table) for rows in self.blocks) >= needed:
                self.found = self.parser.name

    def best_guess(self) -> str:
        """The protocol, when no more bytes will come."""
        return "mavlink" if not self.blocks and self._mavlink_frames() else self.parser.name

    def _keep(self, chunk: Chunk) -> None:
        self.chunks.append(chunk)
        self.byte_count += len(chunk.data)
        while (
            len(self.chunks) > 1
            and self.byte_count - self.dropped_bytes + _CHUNK_OVERHEAD_BYTES * len(self.chunks) > _KEPT_BYTES
        ):
            self.dropped_bytes += len(self.chunks.popleft().data)

    def _mavlink_frames(self) -> int:
        if not any(start in self._window for start in _MAVLINK_STARTS):
            return 0
        from drivers.protocols import mavlink

        return mavlink.count_frames(self._window)
