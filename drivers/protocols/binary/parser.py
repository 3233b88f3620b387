"""Receiving the binary protocol."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.assembler import Rows
from drivers.protocols import Parser
from drivers.protocols.binary.packets import COLUMNS, STREAM_COUNT, STREAMS
from drivers.protocols.binary.scan import DAMAGED, TEXT, UNKNOWN, count_losses, scan
from drivers.tally import Mishap, Tally
from drivers.transports import Chunk
from fusion.findings import Kind
from fusion.samples import Table

# The end of a run that is kept until its zero comes: more than any frame, and enough for a boot message.
_KEPT_BYTES = 1024
_MESSAGES_KEPT = 20


def count_frames(data: bytes) -> int:
    """How many sound packets of known types the bytes hold."""
    return len(scan(data).heads) if b"\0" in data else 0


class BinaryParser(Parser):
    name = "binary"
    reorder_s = 0.02
    wrap_periods_s = (2**32 / 1e6,)

    def __init__(self, findings: Tally) -> None:
        self.device_text: deque[str] = deque(maxlen=_MESSAGES_KEPT)
        self.lost: dict[str, int] = {}
        self._findings = findings
        self._unfinished = b""
        self._offset = 0  # Of the unfinished bytes in the input.
        self._cut_bytes = 0  # Those of the same run before them, which are counted already.
        self._sequences = np.full((STREAM_COUNT, 3), -1, np.int64)
        self._packet_seen = False

    def feed(self, chunks: Sequence[Chunk]) -> list[Rows]:
        data = self._unfinished + b"".join([chunk.data for chunk in chunks])
        end = data.rfind(b"\0") + 1
        blocks = self._read(data, chunks) if end else []
        cut = max(0, len(data) - end - _KEPT_BYTES)
        self._findings.tally(Mishap.JUNK, [], cut)
        self._cut_bytes = cut if end else self._cut_bytes + cut
        self._unfinished = data[end + cut :]
        self._offset += end + cut
        return blocks

    def flush(self) -> list[Rows]:
        self.resynchronize()
        return []

    def resynchronize(self) -> None:
        if self._unfinished:
            self._findings.tally(Mishap.JUNK, [self._offset - self._cut_bytes], len(self._unfinished))
        self._offset += len(self._unfinished)
        self._unfinished, self._cut_bytes = b"", 0

    def advice(self) -> str:
        if self._packet_seen:
            return ""
        return "Bytes arrive, but no binary frame can be read. Check the baud rate and the protocol."

    def _read(self, data: bytes, chunks: Sequence[Chunk]) -> list[Rows]:
        runs, heads, values = scan(data)
        kinds, places = runs[:, 0], runs[:, 1] + self._offset
        places[:1] -= self._cut_bytes
        if len(heads) < len(runs):
            self._note_faults(data, runs, places)
            kinds, places = kinds[kinds >= 0], places[kinds >= 0]
        if not len(heads):
            return []
        self._packet_seen = True
        losses = np.empty(len(heads), np.int64)
        count_losses(kinds.copy(), heads, self._sequences, losses)
        if losses.any():
            self._findings.tally(Mishap.LOST, places[losses > 0].tolist(), int(losses.sum()))
            for stream, count in zip(STREAMS, np.bincount(kinds, losses, STREAM_COUNT), strict=True):
                self.lost[stream] = self.lost.get(stream, 0) + int(count)
        ends = len(self._unfinished) + np.cumsum([len(chunk.data) for chunk in chunks])
        closing = ends.searchsorted(runs[runs[:, 0] >= 0, 2], "right")
        arrivals = np.array([chunk.received_s for chunk in chunks])[closing]
        return [Rows(Table(heads[:, 1] / 1e6, values.astype(float), COLUMNS), places, arrivals=arrivals)]

    def _note_faults(self, data: bytes, runs: NDArray[np.int64], places: NDArray[np.int64]) -> None:
        kinds = runs[:, 0]
        self._findings.tally(Mishap.CRC, places[kinds == DAMAGED].tolist())
        between = kinds < DAMAGED
        sizes = runs[between, 2] - runs[between, 1]
        self._findings.tally(Mishap.JUNK, places[between].tolist(), int(sizes.sum()))
        if (kinds == UNKNOWN).any():
            self._findings.warn(Kind.DAMAGE, "Packets of an unknown type, length or version were skipped.")
        for _, start, end in runs[kinds == TEXT].tolist():
            lines = data[max(start, end - _KEPT_BYTES) : end].decode(errors="replace").split("\n")
            messages = (line.strip()[:200] for line in lines if "\ufffd" not in line)
            self.device_text.extend(message for message in messages if message and message.isprintable())
