"""Messages for the user, from any thread."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from drivers.options import ReadOptions
from fusion.errors import OUT_OF_MEMORY, InputError
from fusion.log import Log
from fusion.pipeline.parameters import Parameters

Level: TypeAlias = Literal["info", "warning", "error"]


@dataclass(frozen=True)
class LogRequest:
    """For a log that the run cannot do without, `required` gives the parameters to fuse it with."""

    path: Path
    options: ReadOptions
    required: Callable[[Log], Parameters] | None = None


@dataclass(frozen=True)
class Message:
    """`ambiguous` is a log that other reading options would open."""

    level: Level
    text: str
    ambiguous: LogRequest | None = None


class Mailbox:
    def __init__(self) -> None:
        self._messages: deque[Message] = deque(maxlen=1000)
        self._failures: set[tuple[str, type]] = set()

    def post(self, level: Level, *texts: str) -> None:
        self._messages.extend(Message(level, text) for text in texts)

    def post_question(self, text: str, ambiguous: LogRequest) -> None:
        self._messages.append(Message("error", text, ambiguous))

    def post_failure(self, what: str, error: Exception) -> None:
        """A fault of ours is logged too, and told once, since on every block it would bury all else."""
        if isinstance(error, InputError):
            self.post("error", str(error))
        elif (what, type(error)) not in self._failures:
            self._failures.add((what, type(error)))
            if isinstance(error, MemoryError):
                self.post("error", f"{what}. {OUT_OF_MEMORY}")
            else:
                logging.getLogger(__name__).error(what, exc_info=error)
                self.post("error", f"{what}: {type(error).__name__}: {error}")

    def take(self) -> list[Message]:
        return [self._messages.popleft() for _ in range(len(self._messages))]
