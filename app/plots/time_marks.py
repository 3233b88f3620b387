"""The cursor and the selection, as they are drawn over a plot."""

from dataclasses import dataclass

from PyQt6.QtCore import QRect
from PyQt6.QtGui import QColor, QPainter, QRegion

from app.kit.theme import Theme, see_through
from app.plots.plot_axis import PlotScale
from app.session.time_view import TimeView

GRIP_PIXELS = 5


def selection_colour(theme: Theme, strength: float = 1.0) -> QColor:
    return see_through(theme.accent, 0.14 * strength)


@dataclass(frozen=True)
class TimeMarks:
    """In a canvas's pixels. What is out of view is an empty rectangle."""

    shade: QRect
    line: QRect

    @classmethod
    def placed(cls, view: TimeView, scale: PlotScale) -> "TimeMarks":
        (start_s, end_s), top, height = scale.times, scale.box.top(), scale.box.height()

        def x_of(t: float) -> int:
            return min(round(scale.x_of(min(max(t, start_s), end_s))), scale.box.right())

        shade, line = QRect(), QRect()
        if view.selection and view.selection[0] < end_s and view.selection[1] > start_s:
            left, right = map(x_of, view.selection)
            shade = QRect(left, top, max(right - left, 1), height)
        if view.shows_cursor and start_s <= view.moment_s <= end_s:
            line = QRect(x_of(view.moment_s), top, 1, height)
        return cls(shade, line)

    @property
    def cursor_region(self) -> QRegion:
        # A pixel to spare on each side, for screens with a fractional scale.
        return QRegion() if self.line.isEmpty() else QRegion(self.line.adjusted(-1, -1, 1, 1))

    def draw(self, painter: QPainter, theme: Theme) -> None:
        if not (shade := self.shade).isEmpty():
            painter.fillRect(shade, selection_colour(theme))
            for x in (shade.left(), shade.right()):
                painter.fillRect(x, shade.top(), 1, shade.height(), selection_colour(theme, strength=4))
        if not self.line.isEmpty():
            painter.fillRect(self.line, QColor(theme.text))
