"""From raw columns to canonical ones in SI: names, units, time and axes."""

from drivers.meaning.axes import check_axes
from drivers.meaning.interpretation import Column, Heading, Interpretation
from drivers.meaning.interpreter import interpret
from drivers.meaning.names import TARGETS, is_known_name
from drivers.units import QUANTITY_OF, UNITS

__all__ = [
    "QUANTITY_OF",
    "TARGETS",
    "UNITS",
    "Column",
    "Heading",
    "Interpretation",
    "check_axes",
    "interpret",
    "is_known_name",
]
