"""What is wrong with the sensors, each with the way to its moment and to its cure."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout

from app.kit.panel import Context, Frame, Panel
from app.kit.widgets import plain_label, plain_tip, push_button
from fusion.findings import Finding, Kind, as_options
from fusion.samples import STREAM_COLUMNS


class FindingCard(QFrame):
    def __init__(self, context: Context, finding: Finding) -> None:
        super().__init__()
        self.finding = finding
        self.setProperty("level", "warning" if finding.severity == "fault" else "info")
        title = plain_label(f"{finding.severity.capitalize()}: {finding.kind.replace('_', ' ')}")
        title.setStyleSheet("font-weight: bold;")
        self.text = plain_label(finding.text, wrap=True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.go_button, self.apply_button = push_button("Go there"), push_button("Apply")
        self.apply_button.clicked.connect(lambda: context.apply_cure(self.finding.cure))
        self.go_button.clicked.connect(lambda: context.view.seek((self.finding.span or (0.0,))[0]))
        row = QHBoxLayout()
        row.addWidget(title, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(10, 4, 6, 6)
        column.setSpacing(2)
        column.addLayout(row)
        column.addWidget(self.text)
        for button, wanted in ((self.go_button, finding.span), (self.apply_button, as_options(finding.cure))):
            if wanted:
                row.addWidget(button)

    def follow(self, finding: Finding) -> None:
        """A link's figures keep changing, and a new card could vanish under the mouse."""
        self.finding = finding
        self.text.setText(finding.text)
        self.apply_button.setToolTip(
            plain_tip(f"The same as {as_options(finding.cure)}. Undo takes it back.")
        )


class HealthPanel(Panel):
    name = "health"
    title = "Health"
    period_s = 0.2

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.cards: list[FindingCard] = []
        self.notice = plain_label(muted=True, wrap=True)
        self._shapes: list[object] = []
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(6, 6, 6, 6)
        self._column.addWidget(self.notice)
        self._column.addStretch(1)

    def refresh(self, frame: Frame) -> None:
        health = self.context.session.health
        shapes: list[object] = [
            (each.kind, each.severity, bool(each.span), *each.cure) for each in health.findings
        ]
        if shapes != self._shapes:
            for card in self.cards:
                card.hide()
                card.deleteLater()
            self._shapes, self.cards = shapes, [FindingCard(self.context, each) for each in health.findings]
            for place, card in enumerate(self.cards, 1):
                self._column.insertWidget(place, card)
        for card, finding in zip(self.cards, health.findings, strict=True):
            card.follow(finding)
        if frame.waiting or not health.checked:
            text = frame.waiting or "Checking the sensors…"
        elif not any(name in frame.signals for name in STREAM_COLUMNS["imu"]):
            text = "There is no IMU to check."
        else:
            faulty = any(each.severity == "fault" for each in health.findings)
            partly = any(each.kind is Kind.UNCHECKED for each in health.findings)
            scope = "what could be checked" if partly else "the sensors or their timing"
            text = "" if faulty else f"No fault was found in {scope}."
        self.notice.setText(text)
        self.notice.setVisible(bool(text))
