"""Panels that a source cannot feed step aside for those that it can."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from app.kit.panel import Frame
from app.window.panel_dock import PanelDock


class Room:
    """A panel that the user opens again stays, until another source or layout is chosen."""

    def __init__(self, docks: Mapping[str, PanelDock]) -> None:
        self._docks = docks
        self._aside: set[str] = set()
        self._judged: set[str] = set()

    def start_afresh(self) -> None:
        for name in list(self._aside):
            self._bring_back(name)
        self._judged.clear()

    def share(self, frame: Frame) -> None:
        """Call it once the source has shown what it has."""
        reasons = {name: dock.cannot_run(frame) for name, dock in self._docks.items()}
        for name in list(self._aside):
            if not (reasons[name] and self._docks[name].isHidden()):
                self._bring_back(name)
        idle = [name for name, reason in reasons.items() if reason and name not in self._judged]
        self._judged.update(idle)
        # With no plot to take the room, the reason is the best thing to show there.
        if idle and any(
            dock.is_plot and not dock.isHidden() and not reasons[name] for name, dock in self._docks.items()
        ):
            for name in idle:
                if (
                    not (dock := self._docks[name]).isHidden()
                    and not dock.isFloating()
                    and not dock.has_added_curves
                ):
                    self._aside.add(name)
                    dock.hide()
                    dock.explain_in_menu(reasons[name])

    @contextmanager
    def all_back(self) -> Iterator[None]:
        """So that a saved layout holds what the user chose, and not what one log allowed."""
        hidden = [dock for name in self._aside if (dock := self._docks[name]).isHidden()]
        for dock in hidden:
            dock.show()
        try:
            yield
        finally:
            for dock in hidden:
                dock.hide()

    def _bring_back(self, name: str) -> None:
        self._aside.remove(name)
        self._docks[name].show()
        self._docks[name].explain_in_menu("")
