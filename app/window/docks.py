"""The docks that hold the panels, and their arrangement."""

import time
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

from PyQt6.QtCore import QByteArray, QSize, Qt
from PyQt6.QtGui import QPalette
from PyQt6.QtWidgets import QDockWidget, QFrame, QMainWindow, QScrollArea, QTabWidget

from app.window.panel import Context, Frame, Panel
from layouts.document import Column, Layout, only_panels

_AREA = Qt.DockWidgetArea.LeftDockWidgetArea
_SPARE_AREA = Qt.DockWidgetArea.RightDockWidgetArea


class _Viewport(QScrollArea):
    """Lets a panel scroll rather than force the window wider, and asks for room before it is built."""

    def sizeHint(self) -> QSize:
        return QSize(380, 300)


class PanelDock(QDockWidget):
    """Builds its panel when it is first seen, and keeps the panel's faults away from the others."""

    def __init__(self, context: Context, panel_type: type[Panel]) -> None:
        super().__init__(panel_type.title)
        self.setObjectName(panel_type.name)
        self._context = context
        self._panel_type = panel_type
        self._panel: Panel | None = None
        self._settings: Mapping[str, Any] = {}
        self._drawn_for: object = None
        self._scroll = _Viewport()
        self._scroll.setWidgetResizable(True)
        self._scroll.setFrameShape(QFrame.Shape.NoFrame)
        self._scroll.setBackgroundRole(QPalette.ColorRole.Base)
        self._scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._scroll.setMinimumSize(150, 70)
        self.setWidget(self._scroll)

    @property
    def panel(self) -> Panel:
        if self._panel is None:
            self._panel = self._panel_type(self._context)
            self._panel.restore(self._settings)
            self._panel.setBackgroundRole(QPalette.ColorRole.Base)
            self._scroll.setWidget(self._panel)
        return self._panel

    def is_seen(self) -> bool:
        # A dock behind another tab counts as visible to Qt, but has no region.
        return self.isVisible() and not self.visibleRegion().isEmpty()

    def refresh(self, frame: Frame) -> None:
        period_s = self._panel_type.period_s
        occasion = time.monotonic() // period_s if period_s else (frame, self.size())
        if not self.is_seen() or occasion == self._drawn_for:
            return
        self._drawn_for = occasion
        try:
            self.panel.refresh(frame)
        except Exception as error:
            self._context.messages.add_fault(f"the panel “{self.windowTitle()}”", error)

    def invalidate(self) -> None:
        self._drawn_for = None

    def apply_theme(self) -> None:
        if self._panel:
            self._panel.apply_theme()

    def settings(self) -> dict[str, Any]:
        return self._panel.settings() if self._panel else dict(self._settings)

    def restore(self, settings: Mapping[str, Any]) -> None:
        self._settings = settings
        self.invalidate()
        if self._panel:
            self._panel.restore(settings)


class DockArea(QMainWindow):
    """A window of docks alone, set inside the real one so that bars can span it above and below."""

    def __init__(self, context: Context, panel_types: Iterable[type[Panel]]) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockOptions(self.DockOption.AllowNestedDocks | self.DockOption.AllowTabbedDocks)
        self.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.South)
        self._context = context
        self._unsized: tuple[Column, ...] = ()
        self.docks: dict[str, PanelDock] = {}
        for panel_type in panel_types:
            self.docks[panel_type.name] = dock = PanelDock(context, panel_type)
            self.addDockWidget(_AREA, dock)
            dock.hide()
            if switch := dock.toggleViewAction():
                switch.triggered.connect(partial(self._make_room, panel_type.name))

    def refresh(self, frame: Frame) -> None:
        self._share_out_space()
        for dock in self.docks.values():
            dock.refresh(frame)

    def capture(self) -> Layout:
        self._share_out_space()
        settings = {name: dock.settings() for name, dock in self.docks.items()}
        return Layout(dock_state=self.saveState().data(), settings=settings)

    def arrange(self, layout: Layout) -> bool:
        """False, with nothing changed, if Qt refuses the layout's record."""
        if layout.dock_state:
            if not self.restoreState(QByteArray(layout.dock_state)):
                return False
            self._unsized = ()
        else:
            self._place(self._known(layout.columns))
        for name, dock in self.docks.items():
            dock.restore(layout.settings.get(name, {}))
        return True

    def _make_room(self, name: str, shown: bool) -> None:
        dock = self.docks[name]
        if shown and not dock.isFloating() and self.dockWidgetArea(dock) == _SPARE_AREA:
            width = max(self.width() // 4, 320)
            others = [
                each
                for each in self.docks.values()
                if each.is_seen() and self.dockWidgetArea(each) == _AREA and not each.isFloating()
            ]
            if others:
                scale = (self.width() - width) / max(each.geometry().right() for each in others)
                widths = [round(each.width() * scale) for each in others]
                self.resizeDocks([*others, dock], [*widths, width], Qt.Orientation.Horizontal)

    def _known(self, columns: tuple[Column, ...]) -> tuple[Column, ...]:
        names = [name for column in columns for cell in column.cells for name in cell.panels]
        if unknown := [name for name in names if name not in self.docks]:
            known = ", ".join(self.docks)
            text = f"The layout names panels that do not exist: {', '.join(unknown)}. The panels are {known}."
            self._context.messages.add("warning", text)
        return only_panels(columns, self.docks.keys())

    def _place(self, columns: tuple[Column, ...]) -> None:
        for dock in self.docks.values():
            dock.setFloating(False)
            self.removeDockWidget(dock)
        # Qt splits only what is not yet tabbed: so columns first, then rows, then tabs.
        for column in columns:
            self.addDockWidget(_AREA, self.docks[column.cells[0].panels[0]], Qt.Orientation.Horizontal)
        for column in columns:
            fronts = [self.docks[cell.panels[0]] for cell in column.cells]
            fronts[0].show()
            for above, below in pairwise(fronts):
                self.splitDockWidget(above, below, Qt.Orientation.Vertical)
                below.show()
            for front, cell in zip(fronts, column.cells, strict=True):
                for name in cell.panels[1:]:
                    self.tabifyDockWidget(front, self.docks[name])
                    self.docks[name].show()
                front.raise_()
        # The rest wait, hidden, in a column of their own, where the Panels menu will show them.
        for dock in self.docks.values():
            if dock.isHidden():
                self.addDockWidget(_SPARE_AREA, dock)
        self._unsized = columns
        self._share_out_space()

    def _share_out_space(self) -> None:
        """Shares become pixels only once the area has its real size."""
        if not self._unsized or not self.isVisible():
            return
        columns, self._unsized = self._unsized, ()
        for column in columns:
            total = sum(cell.height for cell in column.cells)
            heights = [round(self.height() * cell.height / total) for cell in column.cells]
            docks = [self.docks[cell.panels[0]] for cell in column.cells]
            self.resizeDocks(docks, heights, Qt.Orientation.Vertical)
        total = sum(column.width for column in columns)
        widths = [round(self.width() * column.width / total) for column in columns]
        tops = [self.docks[column.cells[0].panels[0]] for column in columns]
        self.resizeDocks(tops, widths, Qt.Orientation.Horizontal)
