"""The attitude as a small vehicle, drawn with QPainter so that no OpenGL is needed."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QContextMenuEvent, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt6.QtWidgets import QMenu

from app.kit.panel import Context, Frame, Panel
from app.kit.theme import blend
from app.panels.vehicle_shapes import SHAPES, circle
from app.session.history import History
from fusion.estimators.attitude.estimator import MODE_NAMES
from fusion.maths.rotations import matrices, unit_quaternions
from fusion.samples import Array

_HOME_VIEW = (math.radians(-15), math.radians(24))  # The camera's heading, and how far it looks down.
_CAMERA_DISTANCE = 6.0  # in half wingspans
_LIGHT = np.array([0.3, -0.4, -0.87])

_RING = circle(1.15, sides=48)
_COMPASS = {"N": (1, 0, 0), "E": (0, 1, 0), "S": (-1, 0, 0), "W": (0, -1, 0)}


def attitude_at(history: History, prefix: str, t: float) -> Array | None:
    """As a matrix from body to world; None where there is no attitude."""
    quaternions = unit_quaternions(np.array([[history.value_at(prefix + part, t) for part in "wxyz"]]))
    return None if math.isnan(quaternions[0, 0]) else matrices(quaternions)[0]


class VehiclePanel(Panel):
    name = "vehicle"
    title = "Vehicle"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.estimate: Array | None = None
        self.truth: Array | None = None
        self.caption = self.mode = ""
        self.menu = QMenu(self)
        self._chosen, self._airframe = "", "board"
        self._heading, self._tilt = _HOME_VIEW
        self._dragged_from = QPointF()
        self._drawn_for: object = None
        self._scrolls = 0
        self.setMinimumSize(120, 100)
        self.setCursor(Qt.CursorShape.OpenHandCursor)
        self.setToolTip(
            "The right side is green. Drag to look around, double-click to look from the start, "
            "and right-click to choose the shape."
        )

    def scroll_to(self, frame: Frame) -> None:
        self._scrolls += 1
        if self._scrolls % 3 == 0:  # It costs as much as two plots.
            self.refresh(frame)

    def refresh(self, frame: Frame) -> None:
        history = self.context.session.history
        self.estimate, self.truth = (
            attitude_at(history, name, frame.moment_s) for name in ("att_q_", "ref_q_")
        )
        self._airframe = self._airframe_of(frame)
        solid, self.mode = "estimate", self._mode(frame)
        if self.estimate is None:
            self.estimate, solid = attitude_at(history, "q_", frame.moment_s), "onboard"
        parts = {f"solid: {solid}": self.estimate, "outline: truth": self.truth}
        self.caption = "   ".join(text for text, attitude in parts.items() if attitude is not None) or (
            frame.waiting or frame.reasons.get("attitude", "There is no attitude at this moment.")
        )
        attitudes = [None if each is None else each.tobytes() for each in parts.values()]
        if (occasion := (attitudes, self.caption, self.mode, self.shape)) != self._drawn_for:
            self._drawn_for = occasion
            self.update()

    @property
    def shape(self) -> str:
        return self._chosen or self._airframe

    def _airframe_of(self, frame: Frame) -> str:
        if (airframe := frame.parameters["attitude.airframe"]) != "any":
            return "plane" if airframe == "wing" else "multirotor"
        return self.context.session.source.airframe or ("plane" if "eas" in frame.signals else "board")

    def _mode(self, frame: Frame) -> str:
        history = self.context.session.history
        mode, deviation, trusted = (
            history.value_at(name, frame.moment_s) for name in ("att_mode", "att_sigma_deg", "att_trusted")
        )
        if math.isnan(mode):
            return ""
        return f"{MODE_NAMES[int(mode)]}, " + (f"tilt ±{deviation:.1f}°" if trusted else "untrustworthy")

    def _ahead(self) -> Array:
        level = math.cos(self._tilt)
        return np.array(
            [math.cos(self._heading) * level, math.sin(self._heading) * level, math.sin(self._tilt)]
        )

    def project(self, points: Array) -> Array:
        """World points to rows of pixel x, pixel y and distance from the camera."""
        sine, cosine = math.sin(self._heading), math.cos(self._heading)
        level = math.cos(self._tilt)
        ahead = self._ahead()
        right = np.array([-sine, cosine, 0.0])
        down = np.array([-cosine * ahead[2], -sine * ahead[2], level])
        line = self.fontMetrics().height()
        height = self.height() - 2 * line
        distance = _CAMERA_DISTANCE + points @ ahead
        scale = min(self.width() / 2.9, height / 2.0) * _CAMERA_DISTANCE / distance
        x, y = self.width() / 2 + points @ right * scale, line + height / 2 + points @ down * scale
        return np.column_stack([x, y, distance])

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme = self.context.theme
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            place = Qt.AlignmentFlag.AlignCenter
            if self.estimate is not None or self.truth is not None:
                place = Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom
                self._draw_horizon(painter)
            if self.estimate is not None:
                self._draw_solid(painter, self.estimate)
            if self.truth is not None:
                painter.setPen(QPen(QColor(theme.text), 1.2))
                for outline in SHAPES[self.shape].outlines:
                    painter.drawPolyline(_polygon(self.project(outline @ self.truth.T)))
            painter.setPen(QColor(theme.text))
            mode = self.fontMetrics().elidedText(self.mode, Qt.TextElideMode.ElideLeft, self.width() - 12)
            painter.drawText(self.rect().adjusted(6, 2, -6, -2), Qt.AlignmentFlag.AlignHCenter, mode)
            painter.setPen(QColor(theme.muted))
            painter.drawText(
                self.rect().adjusted(6, 2, -6, -2), place | Qt.TextFlag.TextWordWrap, self.caption
            )

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            self._dragged_from = event.position()

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event:
            step, self._dragged_from = event.position() - self._dragged_from, event.position()
            self._heading += step.x() / 100
            self._tilt = min(max(self._tilt + step.y() / 100, -math.pi / 2), math.pi / 2)
            self.update()

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        self._heading, self._tilt = _HOME_VIEW
        self.update()

    def contextMenuEvent(self, event: QContextMenuEvent | None) -> None:
        self.menu.clear()
        for name, text in {
            "": "Draw what the source says it is",
            **{each: f"Draw a {each}" for each in SHAPES},
        }.items():
            if action := self.menu.addAction(text, partial(self.restore, {"shape": name})):
                action.setCheckable(True)
                action.setChecked(name == self._chosen)
        if event:
            self.menu.popup(event.globalPos())

    def settings(self) -> dict[str, Any]:
        return {"shape": self._chosen} if self._chosen else {}

    def restore(self, settings: Mapping[str, Any]) -> None:
        self._chosen = next((name for name in SHAPES if name == settings.get("shape")), "")
        self.update()

    def _draw_horizon(self, painter: QPainter) -> None:
        theme = self.context.theme
        painter.setPen(QColor(theme.border))
        painter.setBrush(blend(theme.surface, theme.control, 0.5))
        painter.drawPolygon(_polygon(self.project(_RING)))
        painter.setPen(QColor(theme.muted))
        places = self.project(np.array(list(_COMPASS.values())) * 1.3)
        for letter, (x, y, _) in zip(_COMPASS, places, strict=True):
            painter.drawText(QRectF(x - 10, y - 10, 20, 20), Qt.AlignmentFlag.AlignCenter, letter)

    def _draw_solid(self, painter: QPainter, attitude: Array) -> None:
        light, shape = attitude.T @ _LIGHT, SHAPES[self.shape]
        camera = attitude.T @ self._ahead() * -_CAMERA_DISTANCE
        seen = self.project(shape.corners @ attitude.T)
        distances = np.add.reduceat(seen[:, 2], shape.starts[:-1]) / np.diff(shape.starts)
        shades = (0.45 * (1 - np.minimum(1.0, np.abs(shape.normals @ light)))).tolist()
        for index in np.argsort(-distances, kind="stable").tolist():
            corners = seen[shape.starts[index] : shape.starts[index + 1]]
            if (
                index < shape.walls
                and (camera - shape.corners[shape.starts[index]]) @ shape.normals[index] < 0
            ):
                continue
            colour = blend(self.context.theme.hues[shape.hues[index]], "black", shades[index])
            painter.setPen(colour)
            painter.setBrush(colour)
            painter.drawPolygon(_polygon(corners))


def _polygon(corners: Array) -> QPolygonF:
    return QPolygonF([QPointF(x, y) for x, y, _ in corners.tolist()])
