"""From raw columns to canonical ones in SI: names, units, time and axes."""

from drivers.text.meaning.axes import check_axes
from drivers.text.meaning.interpretation import Column, Heading, Interpretation
from drivers.text.meaning.interpreter import interpret
from drivers.text.meaning.names import TARGETS, is_known_name
from drivers.text.units import QUANTITY_OF, UNITS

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
