"""Sending the sliders' values to a board that the user has allowed us to write to."""

import time

from app.session.fusion_thread import FusionThread
from app.session.mailbox import Mailbox
from app.session.source import Source
from drivers.protocols.text import gain_line
from fusion.declarations import Value
from fusion.errors import InputError

# A value goes once it has rested, or this often during a drag, which spares a slow radio.
_REST_S, _LONGEST_WAIT_S = 0.15, 0.5
_MOST_AT_ONCE = 4  # A board's serial buffer is small.


class GainSender:
    """For the GUI thread. It also hears of retunings, on whichever thread makes them."""

    def __init__(self, fusion: FusionThread, mailbox: Mailbox, source: Source) -> None:
        self._fusion, self._mailbox, self._source = fusion, mailbox, source
        self._waiting: dict[str, tuple[int, float]] = {}  # For which source, and which value.
        self._moved_s = self._waiting_since_s = 0.0
        self._refusal = ""
        fusion.watchers.append(self._note)

    def poll(self) -> None:
        now_s = time.monotonic()
        if now_s < min(self._moved_s + _REST_S, self._waiting_since_s + _LONGEST_WAIT_S):
            return
        for name in list(self._waiting)[:_MOST_AT_ONCE]:
            number, value = self._waiting.pop(name)
            self._moved_s = self._waiting_since_s = now_s
            if number == self._source.number and self._source.is_live:
                self._send(name, value)

    def _note(self, moved: dict[str, Value]) -> None:
        settings = self._source.link_settings
        if settings and settings.allow_send:
            self._moved_s = time.monotonic()
            self._waiting_since_s = self._waiting_since_s if self._waiting else self._moved_s
            number = self._source.number
            self._waiting |= {
                name: (number, float(value))
                for name, value in moved.items()
                if isinstance(value, float | bool)
            }

    def _send(self, name: str, value: float) -> None:
        try:
            self._source.send_line(gain_line(name, value))
            self._refusal = ""
        except InputError as error:
            if self._refusal != (refusal := f"{name} was not sent. {error}"):
                self._mailbox.post("warning", refusal)
            self._refusal = refusal
