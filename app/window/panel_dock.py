"""The dock that holds one panel."""

import time
from collections.abc import Mapping
from typing import Any

from PyQt6.QtCore import QPoint, QSize, Qt, pyqtSignal
from PyQt6.QtGui import QContextMenuEvent, QPalette
from PyQt6.QtWidgets import QDockWidget, QFrame, QScrollArea

from app.kit.panel import Context, Frame, Panel
from app.kit.widgets import menu_text
from app.panels.base.plot_panel import OwnPanel, PlotPanel
from app.plots.plot_state import PlotState, PlotStatePanel


class _Viewport(QScrollArea):
    """Lets a panel scroll rather than force the window wider, and asks for room before it is built."""

    def sizeHint(self) -> QSize:
        return QSize(380, 300)


class PanelDock(QDockWidget):
    """Builds its panel when it is first seen, and keeps the panel's faults away from the others."""

    menu_asked = pyqtSignal(str, QPoint, arguments=["name", "where"])

    def __init__(self, context: Context, plot_state: PlotState, panel_type: type[Panel], name: str) -> None:
        super().__init__(panel_type.title)
        self.setObjectName(name)
        self._context = context
        self._plot_state = plot_state
        self._panel_type = panel_type
        self._panel: Panel | None = None
        self._settings: Mapping[str, Any] = {}
        self._drawn_for: object = None
        self._built_for = context.session.registry
        self._scroll = _Viewport()
        self._scroll.setWidgetResizable(True)
        self._scroll.setFrameShape(QFrame.Shape.NoFrame)
        self._scroll.setBackgroundRole(QPalette.ColorRole.Base)
        self._scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self._scroll.setMinimumSize(150, 70)
        self.setWidget(self._scroll)

    @property
    def panel(self) -> Panel:
        registry = self._context.session.registry
        if self._panel is None or (self._panel.lists_parameters and self._built_for is not registry):
            self._settings, self._built_for = self.settings(), registry
            self._panel = self._build()
            self._panel.restore(self._settings)
            self._panel.setBackgroundRole(QPalette.ColorRole.Base)
            self._scroll.setWidget(self._panel)
        return self._panel

    @property
    def is_plot(self) -> bool:
        return issubclass(self._panel_type, PlotPanel)

    @property
    def has_added_curves(self) -> bool:
        return bool(self._plot_state.plots.curves.get(self.objectName()))

    def cannot_run(self, frame: Frame) -> str:
        return self._panel_type.cannot_run(frame)

    def explain_in_menu(self, reason: str) -> None:
        if action := self.toggleViewAction():
            action.setText(f"{self.windowTitle()} – {menu_text(reason)}" if reason else self.windowTitle())

    def shows(self, group: str) -> bool:
        return self._panel_type.shows(group, self._context.session.registry)

    def is_seen(self) -> bool:
        # A dock behind another tab counts as visible to Qt, but has no region.
        return self.isVisible() and (self.isFloating() or not self.visibleRegion().isEmpty())

    def beat(self) -> float | None:
        """Counts the periods of a panel in sight that is refreshed by the clock."""
        period_s = self._panel_type.period_s
        return time.monotonic() // period_s if period_s and self.is_seen() else None

    def refresh(self, frame: Frame) -> None:
        if not self.is_seen():
            return
        occasion = (
            self.beat()
            if self._panel_type.period_s
            else (frame, self.size(), self._plot_state.state, self._context.session.filters.state)
        )
        if occasion == self._drawn_for:
            return
        self._drawn_for = occasion
        try:
            self.panel.refresh(frame)
        except Exception as error:
            self._context.messages.add_fault(f"the panel “{self.windowTitle()}”", error)

    def scroll_to(self, frame: Frame) -> None:
        if self._panel and self._drawn_for is not None and self.is_seen():
            try:
                self._panel.scroll_to(frame)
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

    def contextMenuEvent(self, event: QContextMenuEvent | None) -> None:
        if event and event.y() < self._scroll.y():
            self.menu_asked.emit(self.objectName(), event.globalPos())

    def _build(self) -> Panel:
        if self._panel_type is OwnPanel:
            return OwnPanel(self._context, self._plot_state, self.objectName())
        if issubclass(self._panel_type, PlotStatePanel):
            return self._panel_type(self._context, self._plot_state)
        return self._panel_type(self._context)
