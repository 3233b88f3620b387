"""Messages that carry many signals, told apart by name. Each name becomes a channel."""

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink.definitions import Id, id_table
from drivers.protocols.mavlink.messages import Messages
from drivers.tally import Tally
from fusion.findings import Kind
from fusion.samples import Array, channel_name

# Each message's fields, with what they add to the name.
NAMED_FIELDS = {
    Id.NAMED_VALUE_FLOAT: {"value": ""},
    Id.NAMED_VALUE_INT: {"value": ""},
    Id.DEBUG_VECT: {axis: f".{axis}" for axis in "xyz"},
}
MOST_CHANNELS = 100
_IS_NAMED = id_table(NAMED_FIELDS)


class NamedValues:
    """`columns` numbers the channels heard so far."""

    def __init__(self, findings: Tally) -> None:
        self.columns: dict[str, int] = {}
        self._findings = findings

    def read(self, messages: Messages) -> tuple[NDArray[np.intp], Array]:
        """The rows of the messages that hold a value, and for each a cell for every channel."""
        rows = _IS_NAMED[messages.ids].nonzero()[0]
        if not len(rows):
            return rows, np.empty((0, len(self.columns)))
        named, series = messages.select(rows), []
        for message, fields in NAMED_FIELDS.items():
            own, records = named.records(message)
            for name in np.unique(records["name"]).tolist():
                text, chosen = name.partition(b"\0")[0].decode(errors="replace"), records["name"] == name
                series += [(own[chosen], text + end, records[field][chosen]) for field, end in fields.items()]
        cells = np.full((len(rows), MOST_CHANNELS), np.nan)
        for own, name, values in sorted(series, key=lambda each: each[0][0]):
            if (name := channel_name(name)) in self.columns or len(self.columns) < MOST_CHANNELS:
                column = self.columns.setdefault(name, len(self.columns))
                cells[own, column] = np.where(np.isfinite(values), values, np.nan)
            else:
                self._findings.warn(
                    Kind.LIMIT, f"Only the first {MOST_CHANNELS} named values become channels."
                )
        filled = ~np.isnan(cells).all(axis=1)
        return rows[filled], cells[filled, : len(self.columns)]
