"""Reading a MAVLink telemetry log: again and again, 8 bytes of Unix time and one frame."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from drivers.assembler import Assembler, Rows, describe_axes
from drivers.options import ReadOptions
from drivers.protocols.mavlink import framing
from drivers.protocols.mavlink.definitions import as_records, dialect, layout
from drivers.protocols.mavlink.follower import Follower, count_faults
from drivers.protocols.mavlink.framing import Sequences, count_frames, gather, readable_rows
from drivers.protocols.mavlink.measurements import NAMED_FIELDS
from drivers.tally import Tally
from drivers.timing import REORDER_S
from fusion.errors import InputError
from fusion.findings import Finding, Findings, Kind, fault, note, texts
from fusion.log import Log, Marker, mode_spans
from fusion.samples import Array, Samples, Table, concatenate_samples, last_time
from recordings.formats.autopilot.messages import gather as numbers_at
from recordings.formats.unused_options import refuse_all_but

_STAMP_BYTES = 8
_HEAD_BYTES = 1 << 16
_MESSAGES_PER_TURN = 1 << 15
_SECONDS_PER_COUNT = {"time_boot_ms": 1e-3, "time_usec": 1e-6}
# A message's own stamp is believed when it lies this close to that of the sample before it.
_SAME_CLOCK_S = 2.0


def recognizes(head: bytes) -> bool:
    """A frame right after the first stamp; or, where the start is damaged, frames a stamp apart."""
    head = head[:_HEAD_BYTES]
    if (
        head[:1] == b"\0"
        and head[_STAMP_BYTES : _STAMP_BYTES + 1] in (b"\xfd", b"\xfe")
        and count_frames(head)
    ):
        return True
    # A stamp from 1996 to 2032 starts so. Most other files are spared the scan.
    if not any(head.count(bytes([0, second])) > 2 for second in (3, 4, 5, 6)) or not count_frames(head):
        return False
    ids = framing.Framer(_STAMP_BYTES).scan(head, final=True).frames[:, framing.ID]
    neighbours = np.count_nonzero((ids[1:] >= 0) & (ids[:-1] >= 0))
    return bool(neighbours > 2 and 2 * neighbours > np.count_nonzero(ids >= 0))


def read_tlog(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[Finding]) -> Log:
    """`damage` says, once the pieces have run out, why they ended early."""
    findings = Tally("byte")
    follower = Follower(options, {}, findings, None)
    scan = framing.Framer(_STAMP_BYTES).scan(b"".join(pieces), final=True)
    Sequences().mark(scan, _logged_s(scan, np.arange(len(scan.frames))))
    readable = readable_rows(scan)
    assembler = Assembler(options, findings, REORDER_S)
    batches, anchors = [], []
    for first in range(0, len(readable), _MESSAGES_PER_TURN):
        rows = readable[first : first + _MESSAGES_PER_TURN]
        final = first + _MESSAGES_PER_TURN >= len(readable)
        followed = follower.participants.follow(gather(scan, rows, 0, _logged_s(scan, rows)), final=final)
        blocks = follower.read(followed, final=final)
        anchors += blocks
        batches.append(assembler.assemble(blocks, final=final).samples)
    streams = concatenate_samples(batches)

    whole, cut = _without_cut_end(scan)
    count_faults(whole, findings)
    found = Findings([*damage, *(fault(Kind.DAMAGE, text) for text in cut), *findings.summed_up()])
    if (advice := follower.advice()) or not streams or follower.translator is None:
        raise InputError(
            " ".join([f"{name} holds no samples to read.", advice, *texts(found, "fault")]).strip()
        )

    refuse_all_but(options, ("imu", "vehicle", "velocity"), "MAVLink telemetry log", found)
    clock = _PlaceClock(anchors, streams)
    places = np.array([place for place, _ in follower.texts], np.int64)
    markers = zip(clock.times(places).tolist(), (text for _, text in follower.texts), strict=True)
    vehicle = note(Kind.SOURCE, f"The vehicle is {follower.participants.vehicle}, and time is its own clock.")
    return Log(
        streams,
        "MAVLink telemetry log",
        findings=Findings([vehicle, describe_axes(options), *found]),
        markers=list(map(Marker._make, markers)),
        fields=_fields(scan, follower.participants.source, clock),
        imus=sorted(follower.translator.imus),
        vehicles=follower.participants.vehicles,
        airframe=follower.participants.identity.airframe,
        modes=mode_spans(assembler.mode_changes, last_time(streams)),
    )


class _PlaceClock:
    """The log's time at a place in the file, from the samples before it."""

    def __init__(self, blocks: list[Rows], streams: Samples) -> None:
        parts = []
        for table in streams.values():
            filled = [
                ~np.isnan(rows.table.values[:, np.isin(rows.table.columns, table.columns)]).all(axis=1)
                for rows in blocks
            ]
            places = np.concatenate([rows.places[mask] for rows, mask in zip(blocks, filled, strict=True)])
            stamps = np.concatenate([rows.table.t[mask] for rows, mask in zip(blocks, filled, strict=True)])
            parts.append((places, stamps, table.t))
        places, stamps, times = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(places, kind="stable")
        self._places, self._stamps, self._times = places[order], stamps[order], times[order]

    def times(self, places: NDArray[np.int64], stamps: Array | None = None) -> Array:
        before = np.maximum(np.searchsorted(self._places, places, "right") - 1, 0)
        times = self._times[before]
        if stamps is not None:
            offsets = times - self._stamps[before]
            times = np.where(np.abs(stamps - self._stamps[before]) < _SAME_CLOCK_S, stamps + offsets, times)
        return np.maximum.accumulate(times)


def _logged_s(scan: framing.Scan, rows: NDArray[np.intp]) -> Array:
    return numbers_at(scan.data.data, scan.frames[rows, framing.PLACE], -_STAMP_BYTES, ">u8") / 1e6


def _without_cut_end(scan: framing.Scan) -> tuple[NDArray[np.int64], list[str]]:
    """The frames and faults up to the last whole record, and a warning if more bytes follow it."""
    whole = np.flatnonzero(scan.frames[:, framing.ID] != framing.JUNK)
    end = int(scan.frames[whole[-1], framing.END]) if len(whole) else 0
    if end == len(scan.data):
        return scan.frames, []
    warning = (
        f"The log is cut short or ends in junk: its last whole record ends at byte {end} of {len(scan.data)}."
    )
    return scan.frames[: whole[-1] + 1 if len(whole) else 0], [warning]


def _fields(scan: framing.Scan, source: int | None, clock: _PlaceClock) -> dict[str, Callable[[], Table]]:
    ids = np.where(scan.frames[:, framing.SOURCE] == source, scan.frames[:, framing.ID], framing.JUNK)
    fields: dict[str, Callable[[], Table]] = {}
    for message_id in sorted(set(np.flatnonzero(np.bincount(ids[ids >= 0])).tolist()) - NAMED_FIELDS.keys()):
        message, types = dialect().mavlink_map[message_id], layout(message_id)
        for field in message.fieldnames:
            if types[field].kind == "S" or field in _SECONDS_PER_COUNT:
                continue
            for element in range(math.prod(types[field].shape)):
                name = f"{message.msgname}.{field}" + (f"[{element}]" if types[field].shape else "")
                fields[name] = partial(_read_field, scan, ids, clock, name, message_id, field, element)
    return dict(sorted(fields.items(), key=lambda item: item[0].partition(".")[0]))


def _read_field(
    scan: framing.Scan,
    ids: NDArray[np.int64],
    clock: _PlaceClock,
    name: str,
    message_id: int,
    field: str,
    element: int,
) -> Table:
    rows = np.flatnonzero(ids == message_id)
    types = layout(message_id)
    records = as_records(scan.payloads(rows, types.itemsize), message_id)
    stamps = [records[key] * unit for key, unit in _SECONDS_PER_COUNT.items() if key in (types.names or ())]
    times = clock.times(scan.frames[rows, framing.PLACE], *stamps[:1])
    with np.errstate(invalid="ignore"):  # Any bits may arrive as a float.
        values = records[field].reshape(len(rows), -1)[:, element].astype(np.float64)
    return Table(times, values[:, None], (name,))
