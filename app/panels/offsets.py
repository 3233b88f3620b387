"""The gyro offset that has been learned for each tenth of the duty range."""

import math
from collections.abc import Sequence
from pathlib import Path

from PyQt6.QtCore import QRect, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent
from PyQt6.QtWidgets import QFileDialog, QHBoxLayout, QVBoxLayout, QWidget

from app.kit.panel import Context, Frame, Panel
from app.kit.theme import blend
from app.kit.widgets import format_reading, plain_label, plain_tip, tool_button
from app.session.offset_tables import OffsetTable
from fusion.estimators.offsets import DOUBTFUL_DEG_S, ROWS, implausibility

_FILE_FILTER = "Offset tables (*.toml);;All files (*)"


def _duration(seconds: float) -> str:
    if seconds <= 0:
        return "–"
    if seconds < 100:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class OffsetChart(QWidget):
    """Ten rows that share whatever height there is, each with its offset as a number and a bar."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self.offsets_deg_s = [0.0] * ROWS
        self.learned_s = [0.0] * ROWS
        self.deviations_deg_s = [0.0] * ROWS
        self.current_row: int | None = None
        self._looks: dict[int, object] = {}
        self.setMinimumHeight((ROWS + 1) * self.fontMetrics().height())
        self.setMaximumHeight(2 * self.minimumHeight())

    def show_table(self, table: OffsetTable) -> None:
        """Repaints only the rows that will look different."""
        self.offsets_deg_s = [float(offset) for offset in table.offsets_deg_s]
        self.learned_s = [float(seconds) for seconds in table.learned_s]
        self.deviations_deg_s, self.current_row = list(table.deviations_deg_s), table.current_row
        largest = self._largest()
        for row, offset in enumerate(self.offsets_deg_s, 1):
            bar = round(self.width() * offset / largest) if math.isfinite(offset) else 0
            look = (*self._texts(row), bar, row == self.current_row, self._is_doubtful(row))
            if look != self._looks.get(row):
                self._looks[row] = look
                self.update(self._row_area(row))

    def _texts(self, row: int) -> tuple[str, ...]:
        learned_s, deviation = self.learned_s[row - 1], self.deviations_deg_s[row - 1]
        doubt = f" ±{deviation:.{1 + (deviation < 0.095)}f}" if deviation > 0 else ""
        return (
            f"{(row - 1) / 10:.1f}–{row / 10:.1f}",
            format_reading(self.offsets_deg_s[row - 1]),
            doubt,
            _duration(learned_s),
        )

    def _is_doubtful(self, row: int) -> bool:
        return self.deviations_deg_s[row - 1] > DOUBTFUL_DEG_S

    def _largest(self) -> float:
        return max(0.1, *map(abs, self.offsets_deg_s))

    def _row_area(self, row: int) -> QRect:
        height = self.height() / (ROWS + 1)
        return QRectF(0, row * height, self.width(), height).toAlignedRect()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, height, largest = self._context.theme, self.height() / (ROWS + 1), self._largest()
        with QPainter(self) as painter:
            painter.setPen(QColor(theme.muted))
            self._draw_texts(
                painter, QRectF(0, 0, self.width(), height), ("duty", "offset °/s", "", "learned")
            )
            for row, (offset, learned) in enumerate(zip(self.offsets_deg_s, self.learned_s, strict=True), 1):
                if event and not event.rect().intersects(self._row_area(row)):
                    continue
                box = QRectF(0, row * height, self.width(), height)
                if row == self.current_row:
                    painter.fillRect(box, blend(theme.surface, theme.accent, 0.3))
                self._draw_bar(painter, box, offset / largest)
                colour = theme.text if learned > 0 or row == self.current_row else theme.muted
                painter.setPen(QColor(theme.level_colour("warning") if self._is_doubtful(row) else colour))
                self._draw_texts(painter, box, self._texts(row))

    def _columns(self) -> tuple[int, int]:
        """Where the offset's number ends, and where the room for its bar ends."""
        advance = self.fontMetrics().horizontalAdvance
        return advance("0.0–0.0 -000.000") + 8, self.width() - advance("00.0 min") - 6

    def _draw_texts(self, painter: QPainter, box: QRectF, texts: Sequence[str]) -> None:
        middle, right = Qt.AlignmentFlag.AlignVCenter, Qt.AlignmentFlag.AlignRight
        painter.drawText(box.adjusted(4, 0, 0, 0), middle, texts[0])
        painter.drawText(QRectF(0, box.top(), self._columns()[0], box.height()), middle | right, texts[1])
        painter.drawText(box.adjusted(self._columns()[0], 0, 0, 0), middle, texts[2])
        painter.drawText(box.adjusted(0, 0, -4, 0), middle | right, texts[3])

    def _draw_bar(self, painter: QPainter, box: QRectF, share: float) -> None:
        left, right = self._columns()
        half = (right - left - self.fontMetrics().horizontalAdvance(" ±0.00") - 8) / 2
        if half > 8:
            theme, zero = self._context.theme, right - half
            painter.fillRect(QRectF(zero, box.top(), 1, box.height()), QColor(theme.border))
            bar = QRectF(zero, box.center().y() - box.height() / 4, half * share, box.height() / 2)
            painter.fillRect(
                bar.normalized(), theme.pen(self._context.session.signals["offset_deg_s"]).color()
            )


class OffsetsPanel(Panel):
    name = "offsets"
    needs = "offsets"
    title = "Offset table"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.chart = OffsetChart(context)
        self.notice = plain_label(muted=True, wrap=True)
        self.freeze = tool_button("Freeze", "Stop learning, as before a long pull-up", self._freeze)
        self.freeze.setCheckable(True)
        self.reset = tool_button("Reset", "Forget all that the table has learned", self._reset)
        buttons = QHBoxLayout()
        buttons.setSpacing(2)
        buttons.addWidget(self.freeze)
        buttons.addWidget(self.reset)
        buttons.addStretch(1)
        buttons.addWidget(tool_button("Save…", "Write the table to a file", self._save))
        buttons.addWidget(tool_button("Load…", "Take the table from a file", self._load))
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 3, 4, 3)
        column.setSpacing(2)
        column.addWidget(self.notice)
        column.addWidget(self.chart, 1)
        column.addLayout(buttons)
        column.addStretch(0)

    def refresh(self, frame: Frame) -> None:
        table = self.context.session.offsets.table(frame.moment_s)
        self.chart.show_table(table)
        self.chart.setToolTip(plain_tip(table.device and f"Learned from {table.device}."))
        self.freeze.setChecked(bool(frame.parameters["offsets.frozen"]))
        warning = implausibility({**frame.parameters, **table.as_parameters()})
        text = (
            ""
            if frame.waiting
            else frame.reasons.get("offsets") or warning or frame.remarks.get("offsets", "")
        )
        self.notice.setStyleSheet(f"color: {self.context.theme.level_colour('warning')};" * bool(warning))
        self.notice.setText(text)
        self.notice.setVisible(bool(text))

    def _freeze(self) -> None:
        self.context.attempt(lambda: self.context.session.offsets.freeze(self.freeze.isChecked()))

    def _reset(self) -> None:
        self.context.attempt(self.context.session.offsets.reset)

    def _save(self) -> None:
        name, _ = QFileDialog.getSaveFileName(self, "Save the offset table", "offsets.toml", _FILE_FILTER)
        if name:
            self.context.attempt(lambda: self._write(Path(name)))

    def _write(self, path: Path) -> None:
        self.context.session.source.check_output(path)
        self.context.session.offsets.save(path)
        self.context.messages.add("info", f"Saved the offset table to {path}.")

    def _load(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Load an offset table", "", _FILE_FILTER)
        if name:
            self.context.attempt(lambda: self.context.session.offsets.load(Path(name)))
