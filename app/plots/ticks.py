"""Round values for the marks on any axis."""

import math


def round_step(least: float) -> tuple[float, int]:
    """The first round step from `least` up, and the number of round parts that it divides into."""
    decade = 10.0 ** math.floor(math.log10(least))
    digit = next((digit for digit in (1, 2, 5) if digit * decade >= least), 10)
    return digit * decade, 5 if digit == 5 else 2


def multiples(step: float, low: float, high: float) -> range:
    """How many steps from zero each mark in a range lies."""
    return range(math.ceil(low / step), math.floor(high / step) + 1)


def spelled(value: float, step: float) -> str:
    """With just the decimals that tell it from its neighbours."""
    return f"{value:z.{max(0, math.ceil(-math.log10(step) - 1e-9))}f}"
