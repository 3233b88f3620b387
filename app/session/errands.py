"""Work such as an export, which runs beside the window and must finish before the program ends."""

import threading
from collections.abc import Callable

from app.session.mailbox import Mailbox


class Errands:
    def __init__(self, mailbox: Mailbox) -> None:
        self._mailbox = mailbox
        self._threads: list[threading.Thread] = []

    @property
    def doing(self) -> str:
        """The oldest work that is still going on; empty if there is none."""
        return next((thread.name for thread in self._threads if thread.is_alive()), "")

    def start(self, work: Callable[[], object], doing: str, done: str) -> None:
        def run() -> None:
            try:
                work()
                self._mailbox.post("info", done)
            except Exception as error:
                self._mailbox.post_failure(f"{doing} failed", error)

        self._threads = [thread for thread in self._threads if thread.is_alive()]
        self._threads.append(threading.Thread(target=run, name=doing))
        self._threads[-1].start()

    def finish(self) -> None:
        for thread in self._threads:
            thread.join()
