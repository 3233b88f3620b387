"""What a sender's sequence numbers show: frames that were lost, and frames that come a second time."""

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink import framing
from drivers.protocols.mavlink.definitions import Id, id_table
from drivers.protocols.mavlink.framing import ID, LENGTH, MISSED, PAYLOAD, SEQUENCE, SOURCE
from drivers.protocols.mavlink.pacing import LEADERS
from drivers.protocols.mavlink.vehicle_clock import stamp_units
from fusion.kernels import kernel
from fusion.samples import Array

# A second link can be this much slower than the first. A frame less late than the other is only reordered.
_LATEST_S, _REORDERED_S = 10.0, 0.25
# After this much silence nothing is on its way, and equal frames are those of a sender that began again.
_SILENCE_S = 1.0
# So many numbers missing is really a step back: a repeated or a reordered frame.
_BEHIND = 240
# Losses are settled at the next stamp that shows no reboot, or at a heartbeat after so many frames.
_UNSETTLED_FRAMES, _HEARTBEAT = 100, int(Id.HEARTBEAT)
_SOURCE = np.dtype(
    [
        *((name, np.int64) for name in ("source", "next", "settled", "since_settled", "echo_next")),
        *((name, float) for name in ("heard_s", "forgotten_s", "echoing_until_s")),
        *((name, np.bool_) for name in ("fell", "echoed")),
    ],
    align=True,
)
# Tables by hash. A clash only makes them forget.
_REMEMBERED = np.dtype([("key", np.int64), ("value", float)])
_SOURCES, _KINDS, _FRAMES = 251, 509, 16381


class Sequences:
    """Follows one sender's frames. How they are cut into scans changes nothing."""

    def __init__(self) -> None:
        self._sources = np.zeros(_SOURCES, _SOURCE)
        self._sources["source"] = -1
        self._stamps, self._frames = np.zeros(_KINDS, _REMEMBERED), np.zeros(_FRAMES, _REMEMBERED)
        self._units = stamp_units()
        self._leads = id_table(LEADERS)

    def mark(self, scan: framing.Scan, received_s: Array) -> None:
        """Fills in each frame's MISSED, and turns the id of each duplicate into DUPLICATE."""
        tables = self._units, self._leads, self._sources, self._stamps, self._frames
        _mark(scan.data, scan.frames, received_s, *tables)


@kernel
def _lateness(stamps: NDArray[np.void], kind: int, stamp_s: float) -> float:
    """How far a stamp lies behind the newest of its kind of message, which it may then become."""
    newest = stamps[kind % _KINDS]
    late_s = newest["value"] - stamp_s if newest["key"] == kind else -np.inf
    if not 0.0 < late_s < _LATEST_S:
        newest["key"], newest["value"] = kind, stamp_s
    return float(late_s)


@kernel
def _last_seen(seen: NDArray[np.void], key: int, now_s: float) -> float:
    frame = seen[key % _FRAMES]
    before_s = frame["value"] if frame["key"] == key else -np.inf
    frame["key"], frame["value"] = key, now_s
    return float(before_s)


@kernel
def _mark(
    data: NDArray[np.uint8],
    frames: NDArray[np.int64],
    received_s: Array,
    units: Array,
    leads: NDArray[np.bool_],
    sources: NDArray[np.void],
    stamps: NDArray[np.void],
    seen: NDArray[np.void],
) -> None:
    """Heartbeats repeat byte for byte, so only the IMU and the attitude can prove that there is an echo."""
    for row in range(len(frames)):
        message, source, sequence = frames[row, ID], frames[row, SOURCE], frames[row, SEQUENCE]
        state, now_s = sources[source % _SOURCES], received_s[row]
        if message < 0 and not (message == framing.UNKNOWN and state["source"] == source):
            continue
        if state["source"] != source:
            state["source"], state["next"], state["settled"] = source, sequence, sequence
            state["since_settled"], state["heard_s"] = 0, -np.inf
        if not abs(now_s - state["heard_s"]) <= _SILENCE_S:
            state["forgotten_s"], state["echoing_until_s"], state["fell"] = now_s, -np.inf, False
        state["heard_s"] = now_s

        unit = units[message] if 0 <= message < len(units) else 0.0
        first, length, kind = (
            frames[row, PAYLOAD],
            frames[row, LENGTH],
            (source + 1) << 24 | message & 0xFFFFFF,
        )
        stamp = framing.little_endian(data, first, min(length, 4 if unit > 1e-4 else 7))
        late_s = _lateness(stamps, kind, stamp * unit) if unit > 0.0 and stamp > 0 else -np.inf
        key = (
            (stamp * 1_000_003 + kind) << 24 | framing.little_endian(data, first + length, 2) << 8 | sequence
        )
        again = _last_seen(seen, key, now_s) >= max(state["forgotten_s"], now_s - _LATEST_S)

        in_line, leading = sequence == state["next"], unit > 0.0 and leads[message] and stamp > 0
        overtaken = _REORDERED_S < late_s < _LATEST_S and (state["echoed"] or not in_line)
        repeated = again and (0.0 < late_s < _LATEST_S or (not in_line and late_s < _LATEST_S))
        # Stamps that fall and then return are an echo too, of frames from before we listened.
        if leading and (repeated or (state["fell"] and late_s < 0.0 and not in_line)):
            state["echoing_until_s"] = now_s + _LATEST_S
        follows_echo = unit == 0.0 and sequence == state["echo_next"] and (state["echoed"] or not in_line)
        state["echoed"] = now_s < state["echoing_until_s"] and (repeated or overtaken or follows_echo)
        if state["echoed"]:
            frames[row, ID], state["echo_next"] = framing.DUPLICATE, sequence + 1 & 255
            continue
        if leading:
            state["fell"] = overtaken or (state["fell"] and late_s > 0.0)

        state["next"] = sequence + 1 & 255
        if leading or (state["since_settled"] >= _UNSETTLED_FRAMES and message == _HEARTBEAT):
            missed = sequence - state["settled"] - state["since_settled"] & 255
            if missed >= _BEHIND:
                state["since_settled"] += missed - 255
                continue
            frames[row, MISSED] = 0 if late_s > _REORDERED_S else missed  # A reboot starts the numbers again.
            state["settled"], state["since_settled"] = state["next"], 0
        else:
            state["since_settled"] += 1
