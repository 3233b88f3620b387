"""The messages that Gyrodeck reads, in blocks that outlive the bytes they came from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink import framing
from drivers.protocols.mavlink.definitions import Id, as_records, layout
from fusion.samples import Array

# Every field that we read lies within these.
_PAYLOAD_BYTES = 64
_READ = np.zeros(1 << 16, np.bool_)
_READ[list(Id)] = True


class Messages(NamedTuple):
    """One entry a message. A source is 65536 × the sender's number + 256 × system + component."""

    ids: NDArray[np.int64]
    sources: NDArray[np.int64]
    versions: NDArray[np.int64]
    places: NDArray[np.int64]
    missed: NDArray[np.int64]  # How many of its source's frames were found lost at this one.
    received_s: Array
    payloads: NDArray[np.uint8]

    @property
    def size(self) -> int:
        return len(self.ids)

    def select(self, selection: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Messages":
        return Messages._make(column[selection] for column in self)

    def records(self, message_id: int) -> tuple[NDArray[np.intp], NDArray[np.void]]:
        """Where the messages with one id stand, and their fields."""
        rows = (self.ids == int(message_id)).nonzero()[0]  # numpy is slow to convert a member of an enum.
        if not len(rows):
            return rows, np.empty(0, layout(message_id))
        return rows, as_records(self.payloads.take(rows, axis=0), message_id)


def readable_rows(scan: framing.Scan) -> NDArray[np.intp]:
    # Faults and ids beyond the table fall on its last entries, which are no messages of ours.
    return _READ[np.minimum(scan.frames[:, framing.ID], len(_READ) - 1)].nonzero()[0]


def gather(scan: framing.Scan, rows: NDArray[np.intp], sender: int, received_s: Array) -> Messages:
    frames = scan.frames.take(rows, axis=0)
    return Messages(
        frames[:, framing.ID].copy(),
        frames[:, framing.SOURCE] + (sender << 16),
        frames[:, framing.VERSION],
        frames[:, framing.PLACE],
        frames[:, framing.MISSED],
        received_s,
        scan.payloads(rows, _PAYLOAD_BYTES),
    )


def join(blocks: Sequence[Messages]) -> Messages:
    return blocks[0] if len(blocks) == 1 else Messages._make(map(np.concatenate, zip(*blocks, strict=True)))


def spell(source: int) -> str:
    return f"{source >> 8 & 255}/{source & 255}"
