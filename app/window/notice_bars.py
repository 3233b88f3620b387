"""The lines over the panels, each in sight only while it has something to say."""

from collections.abc import Callable

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QResizeEvent
from PyQt6.QtWidgets import QDialog, QDoubleSpinBox, QFrame, QHBoxLayout, QPlainTextEdit, QVBoxLayout, QWidget

from app.kit.column_dialog import ask_for_columns
from app.kit.panel import Context
from app.kit.widgets import ElidedLabel, plain_label, plain_tip, push_button, tool_button
from app.session.comparison import Comparison
from app.session.session import Session
from fusion.findings import Finding, as_options, guesses, texts

_MOST_SHOWN = 6


class _NoticeBar(QFrame):
    def _lay_out(self, level: str, label: QWidget, *controls: QWidget, margin: int = 3) -> None:
        self.setProperty("level", level)
        row = QHBoxLayout(self)
        row.setContentsMargins(10, margin, 4, margin)
        row.addWidget(label, 1)
        for control in controls:
            row.addWidget(control)
        self.hide()


class HealthBar(_NoticeBar):
    """Stays for as long as a sensor has a fault."""

    def __init__(self, context: Context, show_panel: Callable[[], object]) -> None:
        super().__init__()
        self.faults: list[Finding] = []
        self._context = context
        self.label = ElidedLabel()
        self.apply_button = tool_button("Apply the cure", "", lambda: context.apply_cure(self.faults[0].cure))
        self.panel_button = tool_button("", "Show every finding in full", show_panel)
        self._lay_out("warning", self.label, self.apply_button, self.panel_button)

    def refresh(self) -> None:
        self.faults = self._context.session.health.holding
        self.setVisible(bool(self.faults))
        if self.faults:
            options = as_options(self.faults[0].cure)
            self.apply_button.setVisible(bool(options))
            self.apply_button.setToolTip(plain_tip(f"The same as {options}. Undo takes it back."))
            self.panel_button.setText(
                f"All {len(self.faults)} faults…" if len(self.faults) > 1 else "Health…"
            )
            self.label.setToolTip(plain_tip(self.faults[0].text))
            self.label.setText(self.faults[0].text)


class AssumptionBar(_NoticeBar):
    """Says when a source needed guesses. Once dismissed, it stays away until another source is opened."""

    def __init__(self, session: Session, correct: Callable[[], object]) -> None:
        super().__init__()
        self._session = session
        self._dismissed_for: int | None = None
        self._sentences: list[str] = []
        self.label = ElidedLabel()
        self.list_button = tool_button("All assumptions…", "List all that was assumed", self.show_all)
        self.correct_button = tool_button("Correct…", "Change the columns, units, rate or axes", correct)
        self.dismiss_button = tool_button("Dismiss", "Hide this line (Esc)", self.dismiss)
        self._lay_out("info", self.label, self.list_button, self.correct_button, self.dismiss_button)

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


class LinkHelpBar(_NoticeBar):
    """Says why a link gives no samples. `show_console` is called once if its bytes make no sense."""

    def __init__(
        self, context: Context, change_settings: Callable[[], object], show_console: Callable[[], object]
    ) -> None:
        super().__init__()
        self._context, self._show_console = context, show_console
        self._console_shown_for: int | None = None
        self.label = plain_label(wrap=True)
        self.try_mavlink = push_button("Try MAVLink")
        self.try_mavlink.setToolTip("Send the heartbeat that some autopilots wait for")
        self.try_mavlink.clicked.connect(self._greet)
        self.name_columns = push_button("Name the columns…")
        self.name_columns.clicked.connect(self._name_columns)
        self.settings = push_button("")
        self.settings.clicked.connect(lambda: change_settings())
        self._lay_out("warning", self.label, self.try_mavlink, self.name_columns, self.settings, margin=4)

    def refresh(self) -> None:
        session = self._context.session
        link, settings = session.source.link, session.source.link_settings
        trouble = link.trouble() if link and settings else None
        self.setVisible(trouble is not None)
        if not (link and settings and trouble):
            return
        self.label.setText(trouble.text)
        can_greet = (
            settings.protocol == "auto" and settings.scheme in ("", "tcp") and not settings.listen_only
        )
        self.try_mavlink.setVisible(trouble.look == "nothing" and can_greet and not link.greets)
        self.name_columns.setVisible(trouble.look == "text")
        wrong_baud = trouble.look == "garbage" and not settings.scheme
        self.settings.setText(f"Change the baud rate ({settings.baud})…" if wrong_baud else "Link settings…")
        if trouble.look != "nothing" and self._console_shown_for != session.source.number:
            self._console_shown_for = session.source.number
            self._show_console()

    def _greet(self) -> None:
        if link := self._context.session.source.link:
            link.greets = True

    def _name_columns(self) -> None:
        if link := self._context.session.source.link:
            ask_for_columns(self._context, link.raw.latest()[0], self)


class CompareBar(_NoticeBar):
    """Names the compared log, and holds its shift in time."""

    def __init__(self, comparison: Comparison) -> None:
        super().__init__()
        self._comparison = comparison
        self.label = ElidedLabel()
        self.shift = QDoubleSpinBox()
        self.shift.setRange(-1e6, 1e6)
        self.shift.setSingleStep(0.1)
        self.shift.setSuffix(" s")
        self.shift.setKeyboardTracking(False)
        self.shift.setAccessibleName("Shift of the compared log")
        self.shift.setToolTip("At 0, the two logs start together.")
        self.shift.valueChanged.connect(self._shift_typed)
        self.close_button = tool_button("Stop comparing", "Take the second log away", comparison.close)
        self._lay_out("info", self.label, plain_label("Shift"), self.shift, self.close_button, margin=2)

    def refresh(self) -> None:
        path = self._comparison.path
        self.setVisible(path is not None)
        if path is not None:
            self.label.setText(f"The broad, greyed curves are {path.name}. Ctrl+drag a plot to shift them.")
            if abs(self.shift.value() - self._comparison.shift_s) > 0.005:
                self.shift.blockSignals(True)
                self.shift.setValue(self._comparison.shift_s)
                self.shift.blockSignals(False)

    def _shift_typed(self, shift_s: float) -> None:
        self._comparison.shift_s = shift_s
