"""What a panel is, and what it is given."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication, QWidget

from app.kit.messages import MessageLog
from app.kit.theme import Theme
from app.session.session import Session
from app.session.time_view import TimeView
from app.session.undo import Step, UndoStack
from fusion.declarations import Signal, Value
from fusion.errors import InputError
from fusion.findings import Cure
from fusion.log import Marker, Mode
from fusion.pipeline.registry import Registry


@dataclass(frozen=True)
class Frame:
    """All that a redraw depends on, read once a tick. A panel is not refreshed for an equal frame."""

    version: int
    start_s: float
    end_s: float
    moment_s: float
    selection: tuple[float, float] | None
    signals: Mapping[str, Signal]
    parameters: Mapping[str, Value]
    reasons: Mapping[str, str]
    remarks: Mapping[str, str]
    alerts: Mapping[str, str]  # By stream.
    markers: Sequence[Marker]
    waiting: str  # Why there are no data at all; empty once there are some.
    modes: Sequence[Mode] = ()
    compared: object = None  # Differs whenever the compared log's curves do.

    @property
    def scope(self) -> tuple[float, float]:
        """The range that scores, spectra and fits cover: the selected one, or else the one in view."""
        return self.selection or (self.start_s, self.end_s)


@dataclass
class Context:
    """What the window shares with its panels."""

    session: Session
    view: TimeView
    messages: MessageLog
    theme: Theme
    undo: UndoStack = field(default_factory=UndoStack)
    # The parameter whose control the user moved last, after a count that tells one move from the next.
    touched: tuple[int, str] = (0, "")

    def attempt(self, action: Callable[[], object]) -> bool:
        """Do something that the user asked for. A refusal becomes a message, and gives False."""
        try:
            action()
        except InputError as error:
            self.messages.add("error", str(error))
            return False
        return True

    def set_parameters(self, values: Mapping[str, Any]) -> bool:
        """The one way in which the window changes parameters."""
        with self.undoable():
            return self.attempt(lambda: self.session.fusion.change(values))

    def touch(self, name: str) -> None:
        """The analysis turns to this parameter."""
        self.touched = (self.touched[0] + 1, name)

    def apply_cure(self, cure: Cure) -> None:
        """As one step of undo. A reading option opens the source again."""
        source = self.session.source
        if not (options := {name: value for name, value in cure.items() if "." not in name}):
            self.set_parameters(cure)
            return
        numbers = {"rate": float, "imu": int}
        after = {name: numbers.get(name, str)(value) for name, value in options.items()}
        step = Step({name: getattr(source.options, name) for name in after}, after, source.title)
        if self.take(step):
            self.undo.note(step, dragging=False)

    def take(self, step: Step) -> bool:
        """Put in the values after a step, with no note of it for undo."""
        source = self.session.source
        if not step.source:
            return self.attempt(lambda: self.session.fusion.change(step.after))
        return step.source == source.title and self.attempt(lambda: source.reopen(**step.after))

    @contextmanager
    def undoable(self) -> Iterator[None]:
        """Whatever happens to the parameters inside is one step of undo."""
        before = self.session.parameters
        yield
        if after := self.session.parameters.differences(before):
            dragging = QApplication.mouseButtons() != Qt.MouseButton.NoButton
            self.undo.note(Step({name: before[name] for name in after}, after), dragging=dragging)


class Panel(QWidget):
    """The content of one dock. It is built when first seen, and refreshed only while it can be seen."""

    name: ClassVar[str]
    title: ClassVar[str]
    # For a panel that shows something a Frame does not cover: refresh at this period instead.
    period_s: ClassVar[float | None] = None
    # For a panel whose widgets are made from the registry: it is built again when the filters change.
    lists_parameters: ClassVar[bool] = False
    needs: ClassVar[str] = ""  # The estimator without which it has nothing to show.

    def __init__(self, context: Context) -> None:
        super().__init__()
        self.context = context
        self._followed = (0, "")

    def newly_touched(self) -> str:
        """The parameter that the user has moved since the last call, if any."""
        before, self._followed = self._followed, self.context.touched
        return self._followed[1] if before != self._followed else ""

    @classmethod
    def shows(cls, group: str, registry: Registry) -> bool:
        """Whether this is the plot to look at while a parameter of that group is tuned."""
        return False

    @classmethod
    def cannot_run(cls, frame: Frame) -> str:
        """Why this source leaves the panel nothing to show. It then gives its room to the others."""
        return frame.reasons.get(cls.needs, "")

    def refresh(self, frame: Frame) -> None:
        raise NotImplementedError

    def scroll_to(self, frame: Frame) -> None:
        """Between two refreshes while a link is followed. Only what moves is redrawn, and no text."""

    def apply_theme(self) -> None:
        self.update()

    def settings(self) -> dict[str, Any]:
        """The user's choices in this panel, as TOML data for a layout."""
        return {}

    def restore(self, settings: Mapping[str, Any]) -> None:
        """Take `settings` from a file, unchecked; what they leave out goes back to its default."""
