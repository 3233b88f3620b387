"""Undo and redo for parameters."""

from collections import deque
from typing import NamedTuple

from fusion.declarations import Value

_STEPS_KEPT = 500


class Step(NamedTuple):
    """Only the parameters that changed, so that undoing leaves the others, such as a learned table, alone."""

    before: dict[str, Value]
    after: dict[str, Value]


class UndoStack:
    def __init__(self) -> None:
        self.done: deque[Step] = deque(maxlen=_STEPS_KEPT)
        self.undone: list[Step] = []
        self._dragging = False

    def note(self, step: Step, *, dragging: bool) -> None:
        """The changes of one drag become one step."""
        if self._dragging and self.done and self.done[-1].after.keys() == step.after.keys():
            step = Step(self.done.pop().before, step.after)
        self._dragging = dragging and step.before != step.after
        if step.before != step.after:
            self.done.append(step)
        self.undone.clear()

    def end_drag(self) -> None:
        self._dragging = False

    def undo(self) -> dict[str, Value]:
        """The values to go back to; none if there is nothing to undo."""
        self.end_drag()
        if not self.done:
            return {}
        self.undone.append(self.done.pop())
        return self.undone[-1].before

    def redo(self) -> dict[str, Value]:
        if not self.undone:
            return {}
        self.done.append(self.undone.pop())
        return self.done[-1].after
