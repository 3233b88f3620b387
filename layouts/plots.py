"""What the user has plotted: panels of their own, added curves and value limits. A layout keeps it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

SETTINGS_KEY = "plots"
OWN_PREFIX = "own-"  # Of the names of the user's panels and plots.
LONGEST_TITLE = 60
_MOST_PANELS = 64


@dataclass(frozen=True)
class Limit:
    """In the signal's display unit. An infinite side is open."""

    low: float = -math.inf
    high: float = math.inf

    @property
    def sides(self) -> dict[str, float]:
        return {side: value for side, value in vars(self).items() if math.isfinite(value)}


@dataclass
class UserPlots:
    """`titles` names the user's panels. `curves` gives each added curve's shade by panel, plot and signal."""

    titles: dict[str, str] = field(default_factory=dict)
    curves: dict[str, dict[str, dict[str, int]]] = field(default_factory=dict)
    limits: dict[str, Limit] = field(default_factory=dict)

    def signals(self) -> set[str]:
        plots = (plot for panel in self.curves.values() for plot in panel.values())
        return set(self.limits).union(*plots)

    def as_settings(self) -> dict[str, Any]:
        curves = {
            panel: {name: dict(plot) for name, plot in plots.items()}
            for panel, plots in self.curves.items()
            if plots
        }
        limits = {signal: limit.sides for signal, limit in self.limits.items()}
        return {"titles": dict(self.titles), "curves": curves, "limits": limits}

    def take_in(self, settings: Mapping[str, Any]) -> list[str]:
        """Add what a file holds, and take nothing away. Returns the entries that could not be used."""
        refused: list[str] = []

        def table(value: object, place: str) -> dict[str, Any]:
            if isinstance(value, dict):
                return value
            refused.append(place)
            return {}

        for name, title in table(settings.get("titles", {}), "titles").items():
            has_room = name in self.titles or len(self.titles) < _MOST_PANELS
            if name.startswith(OWN_PREFIX) and isinstance(title, str) and title.strip() and has_room:
                self.titles[name] = title[:LONGEST_TITLE]
            else:
                refused.append(f"titles.{name}")
        for panel, plots in table(settings.get("curves", {}), "curves").items():
            for plot, shades in table(plots, f"curves.{panel}").items():
                for signal, shade in table(shades, f"curves.{panel}.{plot}").items():
                    if type(shade) is int and shade >= 0:
                        self.curves.setdefault(panel, {}).setdefault(plot, {})[signal] = shade
                    else:
                        refused.append(f"curves.{panel}.{plot}.{signal}")
        for signal, sides in table(settings.get("limits", {}), "limits").items():
            if limit := _limit(sides):
                self.limits[signal] = limit
            else:
                refused.append(f"limits.{signal}")
        return refused


def _limit(sides: object) -> Limit | None:
    if not isinstance(sides, dict) or not sides or sides.keys() - {"low", "high"}:
        return None
    if not all(type(value) in (int, float) and abs(value) < 1e300 for value in sides.values()):
        return None
    limit = Limit(**{side: float(value) for side, value in sides.items()})
    return limit if limit.low <= limit.high else None
