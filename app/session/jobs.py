"""Work in the background, with progress and cancelling, so that the window never waits for it."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

Result = TypeVar("Result")
# Work calls this often, with the share done if it knows it. It raises once the work is not wanted.
Check: TypeAlias = Callable[..., None]

# Work this young may finish though a newer request waits, or a steady drag would never show a result.
_GRACE_S = 0.3


class _CancelledError(Exception):
    pass


@dataclass(eq=False)
class _Request(Generic[Result]):
    work: Callable[[Check], Result]
    cancelled: bool = False


class Job(Generic[Result]):
    """Runs one request at a time, and the newest wins. The thread lives only while there is work.

    Call it from one thread. The work must hold no Qt object, since its thread may be the last to let go.
    """

    def __init__(self) -> None:
        self.progress = 0.0
        self._lock = threading.Condition()
        self._waiting: _Request[Result] | None = None
        self._running: _Request[Result] | None = None
        self._outcome: Result | Exception | None = None
        self._asked: tuple[object, object] | None = None
        self._seen: object = None
        self._seen_at_s = self._ended_s = -math.inf
        self._cost_s = 0.0

    @property
    def busy(self) -> bool:
        """Whether a result is to come or to be taken, or `follow` is holding a request back."""
        held_back = self._asked is not None and self._asked[1] != self._seen
        return self._running is not None or self._outcome is not None or held_back

    def start(self, work: Callable[[Check], Result]) -> None:
        with self._lock:
            if self._running is None:
                self._running, self.progress = _Request(work), 0.0
                threading.Thread(target=self._serve, name="job", daemon=True).start()
            else:
                self._waiting = _Request(work)

    def follow(self, choices: object, data: object, rest_s: float, work: Callable[[Check], Result]) -> None:
        """Start at once for new `choices`. `data` that keep changing get a turn after each `rest_s`."""
        now_s = time.monotonic()
        if data != self._seen:
            self._seen, self._seen_at_s = data, now_s
        if (choices, data) == self._asked:
            return
        if self._asked is not None and choices == self._asked[0]:
            # Slow work on a live link rests for longer, which leaves the processor to the fusion.
            rested = now_s - self._ended_s >= (rest_s and max(rest_s, 3.0 * self._cost_s))
            settled = now_s - self._seen_at_s > max(_GRACE_S, rest_s)
            if not (settled or (rested and self._running is None)):
                return
        self._asked = (choices, data)
        self.start(work)

    def cancel(self) -> None:
        """Drop everything. The next `follow` starts afresh."""
        with self._lock:
            self._waiting = self._outcome = self._asked = None
            if self._running is not None:
                self._running.cancelled = True

    def take(self) -> Result | None:
        """The newest result, once. Raises what the work raised."""
        with self._lock:
            outcome, self._outcome = self._outcome, None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait until the present work has ended. Gives False on a timeout."""
        with self._lock:
            return self._lock.wait_for(lambda: self._running is None, timeout_s)

    def _serve(self) -> None:
        while (request := self._running) is not None:
            started_s = time.monotonic()
            outcome = self._run(request, started_s)
            with self._lock:
                if outcome is not None and not request.cancelled:
                    self._outcome = outcome
                self._ended_s = time.monotonic()
                self._cost_s, self.progress = self._ended_s - started_s, 0.0
                self._running, self._waiting = self._waiting, None
                if self._running is None:
                    self._lock.notify_all()
                    return

    def _run(self, request: _Request[Result], started_s: float) -> Result | Exception | None:
        def check(share: float = 0.0) -> None:
            if request.cancelled or (self._waiting is not None and time.monotonic() - started_s > _GRACE_S):
                raise _CancelledError
            self.progress = share

        try:
            return request.work(check)
        except _CancelledError:
            return None
        except Exception as error:
            return error
