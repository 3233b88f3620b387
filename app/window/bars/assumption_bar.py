"""A line over the panels that says when a source needed guesses, and leads to them and their correction."""

from collections.abc import Callable

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QResizeEvent
from PyQt6.QtWidgets import QDialog, QFrame, QHBoxLayout, QPlainTextEdit, QVBoxLayout

from app.kit.widgets import ElidedLabel, plain_tip, tool_button
from app.session.session import Session
from fusion.findings import guesses, texts

_MOST_SHOWN = 6


class AssumptionBar(QFrame):
    """Once dismissed, it stays away until another source is opened."""

    def __init__(self, session: Session, correct: Callable[[], object]) -> None:
        super().__init__()
        self.setProperty("level", "info")
        self._session = session
        self._dismissed_for: int | None = None
        self._sentences: list[str] = []
        self.label = ElidedLabel()
        self.list_button = tool_button("All assumptions…", "List all that was assumed", self.show_all)
        self.correct_button = tool_button("Correct…", "Change the columns, units, rate or axes", correct)
        self.dismiss_button = tool_button("Dismiss", "Hide this line (Esc)", self.dismiss)
        row = QHBoxLayout(self)
        row.setContentsMargins(10, 3, 4, 3)
        row.addWidget(self.label, 1)
        for button in (self.list_button, self.correct_button, self.dismiss_button):
            row.addWidget(button)
        self.hide()

    def refresh(self) -> None:
        session = self._session
        findings = session.source.findings if session.source.is_text else []
        sentences = texts(guesses(findings))
        if axes := next((finding.cure["axes"] for finding in findings if "axes" in finding.cure), None):
            sentences.insert(0, f"The axes are left as they are, though the data suggest {axes}.")
        self._sentences = [" ".join(sentence[:1000].split()) for sentence in sentences]
        self.label.setToolTip(plain_tip(" ".join(self._sentences)[:1000]))
        self.setVisible(bool(sentences) and self._dismissed_for != session.source.number)
        self._fit()

    def dismiss(self) -> None:
        if not self.isHidden():
            self._dismissed_for = self._session.source.number
            self.hide()

    def show_all(self) -> None:
        dialog = QDialog(self.window())
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setWindowTitle("What was assumed")
        dialog.resize(760, 320)
        text = QPlainTextEdit()
        text.setReadOnly(True)
        text.setPlaceholderText("Nothing has been assumed.")
        text.setPlainText(
            "\n".join(f"• {sentence}" for sentence in texts(self._session.source.findings, "note"))
        )
        QVBoxLayout(dialog).addWidget(text)
        dialog.show()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._fit()

    def _fit(self) -> None:
        """As many whole sentences as there is room for, and how many more there are."""
        sentences, text = self._sentences, ""
        for count in range(min(len(sentences), _MOST_SHOWN), 0, -1):
            left = len(sentences) - count
            opening = f"Assumed ({count} of {len(sentences)}): " if left else "Assumed: "
            text = opening + " ".join(sentences[:count])
            if self.label.fontMetrics().horizontalAdvance(text) <= self.label.width():
                break
        self.label.setText(text)
