"""Reading one log at a time in the background."""

import threading
from collections.abc import Callable
from pathlib import Path

import recordings
from app.session.mailbox import LogRequest, Mailbox
from drivers.options import ReadOptions
from fusion.errors import AmbiguousInputError
from fusion.log import Log


class _CancelledError(Exception):
    pass


class LogReader:
    """The newest request wins. `changed` guards `request`, and is notified when the reading ends."""

    def __init__(self, changed: threading.Condition, mailbox: Mailbox) -> None:
        self.request: LogRequest | None = None
        self.progress = 0.0
        self._changed, self._mailbox = changed, mailbox

    def read(self, request: LogRequest, then: Callable[[Log, Path, ReadOptions], None]) -> None:
        """`then` is called on the reading thread, with `changed` held."""
        with self._changed:
            self.request, self.progress = request, 0.0
        threading.Thread(target=self._run, args=(request, then), name="log reader", daemon=True).start()

    def stop(self) -> None:
        with self._changed:
            self.request = None
            self._changed.notify_all()

    def _run(self, request: LogRequest, then: Callable[[Log, Path, ReadOptions], None]) -> None:
        def report(share: float) -> None:
            if self.request is not request:
                raise _CancelledError
            self.progress = share

        try:
            log = recordings.read(request.path, request.options, progress=report)
            with self._changed:
                if self.request is request:
                    then(log, request.path, request.options)
        except _CancelledError:
            pass
        except AmbiguousInputError as error:
            if self.request is request:
                self._mailbox.post_question(str(error), request)
        except Exception as error:
            self._mailbox.post_failure(f"{request.path.name} could not be read", error)
        with self._changed:
            if self.request is request:
                self.stop()
