"""The health of the link, or what is known of the open log."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QLabel, QPlainTextEdit, QSizePolicy, QVBoxLayout, QWidget

from app.kit.panel import Context, Frame, Panel
from app.kit.widgets import plain_label, shortened
from fusion.findings import guesses, texts
from fusion.log import Marker

_MOST_ROWS = 60
_MOST_MARKERS = 500
_LONGEST_ASSUMED = 500  # characters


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


def _about(summary: Mapping[str, Any], markers: Sequence[Marker]) -> str:
    lines = [f"{summary['format']}, {summary['duration_s']:.1f} s"]
    lines += [f"Assumed: {sentence}" for sentence in summary["assumptions"]]
    lines += [f"Warning: {sentence}" for sentence in summary["warnings"]]
    return "\n".join(lines + [f"{marker.t:.2f} s: {marker.note}" for marker in markers[:_MOST_MARKERS]])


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
        self.text.setPlaceholderText("No messages. Panels > Console shows every byte that arrives.")
        self.text.setMinimumHeight(40)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.assumed = plain_label(wrap=True, muted=True)
        self._text_heading = plain_label(muted=True)
        self._shown_text = ""
        column = QVBoxLayout(self)
        column.setContentsMargins(8, 6, 8, 6)
        for widget in (self.headline, self.streams, self.counters, self.assumed, self._text_heading):
            column.addWidget(widget)
        column.addWidget(self.text, 1)

    def refresh(self, frame: Frame) -> None:
        session = self.context.session
        health, summary = session.source.link_health(), session.source.log_summary
        streams: list[Sequence[str]] = []
        findings = session.source.findings if health and session.source.is_text else []
        assumed = " ".join(texts(findings, "note")) if guesses(findings) else ""
        brief = shortened(assumed, _LONGEST_ASSUMED, "… See View > What was assumed.")
        self.assumed.setText(f"Assumed: {brief}")
        self.assumed.setVisible(bool(assumed))
        if health:
            protocol = health.protocol or "protocol not yet known"
            lines = [
                session.source.title,
                f"{health.state} · {protocol} · {health.bytes_per_s / 1e3:.1f} kB/s",
            ]
            if len(health.vehicles) > 1:
                lines.append(f"Following {health.vehicle} of {len(health.vehicles)}; see Source > Vehicle.")
            lines += filter(None, [health.mode and f"Flight mode: {health.mode}", health.rates_note])
            if recording := session.recording.status:
                label = "Recording" if recording.active else "Recording stopped"
                lines.append(recording.fault or f"{label}: {recording.path.name}")
            self.headline.setText("\n".join(lines))
            streams = [
                (
                    name,
                    f"{each.count:,}",
                    _number(each.rate_hz, ".1f")
                    + (f" of {health.requested_hz[name]:g}" if name in health.requested_hz else ""),
                    f"{each.lost:,}",
                    _number(each.jitter_s, ".2f", 1e3),
                    ("stale " if each.stale else "") + _number(each.age_s, ".1f"),
                )
                for name, each in health.streams.items()
            ]
            self.streams.set_rows(("stream", "samples", "rate Hz", "lost", "jitter ms", "age s"), streams)
            counters = [(name, count) for name, count in health.counters.items() if count or "CRC" in name]
            self.counters.set_rows(
                ("counter", "total"), [(name.replace("_", " "), f"{n:,}") for name, n in counters]
            )
            self._show_text("Text from the device", "\n".join(health.device_text))
            return
        facts = summary or {}
        self.headline.setText(frame.waiting or session.source.title + ("" if summary else " (closed)"))
        streams = [
            (name, f"{each['count']:,}", _number(each["rate_hz"], ".1f"), str(each["gap_count"]))
            for name, each in facts.get("streams", {}).items()
        ]
        self.streams.set_rows(("stream", "samples", "rate Hz", "gaps"), streams)
        self.counters.set_rows((), [])
        self._show_text("About the log" if summary else "", _about(summary, frame.markers) if summary else "")

    def _show_text(self, heading: str, text: str) -> None:
        self._text_heading.setText(heading)
        bar = self.text.verticalScrollBar()
        if text != self._shown_text and bar:
            self._shown_text = text
            position, at_end = bar.value(), bar.value() == bar.maximum()
            self.text.setPlainText(text)
            bar.setValue(bar.maximum() if at_end and self.context.session.source.is_live else position)
