"""Undo and redo for parameters, and for the reading options that a cure has changed."""

from collections import deque
from typing import Any, NamedTuple

_STEPS_KEPT = 500


class Step(NamedTuple):
    """Only the parameters that changed, so that undoing leaves the others, such as a learned table, alone.

    A name with no dot is a reading option, which holds only for the `source` of that title.
    """

    before: dict[str, Any]
    after: dict[str, Any]
    source: str = ""


class UndoStack:
    def __init__(self) -> None:
        self.done: deque[Step] = deque(maxlen=_STEPS_KEPT)
        self.undone: list[Step] = []
        self._dragging = False

    def note(self, step: Step, *, dragging: bool) -> None:
        """The changes of one drag become one step."""
        if self._dragging and self.done and self.done[-1].after.keys() == step.after.keys():
            step = step._replace(before=self.done.pop().before)
        self._dragging = dragging and step.before != step.after
        if step.before != step.after:
            self.done.append(step)
        self.undone.clear()

    def end_drag(self) -> None:
        self._dragging = False

    def undo(self) -> Step:
        """The step that takes the last one back; an empty one if there is nothing to undo."""
        self.end_drag()
        if not self.done:
            return Step({}, {})
        self.undone.append(self.done.pop())
        before, after, source = self.undone[-1]
        return Step(after, before, source)

    def redo(self) -> Step:
        if not self.undone:
            return Step({}, {})
        self.done.append(self.undone.pop())
        return self.done[-1]
