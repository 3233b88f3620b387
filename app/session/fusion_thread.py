"""The fusion thread: it takes orders, polls the link, and steps whatever work is in hand."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from functools import partial
from typing import TypeVar

from app.session.fusion_run import FusionRun
from app.session.history import History
from app.session.link_reader import LinkReader
from app.session.mailbox import Mailbox
from app.session.system import release_freed_memory
from app.session.warm_up import AWAITED, DRAWING, WarmUp
from fusion.declarations import Value
from fusion.estimator import Estimator
from fusion.findings import texts
from fusion.log import Log
from fusion.pipeline.parameters import Parameters
from fusion.samples import EXTRA_PREFIX, Table

Seen = TypeVar("Seen")

# Live samples are fused in blocks this long: shorter ones would cost more in calls than in arithmetic.
_LIVE_BLOCK_S = 0.015
# Each kernel call gives the GIL away, and by default waits 5 ms to get it back from a busy window.
_SWITCH_INTERVAL_S = 0.0005
_TRIM_PERIOD_S = 2.0


class FusionThread:
    """Any thread may call it. `wait_idle`, `catch_up` and `close` wait. Hold `changed` to join several calls.

    `watchers` are told the values that `change` has moved, on the thread that called it.
    """

    def __init__(self, history: History, parameters: Parameters, mailbox: Mailbox) -> None:
        self.parameters = parameters
        self.watchers: list[Callable[[dict[str, Value]], object]] = []
        self.changed = threading.Condition()
        self.run = FusionRun(history, parameters, math.inf, self._estimator_failed)
        self.running = self.idle = False  # It runs as soon as the first estimator can.
        self.uncompiled = AWAITED
        self._warm_up = WarmUp(self._stage_finished, self._stir)
        self.loaded_share: float | None = None  # Of a log that is being fused for the first time.
        self.history = history
        self.live_block_s = _LIVE_BLOCK_S  # One who calls `catch_up` may make it longer.
        self._hurried = False
        self._mailbox = mailbox
        self._thread = threading.Thread(target=self._work, name="fusion", daemon=True)
        self._orders: list[Callable[[], object]] = []
        self._closed = self._obeying = False
        self._trim_due_s = 0.0
        self._link: LinkReader | None = None
        self._meet: Callable[[LinkReader, str], None] | None = None
        self._loading: Iterator[float] | None = None

    @property
    def has_orders(self) -> bool:
        """While it has, the history may still be the last source's."""
        return bool(self._orders) or self._obeying

    @property
    def warm(self) -> bool:
        """Whether every estimator runs."""
        return self.running and not self.uncompiled

    def start(self) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._warm_up.start()
        self._thread.start()

    def close(self) -> None:
        """Finish the orders in hand."""
        with self.changed:
            self._closed = True
            self.changed.notify_all()
        if self.running:  # A compiler cannot be interrupted, and has nothing to lose.
            self._thread.join()
        self._warm_up.stop()

    def order(self, order: Callable[[], object]) -> None:
        with self.changed:
            self._orders.append(order)
            self._wake()

    def look(self, see: Callable[[FusionRun], Seen]) -> Future[Seen]:
        """Call `see` on this thread, with the source and the parameters of now, whatever is ordered next."""
        seen: Future[Seen] = Future()

        def obey(parameters: Parameters) -> None:
            try:
                self._retune(parameters)
                if self._loading is not None:
                    self._step()  # A log's first step stores its samples.
                seen.set_result(see(self.run))
            except Exception as error:
                seen.set_exception(error)

        self.order(partial(obey, self.parameters))
        return seen

    def retune(self, parameters: Parameters) -> None:
        """The newest request wins."""
        with self.changed:
            self.parameters = parameters
            self._wake()

    def change(self, changes: Mapping[str, object]) -> None:
        """Raises InputError. The history is fused again in the background."""
        with self.changed:
            before = self.parameters
            self.retune(before.replace(changes))
            moved = self.parameters.differences(before)
        for watcher in self.watchers if moved else ():
            watcher(moved)

    def wait_idle(self, timeout_s: float) -> bool:
        """Until the history has caught up with the samples and the parameters."""
        with self.changed:
            return self.changed.wait_for(lambda: self.idle, timeout_s)

    def catch_up(self, timeout_s: float) -> None:
        """Fuse what the link has brought, now. It waits for that, unless other work is in hand."""
        with self.changed:
            if self._link is not None and self.idle:
                self._hurried = True
                self._wake()
                self.wait_idle(timeout_s)

    def follow(self, link: LinkReader, history_s: float, meet: Callable[[LinkReader, str], None]) -> None:
        """`meet` is called on this thread with the device's name, as soon as that is known."""
        self.order(partial(self._begin, self.parameters, history_s, link, None))
        self.order(partial(setattr, self, "_meet", meet))

    def load(self, log: Log) -> None:
        self.loaded_share = 0.0
        self.order(partial(self._begin, self.parameters, math.inf, None, log))

    def clear(self) -> None:
        self.order(partial(self._begin, self.parameters, math.inf, None, None))

    def drain(self, link: LinkReader) -> None:
        """Fuse the last samples of a link that has been closed."""
        self.order(partial(self._drain, link))

    def show_field(self, name: str, read: Callable[[], Table]) -> None:
        """Bring one of a log's other fields into the history."""
        self.order(lambda: self.run.add_channel(EXTRA_PREFIX + name, read()))

    def reload_table(self) -> None:
        self.order(partial(self._retune, self.parameters))
        self.order(lambda: self.run.reload_table())

    def _wake(self) -> None:
        self.idle = False
        self.changed.notify_all()

    def _work(self) -> None:
        with self.changed:
            self.changed.wait_for(lambda: self._closed or self._may_run())
            if not self._may_run():
                return
            self.running, self.run.uncompiled = True, self.uncompiled
        while True:
            with self.changed:
                resting = not (self._has_news() or self.run.busy or self._loading is not None)
                self.idle = resting and self.warm
                if self._closed and not self._orders:
                    return
                if resting:
                    self.changed.notify_all()
                    wait_s = self.live_block_s if self._link else None
                    self.changed.wait_for(lambda: self._has_news() or self._closed, wait_s)
                # Orders come first, so that a link which ends keeps its own table and not the next one's.
                self._obeying, self._hurried = bool(self._orders), False
                tasks, self._orders = self._orders, []
                tasks += [partial(self._retune, self.parameters), self._poll, self._step]
            for task in tasks:
                self._attempt(task)
            self._obeying = False

    def _may_run(self) -> bool:
        """Loading from the cache is waited for, since that is quicker than fusing a log in stages."""
        return not self.uncompiled or (self._warm_up.compiling and DRAWING not in self.uncompiled)

    def _stir(self) -> None:
        with self.changed:
            self._wake()

    def _stage_finished(self, stage: str, error: Exception | None) -> None:
        if error:
            self._mailbox.post_failure("The fusion failed", error)
        with self.changed:
            if self.running:
                self._orders.append(partial(self._admit, stage))
            else:
                self.uncompiled -= {stage}
            self._wake()

    def _admit(self, name: str) -> None:
        if name in self.uncompiled:
            self.uncompiled -= {name}
            self.run.admit(name)

    def _attempt(self, task: Callable[[], object]) -> None:
        try:
            task()
        except Exception as error:
            self._mailbox.post_failure("The fusion failed", error)

    def _has_news(self) -> bool:
        return self._hurried or bool(self._orders) or self.parameters is not self.run.pipeline.parameters

    def _retune(self, parameters: Parameters) -> None:
        if parameters is not self.run.pipeline.parameters:
            self.run.retune(parameters)

    def _poll(self) -> None:
        if self._link is not None:
            batch = self._link.poll(0.0)
            self._mailbox.post("warning", *texts(self._link.take_notices()))
            if batch is not None:
                if self._meet and (device := self._link.device()):
                    meet, self._meet = self._meet, None
                    meet(self._link, device)
                    self._retune(self.parameters)
                self.run.feed(batch.samples, batch.until)
            if time.monotonic() >= self._trim_due_s:
                release_freed_memory()
                self._trim_due_s = time.monotonic() + _TRIM_PERIOD_S

    def _step(self) -> None:
        if self._loading is None:
            self.run.step()
            return
        loading, self._loading, share = self._loading, None, None
        try:
            share = next(loading, None)
        finally:
            self._loading, self.loaded_share = None if share is None else loading, share

    def _begin(
        self, parameters: Parameters, history_s: float, link: LinkReader | None, log: Log | None
    ) -> None:
        with self.history.lock:
            self.run = FusionRun(self.history, parameters, history_s, self._estimator_failed, self.uncompiled)
        self._link = link
        self._loading, self.loaded_share = (self.run.load(log.streams), 0.0) if log else (None, None)

    def _drain(self, link: LinkReader) -> None:
        self._link = None
        self.run.feed(link.flush().samples, math.inf)
        self._mailbox.post("warning", *texts(link.take_notices()))

    def _estimator_failed(self, estimator: Estimator, error: Exception) -> None:
        self._mailbox.post_failure(f"{estimator.title} failed and starts again", error)
