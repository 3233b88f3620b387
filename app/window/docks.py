"""The arrangement of the docks."""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise

from PyQt6.QtCore import QByteArray, QPoint, Qt, pyqtSignal
from PyQt6.QtGui import QDragEnterEvent, QDragMoveEvent, QDropEvent
from PyQt6.QtWidgets import QMainWindow, QTabBar, QTabWidget

from app.kit.panel import Context, Frame, Panel
from app.kit.widgets import menu_text
from app.panels.base.plot_panel import OwnPanel, PlotPanel
from app.plots.dragging import dragged_signals
from app.plots.plot_state import PlotState
from app.window.panel_dock import PanelDock
from app.window.room import Room
from layouts.document import Column, Layout, only_panels, with_tabs
from layouts.plots import SETTINGS_KEY

_AREA = Qt.DockWidgetArea.LeftDockWidgetArea
_SPARE_AREA = Qt.DockWidgetArea.RightDockWidgetArea
_OWN_AREA = Qt.DockWidgetArea.BottomDockWidgetArea
_MOST_OWN_ABREAST = 3
_LISTENING_S = 3.0  # By then a link has sent each of its streams.
_LIST_WIDTH, _NARROW, _GAP = 270, 300, 6  # pixels


class DockArea(QMainWindow):
    """A window of docks alone, set inside the real one so that bars can span it above and below."""

    menu_asked = pyqtSignal(str, QPoint, arguments=["name", "where"])

    def __init__(self, context: Context, panel_types: Iterable[type[Panel]]) -> None:
        super().__init__()
        self.setWindowFlags(Qt.WindowType.Widget)
        self.setDockOptions(self.DockOption.AllowNestedDocks | self.DockOption.AllowTabbedDocks)
        self.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.South)
        self._context = context
        self._unsized: tuple[Column, ...] = ()
        self.docks: dict[str, PanelDock] = {}
        self._room, self._source = Room(self.docks), context.session.source.number
        self._own_names: set[str] = set()
        self._touched = context.touched
        self._filters: set[str] = set()
        self.plot_state = PlotState(context)
        self.plot_state.titles_changed.connect(self._match_own_docks)
        self.plot_state.plot_asked.connect(self.plot)
        self.setAcceptDrops(True)
        self.setCorner(Qt.Corner.BottomRightCorner, _SPARE_AREA)
        for panel_type in panel_types:
            self._add_dock(panel_type, panel_type.name)

    def reveal(self, name: str) -> None:
        dock = self.docks[name]
        if dock.isHidden():
            dock.show()
            self._make_room(name, shown=True)
        dock.raise_()

    def show_panel(self, name: str) -> None:
        """Along the bottom, where its lines have room, unless the user has placed it."""
        if (dock := self.docks[name]).isHidden():
            self._place_own(dock)
        dock.raise_()

    def plot(self, signals: list[str], in_new_panel: bool) -> None:
        """Add signals to the plot that was last added to. If that is out of sight, they get a new panel."""
        name, plot = self.plot_state.last_used
        if in_new_panel or name not in self.docks or not self.docks[name].is_seen():
            name, plot = self.plot_state.add_panel(), ""
            self._place_own(self.docks[name])
        if signals and isinstance(panel := self.docks[name].panel, PlotPanel):
            panel.add_signals(plot, signals)

    def take_in_plots(self, layout: Layout) -> None:
        if refused := self.plot_state.take_in(layout.settings.get(SETTINGS_KEY, {})):
            text = (
                f"These entries of the layout's plots make no sense, and are left out: {', '.join(refused)}."
            )
            self._context.messages.add("warning", text)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and dragged_signals(event):
            event.acceptProposedAction()

    def dragMoveEvent(self, event: QDragMoveEvent | None) -> None:
        if event:
            event.setAccepted(self._takes(event))

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and self._takes(event):
            event.acceptProposedAction()
            self.plot(dragged_signals(event), in_new_panel=True)

    def refresh(self, frame: Frame) -> None:
        near = Qt.FindChildOption.FindDirectChildrenOnly
        for bar in self.findChildren(QTabBar, options=near) if self._own_names else ():
            for index in range(bar.count()):
                bar.setTabToolTip(index, "")  # Qt keeps putting a panel's title there, as markup.
        self.plot_state.watch(frame)
        self._share_out_space()
        self._give_room(frame)
        self._follow_the_user()
        for dock in self.docks.values():
            dock.refresh(frame)

    def scroll_to(self, frame: Frame) -> None:
        self.plot_state.derive()
        for dock in self.docks.values():
            dock.scroll_to(frame)

    def news(self) -> object:
        """Differs whenever a panel is due for a reason that no frame shows."""
        return self.plot_state.state, [dock.beat() for dock in self.docks.values()]

    def capture(self) -> Layout:
        self._share_out_space()
        settings = {name: dock.settings() for name, dock in self.docks.items()}
        settings[SETTINGS_KEY] = self.plot_state.plots.as_settings()
        with self._room.all_back():
            return Layout(dock_state=self.saveState().data(), settings=settings)

    def arrange(self, layout: Layout) -> bool:
        """False, with nothing moved, if Qt refuses the layout's record. The user's plots and limits stay."""
        self._room.start_afresh()
        open_own = [name for name in self.plot_state.plots.titles if not self.docks[name].isHidden()]
        self.take_in_plots(layout)
        if layout.dock_state:
            if not self.restoreState(QByteArray(layout.dock_state)):
                return False
            self._unsized = ()
        else:
            self._place(with_tabs(self._known(layout.columns), open_own))
        for name, dock in self.docks.items():
            dock.restore(layout.settings.get(name, {}))
        return True

    def _give_room(self, frame: Frame) -> None:
        session, span = self._context.session, self._context.view.span
        if self._source != session.source.number:
            self._source = session.source.number
            self._room.start_afresh()
        heard_all = span is not None and (session.source.log or span[1] - span[0] >= _LISTENING_S)
        if heard_all and session.status.phase == "ready" and not (self._unsized or session.fusion.has_orders):
            self._room.share(frame)

    def _follow_the_user(self) -> None:
        """Show a filter that has been added, and bring forward the plot of a slider that has been moved."""
        filters = set(self._context.session.filters.watched)
        if self.isVisible():
            if filters - self._filters:
                hosts = [
                    self.docks[name] for name in ("euler", "pitch", "observer") if self.docks[name].is_seen()
                ]
                if hosts and (dock := self.docks["filters"]).isHidden():
                    self.tabifyDockWidget(hosts[0], dock)
                    dock.show()
                self.show_panel("filters")
            self._filters = filters
        if self._touched != self._context.touched:
            self._touched = self._context.touched
            controls = [self.docks[name] for name in ("sliders", "parameters") if self.docks[name].is_seen()]
            for dock in self.docks.values():
                covers = any(each in controls for each in self.tabifiedDockWidgets(dock))
                if dock.shows(self._touched[1].partition(".")[0]) and not (dock.is_seen() or covers):
                    dock.raise_()

    def _takes(self, event: QDropEvent) -> bool:
        """A drag that ends where it began, in the list, has been given up."""
        source = self.docks.get("signals")
        at_home = source and source.is_seen() and source.geometry().contains(event.position().toPoint())
        return bool(dragged_signals(event)) and not at_home

    def _add_dock(self, panel_type: type[Panel], name: str) -> None:
        self.docks[name] = dock = PanelDock(self._context, self.plot_state, panel_type, name)
        self.addDockWidget(_SPARE_AREA if panel_type is OwnPanel else _AREA, dock)
        dock.hide()
        dock.menu_asked.connect(self.menu_asked)
        if switch := dock.toggleViewAction():
            switch.triggered.connect(partial(self._make_room, name))

    def _match_own_docks(self) -> None:
        titles = self.plot_state.plots.titles
        for name in self._own_names - titles.keys():
            self.removeDockWidget(dock := self.docks.pop(name))
            dock.deleteLater()
        for name, title in titles.items():
            if name not in self.docks:
                self._add_dock(OwnPanel, name)
            self.docks[name].setWindowTitle(menu_text(title))
        self._own_names = set(titles)

    def _place_own(self, dock: PanelDock) -> None:
        """Along the bottom, where a plot against time has the most width and upsets no column."""
        row = [
            each for each in self.docks.values() if each.is_seen() and self.dockWidgetArea(each) == _OWN_AREA
        ]
        self.addDockWidget(_OWN_AREA, dock, Qt.Orientation.Horizontal)
        dock.show()
        if len(row) >= _MOST_OWN_ABREAST:
            self.tabifyDockWidget(row[-1], dock)
            dock.raise_()
        elif row:
            widths = [self.width() // (len(row) + 1)] * (len(row) + 1)
            self.resizeDocks([*row, dock], widths, Qt.Orientation.Horizontal)
        else:
            self.resizeDocks([dock], [self.height() // 3], Qt.Orientation.Vertical)
        if layout := self.layout():
            layout.activate()

    def _make_room(self, name: str, shown: bool) -> None:
        dock = self.docks[name]
        if shown and not dock.isFloating() and self.dockWidgetArea(dock) == _SPARE_AREA:
            width = _LIST_WIDTH if name == "signals" else max(self.width() // 4, 320)
            others = [
                each
                for each in self.docks.values()
                if each.is_seen() and self.dockWidgetArea(each) == _AREA and not each.isFloating()
            ]
            if others:
                # Qt may have squeezed them all alike by now. Only the wide ones should give way.
                scale = self.width() / max(each.geometry().right() for each in others)
                spare = {each: max(each.width() * scale - _NARROW, 0.0) for each in others}
                by_column = {each.x(): pixels for each, pixels in spare.items()}
                share = (width + _GAP) / max(sum(by_column.values()), width + _GAP)
                widths = [round(each.width() * scale - share * spare[each]) for each in others]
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
