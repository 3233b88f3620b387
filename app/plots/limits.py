"""Watching value limits, and asking for them."""

import math
from collections.abc import Callable, Mapping

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QDialogButtonBox, QFormLayout, QLineEdit, QWidget

from app.kit.panel import Frame
from app.kit.widgets import plain_label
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


class LimitDialog(QDialog):
    def __init__(self, signal: Signal, limit: Limit, use: Callable[[str, Limit], None], parent: QWidget):
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle("Limits")
        self._name, self._use = signal.name, use
        self.entries = {side: QLineEdit() for side in ("low", "high")}
        self.problem = plain_label("Leave a side empty for no limit.", muted=True, wrap=True)
        form = QFormLayout(self)
        form.addRow(plain_label(f"Raise an alarm when {signal.label} is"))
        unit = f" ({signal.unit})" if signal.unit else ""
        for (side, entry), word in zip(self.entries.items(), ("below", "above"), strict=True):
            entry.setText(f"{limit.sides[side]:.12g}" if side in limit.sides else "")
            entry.setPlaceholderText("no limit")
            entry.setAccessibleName(word)
            form.addRow(plain_label(word + unit), entry)
        form.addRow(self.problem)
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form.addRow(buttons)

    def accept(self) -> None:
        sides = {}
        for side, entry in self.entries.items():
            if text := entry.text().strip():
                try:
                    sides[side] = float(text.replace("\N{MINUS SIGN}", "-"))
                except ValueError:
                    sides[side] = math.nan
                if not math.isfinite(sides[side]):
                    self.problem.setText(f"{text!r} is not a number such as -12.5.")
                    return
        limit = Limit(**sides)
        if limit.low > limit.high:
            self.problem.setText("The lower limit lies above the upper one.")
            return
        self._use(self._name, limit)
        super().accept()
