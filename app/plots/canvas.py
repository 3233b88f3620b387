"""The pyqtgraph plot under every panel: its ranges, its cursor and selection, and its menu."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, QSize, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QPen
from PyQt6.QtWidgets import QMenu, QSizePolicy, QWidget

from app.kit.panel import Context, Panel
from app.kit.prompts import RangeDialog, ask_for_picture
from app.kit.theme import Theme, see_through
from app.plots.axes import Ruler, spelled
from app.plots.gestures import Gestures
from app.session.time_view import Mode

GRIP_PIXELS = 5
LARGEST_VALUE = 1e30  # Beyond this, a corrupt sample would overflow the arithmetic of drawing.

pg.setConfigOption("mouseRateLimit", 0)  # Or the last move of a quick drag is lost.


def selection_colour(theme: Theme, strength: float = 1.0) -> QColor:
    return see_through(theme.accent, 0.14 * strength)


class Canvas(pg.PlotWidget):
    """`across`, `up` and `right` are its axes. Points are in the widget's pixels.

    `along_time`, the x axis is the time view that all panels share. On a plot that `is_map`, the wheel
    and a drag move both axes at once.
    """

    shift_dragged = pyqtSignal(float, arguments=["step_s"])

    def __init__(self, context: Context, along_time: bool) -> None:
        super().__init__(viewBox=Gestures(), enableMenu=False)
        self.context = context
        self.along_time = along_time
        self.is_map = False
        self.dragging = False  # Whether the mouse holds what `grip_at` gave.
        self.view_box = self.plotItem.vb
        rulers = {side: Ruler(side, self.fontMetrics()) for side in ("bottom", "left", "right")}
        self.across, self.up, self.right = self.rulers = tuple(rulers.values())
        self.plotItem.setAxisItems(rulers)
        self.plotItem.hideButtons()
        self.plotItem.hideAxis("right")
        self.plotItem.getAxis("top").unlinkFromView()  # Though hidden, it would follow every frame.
        self.plotItem.layout.setContentsMargins(0, 6, 8, 0)
        for ruler in (self.across, self.up):
            ruler.setGrid(255)
            ruler.setZValue(-1000)  # The grid lies behind the curves.
        self.across.setHeight(self.fontMetrics().height() + 7)
        self.up.setWidth(self.fontMetrics().horizontalAdvance("-0.000") + 26)
        self.selection = self.add(pg.LinearRegionItem(movable=False), depth=20)
        self.cursor_line = self.add(pg.InfiniteLine(), depth=30)
        self.selection.hide()
        self.cursor_line.hide()
        self._subject: object = None
        self._before_click = (context.view.mode, context.view.cursor_s)
        self.view_box.sigResized.connect(self.resized)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # The arrow keys are the window's.
        self.setCacheMode(self.CacheModeFlag.CacheNone)  # The flight modes behind the curves move with them.
        self.setAcceptDrops(False)  # Dropped signals are the panel's.
        self.setMinimumHeight(72)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def sizeHint(self) -> QSize:
        return QSize()  # A graphics view would ask for the size of its scene, and so never shrink.

    def add(self, item: pg.GraphicsObject, depth: float = 0.0) -> pg.GraphicsObject:
        self.view_box.addItem(item, ignoreBounds=True)
        item.setZValue(depth)
        return item

    def pen(self, colour: QColor | str, width: int = 1, dash: Sequence[int] | None = None) -> QPen:
        """pyqtgraph counts the screen's own pixels, which on a fine screen would make a hairline."""
        pen: QPen = pg.mkPen(colour, width=width * self.devicePixelRatioF(), dash=dash)
        return pen

    def apply_theme(self) -> None:
        theme = self.context.theme
        self.setBackground(theme.surface)
        for ruler in self.rulers:
            ruler.apply_theme(theme)
        self.cursor_line.setPen(self.pen(theme.text))
        self.selection.setBrush(selection_colour(theme))
        for edge in self.selection.lines:
            edge.setPen(selection_colour(theme, strength=4))
        self.view_box.rbScaleBox.setPen(self.pen(theme.accent))
        self.view_box.rbScaleBox.setBrush(selection_colour(theme, strength=2))

    def box(self) -> QRectF:
        """The area between the axes."""
        return QRectF(self.view_box.geometry())

    def x_of(self, value: Any) -> Any:
        return self.box().left() + self.box().width() * self.across.share(value)

    def y_of(self, value: float) -> float:
        return float(self.box().bottom() - self.box().height() * self.up.share(value))

    def place_at(self, ruler: Ruler, point: QPointF) -> float:
        box, (low, high) = self.box(), ruler.range
        if ruler is self.across:
            return float(low + (high - low) * (point.x() - box.left()) / box.width())
        return float(low + (high - low) * (box.bottom() - point.y()) / box.height())

    def value_at(self, ruler: Ruler, point: QPointF) -> float:
        """Along this axis, and within its ends."""
        return float(ruler.value_at(min(max(self.place_at(ruler, point), ruler.range[0]), ruler.range[1])))

    def upright_at(self, point: QPointF) -> Ruler:
        return self.right if self.right.isVisible() and point.x() > self.box().right() else self.up

    def turn_to(self, subject: object) -> None:
        """A zoom and a choice of scale last until the source or the `subject` changes."""
        if (shown := (self.context.session.source.number, subject)) != self._subject:
            self._subject = shown
            for ruler in self.rulers:
                ruler.fits, ruler.logarithmic, ruler.picture = True, ruler.wanted.logarithmic, None

    def show_range(self, ruler: Ruler, low: float, high: float) -> None:
        """Between two places. A range that is too wide or too narrow to draw is not taken."""
        widest = 60.0 if ruler.logarithmic else 10 * LARGEST_VALUE
        drawable = max(1e-13 * abs(high), 1 / LARGEST_VALUE) < high - low and max(-low, high) < widest
        if not drawable or [low, high] == list(ruler.range):
            return
        if ruler is self.right:
            ruler.setRange(low, high)
        else:
            self.view_box.setRange(**{"xRange" if ruler is self.across else "yRange": (low, high)}, padding=0)
            self.view_box.updateMatrix()  # Now, since doing it while painting asks for a second paint.

    def move_to(self, ruler: Ruler, low: float, high: float) -> None:
        """As the user asks. The axis stops fitting the data."""
        if self._is_time(ruler):
            self.context.view.show_range(low, high)
        else:
            ruler.fits = False
            self.show_range(ruler, low, high)
            self.rescaled()

    def zoom(self, rulers: Sequence[Ruler], factor: float, point: QPointF) -> None:
        # All are read first, since at the same scale one axis takes the other with it.
        for ruler, ends, about in [(each, each.range, self.place_at(each, point)) for each in rulers]:
            if self._is_time(ruler):
                self.context.view.zoom(factor, about)
            else:
                self.move_to(ruler, *(about + (end - about) * factor for end in ends))

    def pan(self, ruler: Ruler, start: QPointF, end: QPointF) -> None:
        step = self.place_at(ruler, start) - self.place_at(ruler, end)
        if self._is_time(ruler):
            self.context.view.pan(step)
        else:
            self.move_to(ruler, *(edge + step for edge in ruler.range))

    def fit(self) -> None:
        for ruler in self.rulers:
            ruler.fits = True
        self.rescaled()

    def set_logarithmic(self, ruler: Ruler, logarithmic: bool) -> None:
        ruler.logarithmic, ruler.fits, ruler.picture = logarithmic, True, None
        self.rescaled()

    def rescaled(self) -> None:
        """The user has changed a range or a scale."""

    def resized(self) -> None:
        for ruler in self.rulers:
            ruler.write_title()

    def follow_cursor(self) -> None:
        """Bring the cursor and the selection to where the time view has them."""
        view = self.context.view
        self.cursor_line.setVisible(self.along_time and view.shows_cursor)
        if self.cursor_line.isVisible():
            self.cursor_line.setValue(view.moment_s)
        self.selection.setVisible(self.along_time and view.selection is not None)
        if self.selection.isVisible():
            self.selection.setRegion(view.selection)

    def grip_at(self, point: QPointF, selecting: bool) -> Callable[[QPointF], None] | None:
        """What a drag from this point does with each point that it passes; None if it pans."""
        view = self.context.view
        if not self.along_time:
            return None
        if not selecting:
            return self._scrub if view.shows_cursor and self._is_near(point, view.moment_s) else None
        t = self.value_at(self.across, point)
        near_s, far_s = sorted(view.selection or (t, t), key=lambda edge_s: abs(edge_s - t))
        anchor_s = far_s if self._is_near(point, near_s) else t
        return lambda reached: view.select(anchor_s, self.value_at(self.across, reached))

    def pointer_at(self, point: QPointF) -> Qt.CursorShape:
        return Qt.CursorShape.SplitHCursor if self.grip_at(point, False) else Qt.CursorShape.ArrowCursor

    def click(self, point: QPointF) -> None:
        self._before_click = (self.context.view.mode, self.context.view.cursor_s)
        if self.along_time and point.x() >= self.box().left():
            self._scrub(point)

    def double_click(self) -> None:
        if self.along_time:  # Its first half was not meant for the cursor.
            self.context.view.mode, self.context.view.cursor_s = self._before_click
        self.fit()

    def menu(self) -> QMenu:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction("Fit the values" if self.along_time else "Zoom to fit", self.fit)
        if self.along_time:
            menu.addAction("Show all the time", partial(self.context.view.set_mode, Mode.WHOLE))
        for ruler, name in zip(self.rulers, ("x axis", "y axis", "right axis"), strict=True):
            if not ruler.isVisible():
                continue
            name = "time axis" if self._is_time(ruler) else name
            menu.addSeparator()
            menu.addAction(f"Range of the {name}…", partial(self._ask_for_range, ruler, name))
            if ruler.logarithmic or (ruler.wanted.low > 0 and not self._is_time(ruler)):
                flip = partial(self.set_logarithmic, ruler, not ruler.logarithmic)
                action = menu.addAction(f"Logarithmic {name}", flip)
                assert action is not None
                action.setCheckable(True)
                action.setChecked(ruler.logarithmic)
        menu.addSeparator()
        menu.addAction("Save as a picture…", self._ask_for_picture)
        return menu

    def _is_time(self, ruler: Ruler) -> bool:
        return self.along_time and ruler is self.across

    def _is_near(self, point: QPointF, t: float) -> bool:
        return abs(self.x_of(t) - point.x()) <= GRIP_PIXELS

    def _scrub(self, point: QPointF) -> None:
        self.context.view.seek(self.value_at(self.across, point), reveal=False)

    def _ask_for_range(self, ruler: Ruler, name: str) -> None:
        def use(typed: dict[str, float]) -> None:
            low, high = (ends | typed).values()
            if low >= high:
                raise ValueError("The range must run from a lower number to a higher one.")
            if ruler.logarithmic and low <= 0:
                raise ValueError("A logarithmic axis must start above zero.")
            self.move_to(ruler, ruler.place(low), ruler.place(high))

        ends = dict(zip(("low", "high"), ruler.ends, strict=True))
        step = (ends["high"] - ends["low"]) / 1000
        shown = {
            side: float(f"{end:.4g}" if ruler.logarithmic else spelled(end, step))
            for side, end in ends.items()
        }
        unit = ruler.wanted.with_unit("")
        RangeDialog(self, "Range", f"Show the {name}", ("from", "to"), unit, shown, "change", use).open()

    def _ask_for_picture(self) -> None:
        panel: QWidget = self
        while not isinstance(panel, Panel) and (parent := panel.parentWidget()):
            panel = parent
        ask_for_picture(self.context, self, panel, ("png", "svg"), Path("plot.png"))
