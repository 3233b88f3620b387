"""Running the window from the command line."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PyQt6.QtCore import QBuffer, QEvent, QObject, QTimer, QtMsgType, qInstallMessageHandler
from PyQt6.QtWidgets import QApplication

from app.kit.messages import MessageLog
from app.panels.base.analysis_panel import AnalysisPanel
from app.session.session import Session
from app.session.system import ending_signals_handled
from app.window.main_window import MainWindow
from app.window.view_menus import user_layouts
from fusion.errors import InputError
from layouts.document import LayoutError
from recordings.files import atomic_write

_LONGEST_ANALYSIS_S = 20.0  # How long a screenshot waits for spectra and scores.


def run_window(
    session: Session,
    layout: str | None,
    quit_after_s: float | None,
    screenshot: Path | None,
) -> int:
    """Show the window until it is closed, close the session, and give the exit status. Raises InputError.

    If the session's first log cannot be read, the window closes and the cause is raised.
    """
    try:
        _check_layout(layout)
        application = make_application()
        window = MainWindow(session, layout)
        ending = _Ending(window, quit_after_s, screenshot)
        with _faults_shown(window.messages), ending_signals_handled(ending.request):
            window.show()
            application.processEvents()
            session.start()
            application.exec()
            session.close()  # Here, so that a second Ctrl+C cannot stop us restoring the vehicle's rates.
        if ending.failure:
            raise ending.failure
        return 0
    finally:
        session.close()


def _check_layout(layout: str | None) -> None:
    if layout is not None:
        try:
            user_layouts().require(layout)
        except LayoutError as error:
            raise InputError(str(error)) from error


def make_application() -> QApplication:
    qInstallMessageHandler(_print_qt_message)
    existing: QObject | None = QApplication.instance()
    application = existing if isinstance(existing, QApplication) else QApplication(["gyrodeck"])
    application.setApplicationName("Gyrodeck")
    application.setStyle("Fusion")  # The one style that obeys a palette on every platform.
    return application


def _print_qt_message(kind: QtMsgType, _context: object, text: str | None) -> None:
    if kind == QtMsgType.QtFatalMsg:  # Qt aborts as soon as this returns, so leave first.
        print(f"gyrodeck: Qt cannot go on: {text}", file=sys.stderr, flush=True)
        os._exit(2)
    if text and "propagateSizeHints" not in text:  # The off-screen platform says this at every resize.
        print(text, file=sys.stderr)


class _Ending(QObject):
    """Closes the window when time is up or a signal came, and photographs it however it is closed."""

    def __init__(
        self,
        window: MainWindow,
        quit_after_s: float | None,
        screenshot: Path | None,
    ) -> None:
        super().__init__()
        self.failure: Exception | None = None
        self._window = window
        self._quit_after_s = quit_after_s
        self._screenshot = screenshot
        self._deadline_s: float | None = None
        QObject.installEventFilter(window, self)
        timer = QTimer(window)
        timer.timeout.connect(self._check)
        timer.start(100)

    def request(self) -> None:
        """Safe in a signal handler, which can run in the middle of a redraw."""
        self._deadline_s = 0.0

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event and event.type() == QEvent.Type.Close:
            path, self._screenshot = self._screenshot, None
            if path:
                try:
                    save_screenshot(self._window, path)
                except InputError as error:
                    self.failure = error
            QTimer.singleShot(0, QApplication.exit)  # Ends a file dialog's own event loop too.
        return False

    def _check(self) -> None:
        if failure := self._window.session.source.failure:
            self.failure, self._screenshot, self._deadline_s = failure, None, 0.0
        session = self._window.session
        busy = session.status.phase in ("compiling", "loading") or session.comparison.busy
        if self._deadline_s is None and self._quit_after_s is not None and not busy:
            self._deadline_s = time.monotonic() + self._quit_after_s
        if self._deadline_s is not None and time.monotonic() >= self._deadline_s:
            if modal := QApplication.activeModalWidget():
                modal.close()
            else:
                self._window.close()


def save_screenshot(window: MainWindow, path: Path) -> None:
    """Write the window as a PNG. Raises InputError."""
    # A panel built by one pass is laid out by the next, and drawn at its size by the last.
    for _ in range(3):
        window.refresh(force=True)
        QApplication.sendPostedEvents(None, QEvent.Type.LayoutRequest)
    deadline_s = time.monotonic() + (0.0 if window.session.source.is_live else _LONGEST_ANALYSIS_S)
    while time.monotonic() < deadline_s and any(each.busy for each in window.findChildren(AnalysisPanel)):
        time.sleep(0.025)
        window.refresh(force=True)
    image = QBuffer()
    if not window.grab().save(image, "PNG"):
        raise InputError(f"Cannot write {path}: Qt could not encode the image.")
    with atomic_write(path) as stream:
        stream.write(image.data().data())


@contextmanager
def _faults_shown(messages: MessageLog) -> Iterator[None]:
    """Without a hook of our own, PyQt aborts the process on an exception in a slot."""
    previous = sys.excepthook
    sys.excepthook = lambda _kind, error, _traceback: messages.add_fault("the window", error)
    try:
        yield
    finally:
        sys.excepthook = previous
