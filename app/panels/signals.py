"""Every signal and every field of the log, to search and to drag onto a plot."""

from collections.abc import Iterable, Mapping

from PyQt6.QtCore import QMimeData, Qt, pyqtSignal
from PyQt6.QtGui import QKeyEvent
from PyQt6.QtWidgets import (
    QHBoxLayout,
    QHeaderView,
    QLineEdit,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from app.kit.panel import Context, Frame
from app.kit.widgets import format_reading, plain_label, plain_tip, tool_button
from app.plots.dragging import MIME_TYPE, pack_signals
from app.plots.plot_state import PlotState, PlotStatePanel
from app.session.derived import inputs_of
from app.session.expressions import FUNCTION_NAMES, PREFIX, Expression
from app.session.signals import MEASURED
from fusion.declarations import Signal
from fusion.errors import InputError, did_you_mean
from fusion.pipeline.registry import Registry

_NAME_ROLE = Qt.ItemDataRole.UserRole
_ENTER_KEYS = (Qt.Key.Key_Return, Qt.Key.Key_Enter)
_FORMULA_HELP = (
    "Press Enter to plot it. Hover over a signal above to see its name. "
    f"You can use + - * / **, and {', '.join(FUNCTION_NAMES)}. Begin with “error =” to give it a name."
)


def _grouped(
    registry: Registry, signals: Mapping[str, Signal], fields: Mapping[str, object]
) -> dict[str, list[Signal]]:
    """Sensors first, then the estimators, and last the log's fields by their message."""
    first = (
        "Sensors",
        "Truth",
        "Onboard",
        "Smoothed",
        "Other channels",
        "Derived",
        *registry.titles.values(),
    )
    groups: dict[str, list[Signal]] = {title: [] for title in first}
    for name, signal in signals.items():
        if name in registry.makers:
            groups[registry.titles[registry.makers[name]]].append(signal)
        elif name in MEASURED and name not in fields:
            by_prefix = {
                "ref": "Truth",
                "onboard": "Onboard",
                "q": "Onboard",
                "autopilot": "Onboard",
                "smooth": "Smoothed",
            }.get(name.split("_")[0], "Sensors")
            groups[by_prefix].append(signal)
        elif inputs_of(name):
            groups["Derived"].append(signal)
        elif name not in fields:
            groups["Other channels"].append(signal)
    for name in sorted(fields, key=lambda name: name.partition(".")[0].casefold()):
        message, _, label = name.partition(".")
        groups.setdefault(message, []).append(Signal(name, label or name))
    return groups


def _names(items: Iterable[QTreeWidgetItem]) -> list[str]:
    return [name for item in items if (name := item.data(0, _NAME_ROLE))]


class _SignalTree(QTreeWidget):
    plot_asked = pyqtSignal(bool, arguments=["in_new_panel"])

    def mimeTypes(self) -> list[str]:
        return [MIME_TYPE]

    def mimeData(self, items: Iterable[QTreeWidgetItem]) -> QMimeData:
        return pack_signals(_names(items))

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() in _ENTER_KEYS:
            self.plot_asked.emit(bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier))
        else:
            super().keyPressEvent(event)


class _SearchEntry(QLineEdit):
    """Passes on the keys that choose from the list, so that the hands can stay where they are."""

    def __init__(self, tree: _SignalTree) -> None:
        super().__init__()
        self._tree = tree

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event and event.key() in (Qt.Key.Key_Up, Qt.Key.Key_Down, *_ENTER_KEYS):
            self._tree.keyPressEvent(event)
            event.accept()
        else:
            super().keyPressEvent(event)


class SignalsPanel(PlotStatePanel):
    name = "signals"
    title = "Signals"

    def __init__(self, context: Context, plot_state: PlotState) -> None:
        super().__init__(context, plot_state)
        self._groups: dict[str, list[Signal]] = {}
        self._listed_for: object = None
        self._frame: Frame | None = None
        self.tree = tree = _SignalTree()
        tree.setColumnCount(3)
        tree.setHeaderHidden(True)
        tree.setUniformRowHeights(True)
        tree.setIndentation(14)
        tree.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        tree.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        tree.setDragDropMode(QTreeWidget.DragDropMode.DragOnly)
        tree.setMinimumHeight(40)
        if header := tree.header():
            header.setStretchLastSection(False)
            header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
            for index, widest in ((1, "-000.00"), (2, "m/s²")):
                header.resizeSection(index, self.fontMetrics().horizontalAdvance(widest) + 12)
        tree.plot_asked.connect(self._plot_selected)
        tree.itemDoubleClicked.connect(self._plot_item)
        tree.itemExpanded.connect(self._show_values)
        tree.itemCollapsed.connect(self._show_values)
        if bar := tree.verticalScrollBar():
            bar.valueChanged.connect(self._show_values)
        self.search = _SearchEntry(tree)
        self.search.setPlaceholderText("Search")
        self.search.setClearButtonEnabled(True)
        self.search.textChanged.connect(self._fill)
        QWidget.setFocusProxy(self, self.search)
        self.new_button = tool_button("New plot", "Plot the selected signals in a new panel (Shift+Enter)")
        self.new_button.clicked.connect(self._plot_apart)
        self.notice = plain_label(muted=True, wrap=True)
        self.formula = QLineEdit()
        self.formula.setPlaceholderText("Formula: pitch_deg - ref_pitch_deg")
        self.formula.setAccessibleName("Formula")
        self.formula.setToolTip(plain_tip(_FORMULA_HELP))
        self.formula.returnPressed.connect(self._plot_formula)
        row = QHBoxLayout()
        row.addWidget(self.search, 1)
        row.addWidget(self.new_button)
        column = QVBoxLayout(self)
        column.setContentsMargins(6, 6, 6, 4)
        column.setSpacing(4)
        column.addLayout(row)
        column.addWidget(tree, 1)
        column.addWidget(self.formula)
        column.addWidget(self.notice)

    def refresh(self, frame: Frame) -> None:
        self._frame, log = frame, self.context.session.source.log
        fields = log.fields if log else {}
        # A field that has been loaded is listed already, and the list must not jump under the mouse.
        occasion = (self.context.session.source.number, len(fields), frame.waiting)
        names = {name for name in frame.signals if name not in fields}
        if (occasion, names) != self._listed_for:
            self._listed_for, self._groups = (
                (occasion, names),
                _grouped(self.context.session.registry, frame.signals, fields),
            )
            self._fill()
        self._show_values()

    def _fill(self) -> None:
        words = self.search.text().casefold().split()
        self.tree.clear()
        found: list[QTreeWidgetItem] = []
        for title, signals in self._groups.items():
            items = [
                _item(signal)
                for signal in signals
                if all(
                    word in f"{title} {signal.name} {signal.label} {signal.unit}".casefold() for word in words
                )
            ]
            if items:
                group = QTreeWidgetItem(self.tree, [title])
                group.setFlags(Qt.ItemFlag.ItemIsEnabled)
                font = self.tree.font()
                font.setBold(True)
                group.setFont(0, font)
                group.setFirstColumnSpanned(True)
                group.addChildren(items)
                group.setExpanded(not found)
                found += items
        if words and found:
            self.tree.expandAll()
            exact = (item for item in found if [name.casefold() for name in _names([item])] == words)
            self.tree.setCurrentItem(next(exact, found[0]))
        count = f"{len(found)} signal{'s' * (len(found) != 1)}. Drag or double-click."
        waiting = self._frame.waiting if self._frame else ""
        self.notice.setText(count if found else waiting or "No signal matches.")
        self._show_values()

    def _show_values(self) -> None:
        """Only of the rows in sight, and only where they are in the history."""
        frame, item = self._frame, self.tree.itemAt(1, 1)
        while frame and item and self.tree.visualItemRect(item).top() < self.tree.height():
            if (name := item.data(0, _NAME_ROLE)) in frame.signals:
                item.setText(1, format_reading(self.context.session.history.value_at(name, frame.moment_s)))
            item = self.tree.itemBelow(item)

    def _plot_item(self, item: QTreeWidgetItem) -> None:
        if names := _names([item]):
            self.plot_state.plot_asked.emit(names, False)

    def _plot_formula(self) -> None:
        self.context.attempt(self._add_formula)

    def _add_formula(self) -> None:
        text = self.formula.text().strip().removeprefix(PREFIX).strip()
        known = [
            signal.name for title, group in self._groups.items() if title != "Derived" for signal in group
        ]
        for name in Expression(text).inputs:
            if name not in known:
                raise InputError(f"This source has no signal {name}.{did_you_mean(name, known)}")
        self.plot_state.plot_asked.emit([PREFIX + text], False)

    def _plot_apart(self) -> None:
        self._plot_selected(in_new_panel=True)

    def _plot_selected(self, in_new_panel: bool) -> None:
        if (names := _names(self.tree.selectedItems())) or in_new_panel:
            self.plot_state.plot_asked.emit(names, in_new_panel)


def _item(signal: Signal) -> QTreeWidgetItem:
    item = QTreeWidgetItem([signal.label, "", signal.unit])
    item.setData(0, _NAME_ROLE, signal.name)
    item.setToolTip(0, plain_tip(signal.name))
    item.setTextAlignment(1, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    return item
