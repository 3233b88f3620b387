"""What happened, in order: the vehicle's messages, its flight modes and the user's markers."""

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor
from PyQt6.QtWidgets import QLineEdit, QListWidget, QListWidgetItem, QVBoxLayout

from app.kit.panel import Context, Frame, Panel
from fusion.log import mode_marker

_TIME_ROLE = Qt.ItemDataRole.UserRole


class EventsPanel(Panel):
    name = "events"
    title = "Events"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._listed_for: object = None
        self._frame: Frame | None = None
        self.search = QLineEdit()
        self.search.setPlaceholderText("Search the messages, modes and markers")
        self.search.textChanged.connect(self._fill)
        self.list = QListWidget()
        self.list.setUniformItemSizes(True)
        self.list.itemClicked.connect(self._go_to)
        self.list.itemActivated.connect(self._go_to)
        column = QVBoxLayout(self)
        column.setContentsMargins(6, 6, 6, 4)
        column.addWidget(self.search)
        column.addWidget(self.list, 1)

    def refresh(self, frame: Frame) -> None:
        self._frame = frame
        if (occasion := (frame.markers, frame.modes)) != self._listed_for:
            self._listed_for = occasion
            self._fill()

    def apply_theme(self) -> None:
        self._fill()

    def _fill(self) -> None:
        if (frame := self._frame) is None:
            return
        modes = [mode_marker(mode.start_s, mode.name) for mode in frame.modes]
        words = self.search.text().casefold().split()
        self.list.clear()
        for event in sorted(dict.fromkeys([*modes, *frame.markers]), key=lambda event: event.t):
            if all(word in event.note.casefold() for word in words):
                item = QListWidgetItem(
                    f"{event.t:z.2f} s   {' '.join(event.note.split()) or 'Marker'}", self.list
                )
                item.setData(_TIME_ROLE, event.t)
                if event in modes:
                    item.setForeground(QColor(self.context.theme.hues["green"]))

    def _go_to(self, item: QListWidgetItem) -> None:
        self.context.view.seek(item.data(_TIME_ROLE))
