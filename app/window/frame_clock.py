"""When the window draws a frame: at once for news, seldom for stillness, and never with a whole core."""

import time
from collections.abc import Callable

from PyQt6.QtCore import QObject, Qt, QTimer, pyqtSignal
from PyQt6.QtWidgets import QApplication

from app.kit.panel import Context
from app.session.time_view import Mode
from app.window.frame_reader import shown_version

STILL_PERIOD_S = 0.25

_FRAME_MS = 33
_SLOWEST_FRAME_MS = 200
_BUSIEST_SHARE = 0.6  # Of a core.
# A link is fused just before each frame, and otherwise this seldom: the calls cost more than the arithmetic.
_UNWATCHED_BLOCK_S = 0.15
_LONGEST_CATCH_UP_S = 0.012


class FrameClock(QObject):
    """`ticked` gives the seconds since the last tick, and `due` asks for a frame.

    While a link is only being followed, most frames are `scroll_due` instead: nobody reads text that fast.

    `other_news` gives a value whose change calls for a frame, beside the session's and the view's own.
    """

    ticked = pyqtSignal(float, arguments=["elapsed_s"])
    due = pyqtSignal(arguments=[])
    scroll_due = pyqtSignal(arguments=[])
    _fused_again = pyqtSignal(arguments=[])

    def __init__(self, context: Context, other_news: Callable[[], object], parent: QObject) -> None:
        QObject.__init__(self, parent)
        self.stirred = False  # Set it when the user may have done something to the window.
        self._session, self._view, self._other_news = context.session, context.view, other_news
        self._worked_s = time.thread_time()
        self._frame_cost_ms = 0.0
        self._ticked_s = self._drawn_s = time.monotonic()
        self._drawn_for: tuple[object, object] = (None, None)
        self._timer = QTimer(self)
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.setObjectName("frames")
        self._timer.timeout.connect(self._tick)
        self._timer.start(_FRAME_MS)
        self._fused_again.connect(self._show_result, Qt.ConnectionType.QueuedConnection)
        self._watcher = self._fused_again.emit
        self._session.history.watchers.append(self._watcher)
        self._block_s, self._session.fusion.live_block_s = (
            self._session.fusion.live_block_s,
            _UNWATCHED_BLOCK_S,
        )

    def stop(self) -> None:
        self._timer.stop()
        self._session.fusion.live_block_s = self._block_s
        with self._session.history.lock:
            if self._watcher in (watchers := self._session.history.watchers):
                watchers.remove(self._watcher)

    def _tick(self) -> None:
        if (interval_ms := round(self._interval_ms())) != self._timer.interval():
            self._timer.setInterval(interval_ms)
        before_s, self._ticked_s = self._ticked_s, time.monotonic()
        self.ticked.emit(self._ticked_s - before_s)
        self._session.poll()
        if self._view.mode is not Mode.PAUSED:
            self._session.fusion.catch_up(_LONGEST_CATCH_UP_S)
        before, self._drawn_for = self._drawn_for, self._news()
        scrolled, changed = (now != then for now, then in zip(self._drawn_for, before, strict=True))
        # A moving progress bar is no reason to take the interpreter from the work that it shows.
        stirred = self.stirred and self._session.wait_idle(0.0)
        overdue = self._ticked_s >= self._drawn_s + STILL_PERIOD_S
        if self._drawn_s == before_s and self._view.is_left_behind:
            stirred = self.stirred = False  # The last frame has only repainted the timeline and the status.
        if changed or overdue or (not self._watching and (scrolled or stirred)):
            self._drawn_s, self.stirred = self._ticked_s, False
            self.due.emit()
        elif scrolled:
            self.scroll_due.emit()

    @property
    def _watching(self) -> bool:
        following = (
            bool(self._session.source.is_live and self._view.span) and self._view.mode is not Mode.PAUSED
        )
        return following and QApplication.mouseButtons() == Qt.MouseButton.NoButton

    def _interval_ms(self) -> float:
        """Frames come less often where they are dear, which leaves the interpreter to the link and fusion."""
        before_s, self._worked_s = self._worked_s, time.thread_time()
        cost_ms = min(1e3 * (self._worked_s - before_s), _SLOWEST_FRAME_MS * _BUSIEST_SHARE)
        self._frame_cost_ms += 0.2 * (cost_ms - self._frame_cost_ms)
        return max(_FRAME_MS, self._frame_cost_ms / _BUSIEST_SHARE)

    def _news(self) -> tuple[object, object]:
        """What scrolling changes, and the rest."""
        session, view = self._session, self._view
        return (
            (shown_version(session.history, view), view.start_s, view.end_s),
            (
                (session.source.number, session.parameters, session.source.markers, session.comparison.state),
                (view.mode, view.cursor_s, view.selection, self._other_news()),
            ),
        )

    def _show_result(self) -> None:
        if self._timer.isActive():
            self.due.emit()
