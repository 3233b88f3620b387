"""Sending the text protocol."""

import math

from drivers.protocols import MAX_DATAGRAM_BYTES
from drivers.text.number_format import format_header, format_rows
from fusion.samples import Table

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
