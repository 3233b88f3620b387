"""The health of the link, or what is known of the open log."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QLabel, QPlainTextEdit, QSizePolicy, QVBoxLayout, QWidget

from app.window.panel import Context, Frame, Panel
from app.window.widgets import plain_label

_MOST_ROWS = 60


class TextTable(QWidget):
    """Rows of plain text under a heading row; all columns but the first are aligned right."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Sequence[str]] = []
        self._cells: dict[tuple[int, int], QLabel] = {}
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(2)
        self._grid.setHorizontalSpacing(12)

    def set_rows(self, heading: Sequence[str], rows: list[Sequence[str]]) -> None:
        self.rows = rows
        shown = [heading, *rows[:_MOST_ROWS]]
        if len(rows) > _MOST_ROWS:
            shown.append([f"and {len(rows) - _MOST_ROWS} more"])
        texts = {(row, column): text for row, cells in enumerate(shown) for column, text in enumerate(cells)}
        for place in self._cells.keys() - texts.keys():
            self._cells.pop(place).deleteLater()
        for (row, column), text in texts.items():
            if (row, column) not in self._cells:
                self._cells[row, column] = label = plain_label(muted=row == 0)
                label.setAlignment(Qt.AlignmentFlag.AlignRight if column else Qt.AlignmentFlag.AlignLeft)
                self._grid.addWidget(label, row, column)
            self._cells[row, column].setText(text[:40])
        self.setVisible(bool(rows))


def _number(value: float | None, form: str, scale: float = 1.0) -> str:
    return "–" if value is None or not math.isfinite(value) else format(value * scale, form)


def _about(summary: Mapping[str, Any]) -> str:
    lines = [f"{summary['format']}, {summary['duration_s']:.1f} s"]
    lines += [f"Assumed: {sentence}" for sentence in summary["assumptions"]]
    return "\n".join(lines + [f"Warning: {sentence}" for sentence in summary["warnings"]])


class LinkPanel(Panel):
    name = "link"
    title = "Link health"
    period_s = 0.25

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.headline = plain_label(wrap=True)
        self.streams = TextTable()
        self.counters = TextTable()
        self.text = QPlainTextEdit()
        self.text.setReadOnly(True)
        self.text.setMinimumHeight(40)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._text_heading = plain_label(muted=True)
        self._shown_text = ""
        column = QVBoxLayout(self)
        column.setContentsMargins(8, 6, 8, 6)
        for widget in (self.headline, self.streams, self.counters, self._text_heading):
            column.addWidget(widget)
        column.addWidget(self.text, 1)

    def refresh(self, frame: Frame) -> None:
        session = self.context.session
        health, summary = session.link_health(), session.log_summary
        streams: list[Sequence[str]] = []
        if health:
            protocol = health.protocol or "protocol not yet known"
            self.headline.setText(
                f"{session.title}\n{health.state} · {protocol} · {health.bytes_per_s / 1e3:.1f} kB/s"
            )
            streams = [
                (
                    name,
                    f"{each.count:,}",
                    _number(each.rate_hz, ".1f"),
                    _number(each.jitter_s, ".2f", 1e3),
                    _number(each.age_s, ".1f"),
                )
                for name, each in health.streams.items()
            ]
            self.streams.set_rows(("stream", "samples", "rate Hz", "jitter ms", "age s"), streams)
            counters = health.counters.items()
            self.counters.set_rows(
                ("counter", "total"), [(name.replace("_", " "), f"{n:,}") for name, n in counters]
            )
            self._show_text("Text from the device", "\n".join(health.device_text))
            return
        facts = summary or {}
        self.headline.setText(frame.waiting or session.title + ("" if summary else " (closed)"))
        streams = [
            (name, f"{each['count']:,}", _number(each["rate_hz"], ".1f"), str(each["gap_count"]))
            for name, each in facts.get("streams", {}).items()
        ]
        self.streams.set_rows(("stream", "samples", "rate Hz", "gaps"), streams)
        self.counters.set_rows((), [])
        self._show_text("About the log" if summary else "", _about(summary) if summary else "")

    def _show_text(self, heading: str, text: str) -> None:
        self._text_heading.setText(heading)
        bar = self.text.verticalScrollBar()
        if text != self._shown_text and bar:
            self._shown_text = text
            position, at_end = bar.value(), bar.value() == bar.maximum()
            self.text.setPlainText(text)
            bar.setValue(bar.maximum() if at_end and self.context.session.is_live else position)
