"""The attitude as a small aircraft, drawn with QPainter so that no OpenGL is needed."""

import math

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen, QPolygonF

from app.kit.panel import Context, Frame, Panel
from app.kit.theme import blend
from fusion.estimators.attitude.estimator import MODE_NAMES
from fusion.samples import Array

_HOME_VIEW = (math.radians(-15), math.radians(24))  # The camera's heading, and how far it looks down.
_CAMERA_DISTANCE = 6.0  # in half wingspans
_LIGHT = np.array([0.3, -0.4, -0.87])

# The right half of the aircraft, in body axes.
_NOSE, _TAIL, _SIDE, _TOP, _KEEL = (1, 0, 0), (-0.9, 0, 0), (0.4, 0.13, 0), (0.4, 0, -0.15), (0.4, 0, 0.11)
_WING = (_SIDE, (0.05, 1, -0.06), (-0.15, 1, -0.06), (-0.1, 0.08, 0))
_TAILPLANE = ((-0.6, 0.03, 0), (-0.82, 0.38, 0), (-0.94, 0.38, 0), _TAIL)
_FIN = ((-0.55, 0, -0.04), (-0.84, 0, -0.42), (-0.97, 0, -0.42), _TAIL)
_HULL = ((_NOSE, _SIDE, _TOP), (_NOSE, _SIDE, _KEEL), (_TAIL, _SIDE, _TOP), (_TAIL, _SIDE, _KEEL))
_MIRROR = np.array([1.0, -1.0, 1.0])
# The wings differ in colour, so that inverted flight cannot be taken for level.
_FACES = [
    *((np.array(face) * side, "blue") for face in (*_HULL, _TAILPLANE) for side in (1.0, _MIRROR)),
    (np.array(_WING), "green"),
    (np.array(_WING) * _MIRROR, "red"),
    (np.array(_FIN), "yellow"),
]
_HALF_OUTLINE = np.array([_NOSE, *_WING, *_TAILPLANE])
_OUTLINES = (_HALF_OUTLINE, _HALF_OUTLINE * _MIRROR, np.array([_NOSE, _TOP, *_FIN]))
_RING = np.array([(math.cos(angle), math.sin(angle), 0) for angle in np.linspace(0, math.tau, 49)]) * 1.15
_COMPASS = {"N": (1, 0, 0), "E": (0, 1, 0), "S": (-1, 0, 0), "W": (0, -1, 0)}


def rotation_matrix(quaternion: Array) -> Array | None:
    """Body to world, from a quaternion of any length; None if it holds no attitude."""
    length = math.hypot(*quaternion)
    if not 1e-6 < length < math.inf:
        return None
    w, x, y, z = quaternion / length
    skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 * w * skew + 2 * skew @ skew


class VehiclePanel(Panel):
    name = "vehicle"
    title = "Vehicle"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.estimate: Array | None = None
        self.truth: Array | None = None
        self.caption = self.mode = ""
        self._heading, self._tilt = _HOME_VIEW
        self._dragged_from = QPointF()
        self._drawn_for: object = None
        self.setMinimumSize(120, 100)
        self.setCursor(Qt.CursorShape.OpenHandCursor)
        self.setToolTip("Drag to look around, double-click to look from the start. The right wing is green.")

    def refresh(self, frame: Frame) -> None:
        self.estimate, self.truth = self._attitude("att_q_", frame), self._attitude("ref_q_", frame)
        solid, self.mode = "estimate", self._mode(frame)
        if self.estimate is None:
            self.estimate, solid = self._attitude("q_", frame), "onboard"
        parts = {f"solid: {solid}": self.estimate, "outline: truth": self.truth}
        self.caption = "   ".join(text for text, attitude in parts.items() if attitude is not None) or (
            frame.waiting or frame.reasons.get("attitude", "There is no attitude at this moment.")
        )
        attitudes = [None if each is None else each.tobytes() for each in parts.values()]
        if (occasion := (attitudes, self.caption, self.mode)) != self._drawn_for:
            self._drawn_for = occasion
            self.update()

    def _mode(self, frame: Frame) -> str:
        history = self.context.session.history
        mode, deviation, trusted = (
            history.value_at(name, frame.moment_s) for name in ("att_mode", "att_sigma_deg", "att_trusted")
        )
        if math.isnan(mode):
            return ""
        return f"{MODE_NAMES[int(mode)]}, " + (f"tilt ±{deviation:.1f}°" if trusted else "untrustworthy")

    def project(self, points: Array) -> Array:
        """World points to rows of pixel x, pixel y and distance from the camera."""
        sine, cosine = math.sin(self._heading), math.cos(self._heading)
        level = math.cos(self._tilt)
        ahead = np.array([cosine * level, sine * level, math.sin(self._tilt)])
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
                for outline in _OUTLINES:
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

    def _attitude(self, prefix: str, frame: Frame) -> Array | None:
        if prefix + "w" not in frame.signals:
            return None
        history = self.context.session.history
        return rotation_matrix(np.array([history.value_at(prefix + part, frame.moment_s) for part in "wxyz"]))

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
        light = attitude.T @ _LIGHT
        seen = self.project(_CORNERS @ attitude.T)
        distances = np.add.reduceat(seen[:, 2], _STARTS[:-1]) / np.diff(_STARTS)
        shades = (0.45 * (1 - np.minimum(1.0, np.abs(_NORMALS @ light)))).tolist()
        for index in np.argsort(-distances, kind="stable").tolist():
            corners = seen[_STARTS[index] : _STARTS[index + 1]]
            colour = blend(self.context.theme.hues[_FACES[index][1]], "black", shades[index])
            painter.setPen(colour)
            painter.setBrush(colour)
            painter.drawPolygon(_polygon(corners))


def _polygon(corners: Array) -> QPolygonF:
    return QPolygonF([QPointF(x, y) for x, y, _ in corners.tolist()])


def _normal(face: Array) -> Array:
    normal = np.cross(face[1] - face[0], face[2] - face[0])
    return normal / np.linalg.norm(normal)


_NORMALS = np.array([_normal(face) for face, _ in _FACES])
_CORNERS = np.concatenate([face for face, _ in _FACES])
_STARTS = np.cumsum([0, *(len(face) for face, _ in _FACES)])
