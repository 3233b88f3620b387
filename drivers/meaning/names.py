"""What a column's name says."""

from drivers.protocols.time_names import find_time_column
from drivers.units import QUANTITY_OF
from fusion.samples import CANONICAL_COLUMNS

TARGETS = tuple(dict.fromkeys(("t", "counter", *CANONICAL_COLUMNS, *QUANTITY_OF)))


def is_known_name(name: str) -> bool:
    return name in TARGETS or bool(find_time_column([name]))
