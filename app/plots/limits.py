"""Watching value limits, and asking for them."""

import math
from collections.abc import Callable, Mapping

from PyQt6.QtWidgets import QWidget

from app.kit.panel import Frame
from app.kit.prompts import RangeDialog
from app.session.session import Session
from fusion.declarations import Signal
from layouts.plots import Limit

# A spike has to stay up long enough to be read.
_LINGER_S = 5.0
_LONGEST_FRAME_S = 1.0


def describe_limit(limit: Limit) -> str:
    if len(limit.sides) == 2:
        return f"{limit.low:g} to {limit.high:g}"
    return f"≥ {limit.low:g}" if "low" in limit.sides else f"≤ {limit.high:g}"


class LimitWatch:
    """Looks at every sample: those of a link's last seconds, or those in view of a log."""

    def __init__(self, session: Session) -> None:
        self.broken: dict[str, str] = {}
        self._session = session
        self._checked_for: object = None
        self._source = -1
        self._seen_s = math.inf
        self._unseen_s = (math.inf, -math.inf)

    def check(self, limits: Mapping[str, Limit], frame: Frame) -> None:
        history = self._session.history
        times = self._live_range() if self._session.source.is_live else (frame.start_s, frame.end_s)
        # A signal can reach the history after the frame was read, and is then looked at in the next.
        limits = {name: limit for name, limit in limits.items() if name in frame.signals}
        occasion = (times, [(name, limit, history.revision(name)) for name, limit in limits.items()])
        if occasion == self._checked_for:
            return
        self._checked_for, self.broken = occasion, {}
        for name, limit in limits.items():
            signal = frame.signals[name]
            low, high = history.extremes(name, *times)
            sides = [f"below {limit.low:g}"] * (low < limit.low)
            sides += [f"above {limit.high:g}"] * (high > limit.high)
            if sides:
                self.broken[name] = f"{signal.label} {' and '.join(sides)} {signal.unit}".strip()

    def _live_range(self) -> tuple[float, float]:
        if self._source != self._session.source.number:
            self._source = self._session.source.number
            self._seen_s, self._unseen_s = math.inf, (math.inf, -math.inf)
        end_s = (self._session.history.span() or (0.0, 0.0))[1]
        # What came while the window was minimized or held up lingers from when it is first looked at.
        if end_s - self._seen_s > _LONGEST_FRAME_S:
            self._unseen_s = (self._seen_s, end_s)
        self._seen_s = end_s
        start_s = end_s - _LINGER_S
        return min(start_s, self._unseen_s[0]) if start_s < self._unseen_s[1] else start_s, end_s


def ask_for_limit(signal: Signal, limit: Limit, use: Callable[[str, Limit], None], parent: QWidget) -> None:
    def take(sides: dict[str, float]) -> None:
        if (typed := Limit(**sides)).low > typed.high:
            raise ValueError("The lower limit lies above the upper one.")
        use(signal.name, typed)

    heading = f"Raise an alarm when {signal.label} is"
    RangeDialog(parent, "Limits", heading, ("below", "above"), signal.unit, limit.sides, "limit", take).open()
