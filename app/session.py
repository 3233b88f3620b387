"""The window's model: the source, the fusion thread and the history. No Qt in here."""

import logging
import math
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import recordings
from app.fusion_run import FusionRun
from app.history import History
from app.link_reader import LinkReader
from app.offset_tables import OffsetTable, kept_table_path, table_at
from app.warm_up import warm_up
from drivers.health import LinkHealth
from drivers.link import LinkSettings
from drivers.options import ReadOptions
from drivers.playback import SimulatedTransport
from drivers.protocols import make_encoder
from drivers.vehicles import simulate
from fusion.errors import InputError
from fusion.estimator import Estimator
from fusion.log import Log
from fusion.parameters import Parameters
from recordings.files import make_folder, set_aside
from recordings.summary import summarize

DEFAULT_HISTORY_S = 600.0

# Live samples are fused in blocks this long: shorter ones would cost more in calls than in arithmetic.
_LIVE_BLOCK_S = 0.015
# Each kernel call gives the GIL away, and by default waits 5 ms to get it back from a busy window.
_SWITCH_INTERVAL_S = 0.0005

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Status:
    phase: Literal["compiling", "idle", "loading", "ready"]
    text: str = ""
    progress: float | None = None


@dataclass(frozen=True)
class Message:
    level: Literal["info", "warning", "error"]
    text: str


class _CancelledError(Exception):
    pass


class Session:
    """Call its methods from one thread, the GUI's. None of them waits for the fusion."""

    def __init__(
        self,
        parameters: Parameters | None = None,
        profile: Path | None = None,
        options: ReadOptions | None = None,
        history_s: float = DEFAULT_HISTORY_S,
    ) -> None:
        self.parameters = parameters or Parameters()
        self.profile = profile
        self.read_options = options or ReadOptions()
        self.history = History()
        self.title = ""
        self.log_summary: dict[str, Any] | None = None
        self._history_s = history_s
        self._starting_table = OffsetTable.from_parameters(self.parameters)
        self._kept_table: Path | None = None
        self._link: LinkReader | None = None
        self._messages: deque[Message] = deque(maxlen=1000)
        self._failures: set[str] = set()
        self._reading: object | None = None  # Stands for the one log being read; any other is cancelled.
        self._reading_status: Status | None = None

        self._thread = threading.Thread(target=self._work, name="fusion", daemon=True)
        self._changed = threading.Condition()
        self._orders: deque[Callable[[], None]] = deque()
        self._warm = self._idle = self._closed = False
        # These belong to the fusion thread.
        self._run = FusionRun(self.history, self.parameters, math.inf, self._estimator_failed)
        self._polled: LinkReader | None = None
        self._loading: Iterator[float] | None = None
        self._loaded_share = 0.0

    def start(self) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._thread.start()

    def close(self) -> None:
        self._leave_source()
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        if self._warm:  # A compiler cannot be interrupted, and has nothing to lose.
            self._thread.join()

    @property
    def is_live(self) -> bool:
        return self._link is not None

    @property
    def status(self) -> Status:
        if not self._warm:
            return Status("compiling", "Preparing the estimators. The first run has to compile them.")
        if (reading := self._reading_status) is not None and self._reading is not None:
            return reading
        if self._loading is not None:
            return Status("loading", f"Fusing {self.title}", self._loaded_share)
        if not self.title:
            return Status("idle")
        return (
            Status("ready", "Fusing the history again", self._run.progress)
            if self._run.busy
            else Status("ready")
        )

    def open_demo(self, scenario: str) -> None:
        transport = SimulatedTransport(simulate(scenario), make_encoder("text"))
        link = LinkReader(LinkSettings(f"demo {scenario}"), ReadOptions(), transport)
        # Only the flapper shows a table that improves; a loop would leave the next run a false one.
        self._go_live(link, f"Demo: {scenario}", owner="demo-flapper" if scenario == "flapper" else None)
        self._order(
            link.start
        )  # The vehicle waits for the estimators, so that its flight is seen from the start.

    def open_link(self, settings: LinkSettings, options: ReadOptions | None = None) -> None:
        """Raises InputError, and then leaves the present source as it is."""
        if self._link is not None and self._link.settings.address == settings.address:
            self._leave_source()  # We would find our own port in use.
        link = LinkReader(settings, options or self.read_options)
        self.read_options = options or self.read_options
        self._go_live(
            link, settings.address, owner=str(self.profile.resolve()) if self.profile else "default"
        )
        link.start()

    def open_log(self, path: Path, options: ReadOptions | None = None) -> None:
        """Reads in the background. The present source goes on until the log has been read."""
        ticket = self._reading = object()
        self._reading_status = Status("loading", f"Reading {Path(path).name}", 0.0)
        arguments = (ticket, Path(path), options or self.read_options)
        threading.Thread(target=self._read_log, args=arguments, name="log reader", daemon=True).start()

    def show_log(self, log: Log, title: str) -> None:
        """Take a log that has been read already."""
        with self._changed:
            self._leave_source()
            self._use_table(self._starting_table)
            self.title, self.log_summary = title, summarize(log)
            self._messages.extend(Message("warning", text) for text in log.warnings)
            self._order(partial(self._begin, self.parameters, None, log))

    def cancel_loading(self) -> None:
        with self._changed:
            self._reading = None
            self._changed.notify_all()

    def close_source(self) -> None:
        """Stop the link or the reading. What has been seen stays in the history."""
        self._leave_source()

    def set_parameters(self, changes: Mapping[str, object]) -> None:
        """Raises InputError. The history is fused again in the background, and the newest request wins."""
        with self._changed:
            self.parameters = self.parameters.replace(changes)
            self._idle = False
            self._changed.notify_all()

    def wait_idle(self, timeout_s: float) -> bool:
        """Wait until the history has caught up with the source and the parameters."""
        with self._changed:
            return self._changed.wait_for(lambda: self._idle and self._reading is None, timeout_s)

    def take_messages(self) -> list[Message]:
        return [self._messages.popleft() for _ in range(len(self._messages))]

    def link_health(self) -> LinkHealth | None:
        return self._link.health() if self._link is not None else None

    def reasons(self) -> dict[str, str]:
        """Why each estimator that cannot run cannot, by its name."""
        return self._run.pipeline.reasons(self._run.columns)

    def remarks(self) -> dict[str, str]:
        """What each running estimator assumes, or why it is paused."""
        return self._run.pipeline.remarks(self._run.columns, whole=not self.is_live)

    def offset_table(self, at_s: float | None = None) -> OffsetTable:
        if not self._warm:
            return OffsetTable.from_parameters(self.parameters)
        return table_at(self._run, self.history, at_s)

    def freeze_offsets(self, frozen: bool) -> None:
        """Freezing keeps the table as it stands now, and shows the whole history with it."""
        self._use_table(self.offset_table(), {"offsets.frozen": frozen})

    def reset_offsets(self) -> None:
        self._use_table(OffsetTable())

    def save_offsets(self, path: Path) -> None:
        self.offset_table().save(Path(path))

    def load_offsets(self, path: Path) -> None:
        self._use_table(OffsetTable.load(Path(path)))

    def _use_table(self, table: OffsetTable, changes: Mapping[str, object] | None = None) -> None:
        with self._changed:
            self.set_parameters({**table.as_parameters(), **(changes or {})})
            if self.is_live:
                self._order(partial(self._reload_table, self.parameters))

    def _go_live(self, link: LinkReader, title: str, owner: str | None) -> None:
        with self._changed:
            self._leave_source()
            self._kept_table = kept_table_path(owner, self._starting_table) if owner else None
            self._use_table(self._carried_table(self._kept_table))
            self._link, self.title, self.log_summary = link, title, None
            self._order(partial(self._begin, self.parameters, link, None))

    def _carried_table(self, path: Path | None) -> OffsetTable:
        if (
            path
            and path.exists()
            and not (self.parameters["offsets.frozen"] and any(self._starting_table.offsets_deg_s))
        ):
            try:
                return OffsetTable.load(path)
            except InputError as error:
                self._messages.append(
                    Message("warning", f"{error} {set_aside(path)} The table starts afresh.")
                )
        return self._starting_table

    def _leave_source(self) -> None:
        self._reading = None
        link, self._link = self._link, None
        if link is not None:
            link.close()
            self._order(partial(self._end, link, self._kept_table))

    def _read_log(self, ticket: object, path: Path, options: ReadOptions) -> None:
        def report(share: float) -> None:
            if self._reading is not ticket:
                raise _CancelledError
            self._reading_status = Status("loading", f"Reading {path.name}", share)

        try:
            log = recordings.read(path, options, progress=report)
            with self._changed:
                if self._reading is ticket:
                    self.show_log(log, path.name)
        except _CancelledError:
            pass
        except Exception as error:
            self._report(f"{path.name} could not be read", error)
        with self._changed:
            if self._reading is ticket:
                self.cancel_loading()

    def _order(self, order: Callable[[], None]) -> None:
        with self._changed:
            self._orders.append(order)
            self._idle = False
            self._changed.notify_all()

    def _work(self) -> None:
        try:
            warm_up()
        except Exception as error:
            self._report("The estimators could not be prepared", error)
        self._warm = True
        while True:
            with self._changed:
                self._idle = not (self._has_news() or self._run.busy or self._loading is not None)
                if self._closed and not self._orders:
                    return
                if self._idle:
                    self._changed.notify_all()
                    wait_s = _LIVE_BLOCK_S if self._polled else None
                    self._changed.wait_for(lambda: self._has_news() or self._closed, wait_s)
                # Orders come first, so that a link which ends keeps its own table and not the next one's.
                tasks = list(self._orders)
                tasks += [partial(self._retune, self.parameters), self._step]
                self._orders.clear()
            for task in tasks:
                try:
                    task()
                except Exception as error:
                    self._report("The fusion failed", error)

    def _has_news(self) -> bool:
        return bool(self._orders) or self.parameters is not self._run.pipeline.parameters

    def _retune(self, parameters: Parameters) -> None:
        if parameters is not self._run.pipeline.parameters:
            self._run.retune(parameters)

    def _reload_table(self, parameters: Parameters) -> None:
        self._retune(parameters)
        self._run.reload_table()

    def _step(self) -> None:
        if self._polled is not None:
            batch = self._polled.poll(0.0)
            self._messages.extend(Message("warning", text) for text in self._polled.take_notices())
            if batch is not None:
                self._run.feed(batch.samples, batch.until)
        if self._loading is None:
            self._run.step()
        elif (share := next(self._loading, None)) is None:
            self._loading = None
        else:
            self._loaded_share = share

    def _begin(self, parameters: Parameters, link: LinkReader | None, log: Log | None) -> None:
        self._failures.clear()
        history_s = self._history_s if link else math.inf
        with self.history.lock:
            self._run = FusionRun(self.history, parameters, history_s, self._estimator_failed)
        self._polled, self._loaded_share = link, 0.0
        self._loading = self._run.load(log.streams) if log is not None else None

    def _end(self, link: LinkReader, kept_table: Path | None) -> None:
        self._polled = None
        self._run.feed(link.flush().samples, math.inf)
        table = table_at(self._run, self.history, None)
        if kept_table is not None and (
            any(table.learned_s) or any(table.offsets_deg_s) or kept_table.exists()
        ):
            make_folder(kept_table.parent)
            table.save(kept_table)

    def _estimator_failed(self, estimator: Estimator, error: Exception) -> None:
        self._report(f"{estimator.title} failed and starts again", error)

    def _report(self, what: str, error: Exception) -> None:
        if isinstance(error, InputError):
            self._messages.append(Message("error", str(error)))
        elif what not in self._failures:  # A fault on every block would bury all else.
            self._failures.add(what)
            _logger.error(what, exc_info=error)
            self._messages.append(Message("error", f"{what}: {type(error).__name__}: {error}"))
