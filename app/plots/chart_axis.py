"""A chart's linear or logarithmic axis."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.plots.ticks import multiples, round_step


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    unit: str
    logarithmic: bool = True

    def share(self, value: Any) -> Any:
        """From 0 at the low end to 1 at the high end, for a number or an array."""
        if self.logarithmic:
            return np.log(np.maximum(value, 1e-3 * self.low) / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def value(self, share: float) -> float:
        share = min(max(share, 0.0), 1.0)
        if self.logarithmic:
            return float(self.low * (self.high / self.low) ** share)
        return self.low + (self.high - self.low) * share

    def ticks(self, most: float) -> list[float]:
        """Round values, about `most` of them at the most."""
        most = max(most, 2.0)
        if self.logarithmic and (decades := math.log10(self.high / self.low)) >= 0.7:
            room = most / decades
            digits = (1, 2, 5) if room >= 3.3 else (1, 3) if room >= 2.1 else (1,)
            powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            stride = math.ceil(1.0 / room)
            values = [digit * 10.0**power for power in powers if power % stride == 0 for digit in digits]
            return [value for value in values if self.low * 0.999 <= value <= self.high * 1.001]
        step, _ = round_step((self.high - self.low) / most)
        return [step * count for count in multiples(step, self.low, self.high)]

    def text_with_unit(self, value: float) -> str:
        """A unit with a {} in it says where the number goes."""
        return (
            (self.unit if "{}" in self.unit else f"{{}} {self.unit}").replace("{}", self.text(value)).strip()
        )

    def text(self, value: float) -> str:
        return f"{value:z.{5 if self.logarithmic else 13}g}".replace("e-0", "e-").replace("e+0", "e")
