"""An artificial horizon, with a slip ball."""

import math

from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPainterPath, QPaintEvent, QPen, QPolygonF

from app.kit.panel import Context, Frame, Panel
from app.kit.theme import ALARM_COLOUR
from app.panels.vehicle import attitude_at

_SKY, _GROUND, _SYMBOL = "#2f78b7", "#7d5530", "#ffd23f"
_RADIUS = 100.0  # The dial is drawn this large, and scaled to fit.
_PER_DEGREE = 2.8  # of pitch
_FULL_SLIP_DEG = 10.0
_TUBE = 55.0


class HorizonPanel(Panel):
    """`roll_deg`, `pitch_deg`, `heading_deg` and `slip_deg` are NaN where they are not known."""

    name = "horizon"
    title = "Horizon"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.roll_deg = self.pitch_deg = self.heading_deg = self.slip_deg = math.nan
        self.flag = self.notice = ""
        self._slip_doubted = False
        self.setMinimumSize(120, 100)
        self.setToolTip(f"The ball shows the sideslip β_FB, and reaches the end at {_FULL_SLIP_DEG:g}°.")

    @classmethod
    def cannot_run(cls, frame: Frame) -> str:
        return "" if "q_w" in frame.signals else frame.reasons.get("attitude", "")

    def scroll_to(self, frame: Frame) -> None:
        self.refresh(frame)

    def refresh(self, frame: Frame) -> None:
        history = self.context.session.history
        self.flag = "untrustworthy" if history.value_at("att_trusted", frame.moment_s) == 0.0 else ""
        if (matrix := attitude_at(history, "att_q_", frame.moment_s)) is None:
            matrix, self.flag = attitude_at(history, "q_", frame.moment_s), "onboard"
        self.notice = ""
        if matrix is None:
            self.roll_deg = self.pitch_deg = self.heading_deg = math.nan
            self.notice = frame.waiting or frame.reasons.get(
                "attitude", "There is no attitude at this moment."
            )
        else:
            self.roll_deg = math.degrees(math.atan2(matrix[2, 1], matrix[2, 2]))
            self.pitch_deg = math.degrees(math.atan2(-matrix[2, 0], math.hypot(matrix[2, 1], matrix[2, 2])))
            self.heading_deg = math.degrees(math.atan2(matrix[1, 0], matrix[0, 0])) % 360.0
        self.slip_deg = history.value_at("beta_fb_deg", frame.moment_s)
        self._slip_doubted = history.is_outside("beta_fb_deg", frame.moment_s)
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, line = self.context.theme, self.fontMetrics().height()
        with QPainter(self) as painter:
            painter.setPen(QColor(theme.muted if self.notice else theme.text))
            if math.isnan(self.roll_deg):
                painter.drawText(
                    self.rect(), Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, self.notice
                )
                return
            text = (
                f"roll {self.roll_deg:z.0f}°  pitch {self.pitch_deg:z.0f}°  heading "
                f"{round(self.heading_deg) % 360}°"
            )
            text += "" if math.isnan(self.slip_deg) else f"  β {self.slip_deg:z.1f}°"
            text = self.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, self.width())
            painter.drawText(
                QRectF(0, self.height() - line - 2, self.width(), line), Qt.AlignmentFlag.AlignCenter, text
            )
            radius = min(self.width(), self.height() - line - 2) / 2 - 4
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.translate(self.width() / 2, (self.height() - line - 2) / 2)
            painter.scale(radius / _RADIUS, radius / _RADIUS)
            font = painter.font()
            font.setPixelSize(11)
            painter.setFont(font)
            self._draw_dial(painter)
            self._draw_symbols(painter)

    def _draw_dial(self, painter: QPainter) -> None:
        """The world as the pilot sees it: it turns against the roll, and sinks as the nose rises."""
        dial, ground = QPainterPath(), QPainterPath()
        dial.addEllipse(QPointF(), _RADIUS, _RADIUS)
        ground.addRect(-2 * _RADIUS, self.pitch_deg * _PER_DEGREE, 4 * _RADIUS, 6 * _RADIUS)
        painter.save()
        painter.rotate(-self.roll_deg)
        painter.fillPath(dial, QColor(_SKY))
        painter.fillPath(dial.intersected(ground), QColor(_GROUND))
        painter.setPen(QPen(QColor("white"), 1.2))
        for rung in range(-90, 91, 5):
            y = (self.pitch_deg - rung) * _PER_DEGREE
            if rung == 0 and abs(y) < _RADIUS:
                half = math.sqrt(_RADIUS**2 - y**2)
                painter.drawLine(QLineF(-half, y, half, y))
            elif abs(y) < 0.62 * _RADIUS:
                half = 9 if rung % 10 else 22
                painter.drawLine(QLineF(-half, y, half, y))
                for x in () if rung % 10 else (-50, 24):
                    painter.drawText(QRectF(x, y - 8, 26, 16), Qt.AlignmentFlag.AlignCenter, str(rung))
        for bank in (-60, -45, -30, -20, -10, 0, 10, 20, 30, 45, 60):
            sine, cosine = math.sin(math.radians(bank)), math.cos(math.radians(bank))
            inner = _RADIUS - (7 if bank % 30 else 13)
            painter.drawLine(QLineF(inner * sine, -inner * cosine, _RADIUS * sine, -_RADIUS * cosine))
        painter.restore()

    def _draw_symbols(self, painter: QPainter) -> None:
        painter.setPen(QPen(QColor(_SYMBOL), 3.5))
        wings = ((-62, 0), (-18, 0), (-9, 9), (0, 0), (9, 9), (18, 0), (62, 0))
        painter.drawPolyline(QPolygonF([QPointF(*point) for point in wings]))
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(_SYMBOL))
        painter.drawPolygon(QPolygonF([QPointF(0, -86), QPointF(-6, -74), QPointF(6, -74)]))
        if not math.isnan(self.slip_deg):
            painter.setBrush(QColor(0, 0, 0, 170))
            painter.drawRoundedRect(QRectF(-_TUBE, 66, 2 * _TUBE, 16), 8, 8)
            # Air from the right is a positive β, and the ball then asks for right rudder.
            share = min(max(self.slip_deg / _FULL_SLIP_DEG, -1.0), 1.0)
            painter.setBrush(QColor("grey" if self._slip_doubted else "white"))
            painter.drawEllipse(QPointF(share * (_TUBE - 8), 74), 6.5, 6.5)
            for x in (-9.0, 8.0):
                painter.fillRect(QRectF(x, 66, 1, 16), QColor(_SYMBOL))
        if self.flag:
            place = QRectF(-46, 36, 92, 17)
            painter.fillRect(place, QColor("black" if self.flag == "onboard" else ALARM_COLOUR))
            painter.setPen(QColor("white"))
            painter.drawText(place, Qt.AlignmentFlag.AlignCenter, self.flag)
