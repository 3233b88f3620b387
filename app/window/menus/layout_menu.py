"""Choosing, saving and deleting layouts."""

from functools import partial

from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QInputDialog, QMenu, QWidget

from app.kit.messages import MessageLog
from app.kit.widgets import menu_text
from app.session.folders import user_folder
from app.window.docks import DockArea
from fusion.errors import InputError
from layouts.document import LayoutError
from layouts.library import DEFAULT_PRESET, PRESET_NAMES, LayoutLibrary, preset
from recordings.files import atomic_write


def user_layouts() -> LayoutLibrary:
    return LayoutLibrary(user_folder(), atomic_write)


class LayoutMenu(QMenu):
    def __init__(self, area: DockArea, messages: MessageLog, parent: QWidget) -> None:
        super().__init__("&Layout", parent)
        self._area = area
        self._messages = messages
        self._library = user_layouts()
        self._is_first = True
        self.preset_actions: dict[str, QAction] = {}
        for number, name in enumerate(PRESET_NAMES, 1):
            self.preset_actions[name] = action = QAction(name.capitalize(), self)
            action.setShortcut(QKeySequence(f"Ctrl+{number}"))
            action.setToolTip(f"Arrange the panels as the {name} layout (Ctrl+{number})")
            action.setCheckable(True)
            action.triggered.connect(partial(self._chosen, name))
        self._delete_menu = QMenu("Delete", self)
        self.aboutToShow.connect(self._fill)
        self._fill()

    def apply(self, name: str | None) -> None:
        """Arrange the panels by name, or as they last were. What cannot be used gives way to the default."""
        if self._is_first and name is not None:
            self._keep_last_plots()
        self._is_first = False
        try:
            layout = self._library.load_last() if name is None else self._library.load(name)
            if layout and not self._area.arrange(layout):
                raise LayoutError(f"Qt cannot restore the layout {name or 'of the last run'}.")
        except LayoutError as error:
            self._messages.add("warning", str(error))
            layout = None
        if layout is None:
            name = DEFAULT_PRESET
            self._area.arrange(preset(name))
        for each, action in self.preset_actions.items():
            action.setChecked(each == name)

    def save(self, name: str | None) -> None:
        """Keep the present arrangement under a name, or as the one for the next start."""
        try:
            if name is None:
                self._library.save_last(self._area.capture())
            else:
                self._library.save(name, self._area.capture())
                self._messages.add("info", f"Saved the layout “{name}”.")
        except (LayoutError, InputError) as error:
            self._messages.add("error", str(error))

    def _keep_last_plots(self) -> None:
        """A start with a named layout would otherwise lose them, when it saves its own arrangement."""
        try:
            if last := self._library.load_last():
                self._area.take_in_plots(last)
        except LayoutError as error:
            self._messages.add("warning", str(error))

    def _fill(self) -> None:
        self.clear()
        self._delete_menu.clear()
        self.addActions(self.preset_actions.values())
        self.addSeparator()
        for name in self._library.own_names():
            self.addAction(menu_text(name), partial(self.apply, name))
            self._delete_menu.addAction(menu_text(name), partial(self._delete, name))
        self.addSeparator()
        self.addAction("Save as…", self._ask_name)
        self._delete_menu.setEnabled(not self._delete_menu.isEmpty())
        self.addAction(self._delete_menu.menuAction())

    def _chosen(self, name: str, _checked: bool) -> None:
        self.apply(name)

    def _ask_name(self) -> None:
        prompt = "Name (a layout of yours with this name is replaced):"
        name, accepted = QInputDialog.getText(self.parentWidget(), "Save the layout", prompt)
        if accepted:
            self.save(name.strip())

    def _delete(self, name: str) -> None:
        try:
            self._library.delete(name)
        except LayoutError as error:
            self._messages.add("error", str(error))
