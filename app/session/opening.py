"""A session that starts with the log named on the command line, and reads it once the window is up."""

import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import recordings
from app.session.session import Session, Status
from drivers.options import ReadOptions
from fusion.log import Log
from fusion.pipeline.parameters import Parameters


class _CancelledError(Exception):
    pass


class OpeningSession(Session):
    """`failure` is why that log could not be read. Unlike a later log's, it ends the run."""

    failure: Exception | None = None
    _first: Path | None = None
    _first_share = 0.0
    _first_reader: threading.Thread | None = None

    def open_at_start(self, path: Path, options: ReadOptions, accept: Callable[[Log], Parameters]) -> None:
        """`accept` is called on the reading thread, and gives the parameters to fuse with."""
        self._first = path
        self._first_reader = threading.Thread(
            target=self._read_first, args=(path, options, accept), name="log reader", daemon=True
        )

    def start(self) -> None:
        super().start()
        if self._first_reader:
            self._first_reader.start()

    @property
    def status(self) -> Status:
        with self._fusion.changed:  # Or there would be a moment of neither reading nor fusing.
            first, status = self._first, super().status
        if first is None or status.phase == "compiling":
            return status
        return Status("loading", f"Reading {first.name}", self._first_share)

    def open_log(self, path: Path, options: ReadOptions | None = None) -> None:
        self._first = None
        super().open_log(path, options)

    def cancel_loading(self) -> None:
        self._first = None
        super().cancel_loading()

    def close_source(self) -> None:
        self._first = None
        super().close_source()

    def _report(self, share: float) -> None:
        if self._first is None:
            raise _CancelledError
        self._first_share = share

    def _read_first(self, path: Path, options: ReadOptions, accept: Callable[[Log], Parameters]) -> None:
        try:
            with suppress(_CancelledError):
                log = recordings.read(path, options, progress=self._report)
                parameters = accept(log)
                with self._fusion.changed:
                    if self._first is not None:
                        self.show_log(log, path, options, parameters)
        except Exception as error:
            if self._first is not None:
                self.failure = error
