"""Messages for the user, from any thread."""

import logging
from collections import deque
from dataclasses import dataclass
from typing import Literal, TypeAlias

from fusion.errors import InputError

Level: TypeAlias = Literal["info", "warning", "error"]


@dataclass(frozen=True)
class Message:
    level: Level
    text: str


class Mailbox:
    def __init__(self) -> None:
        self._messages: deque[Message] = deque(maxlen=1000)
        self._failures: set[tuple[str, type]] = set()

    def post(self, level: Level, *texts: str) -> None:
        self._messages.extend(Message(level, text) for text in texts)

    def post_failure(self, what: str, error: Exception) -> None:
        """A fault of ours is logged too, and told once, since on every block it would bury all else."""
        if isinstance(error, InputError):
            self.post("error", str(error))
        elif (what, type(error)) not in self._failures:
            self._failures.add((what, type(error)))
            logging.getLogger(__name__).error(what, exc_info=error)
            self.post("error", f"{what}: {type(error).__name__}: {error}")

    def take(self) -> list[Message]:
        return [self._messages.popleft() for _ in range(len(self._messages))]
