"""Taking from the session, once a frame, what every panel needs."""

from dataclasses import replace

from app.kit.panel import Frame
from app.session.alerts import stream_alerts
from app.session.history import History
from app.session.session import Session
from app.session.time_view import TimeView
from app.window.timeline.overview import last_attitude_s
from fusion.pipeline.pipeline import as_remarks

_COMPILING = "Still being compiled, which only the first start needs."


def shown_version(history: History, view: TimeView) -> int:
    """Differs whenever the data that the view shows may."""
    return -history.rewrites if view.is_left_behind else history.version


class FrameReader:
    def __init__(self, session: Session, view: TimeView) -> None:
        self._session, self._view = session, view
        self._rest_for: int | None = None
        self._last: Frame | None = None

    def restart(self) -> None:
        """For another source."""
        self._view.reset(self._session.source.is_live)
        self._rest_for = None

    def read(self) -> Frame:
        """Also moves the view on with the data."""
        session, view = self._session, self._view
        # First, so that data which arrive meanwhile cause a redraw.
        version = shown_version(session.history, view)
        span = session.history.span()
        run = session.fusion.run
        view.advance(span)
        if span and not session.source.is_live and view.cursor_s is None and version != self._rest_for:
            self._rest_for, view.rest_s = version, last_attitude_s(session.history, span)
        self._last = Frame(
            version,
            view.start_s,
            view.end_s,
            view.moment_s,
            view.selection,
            session.history.signals(),
            session.parameters,
            dict.fromkeys(session.fusion.uncompiled, _COMPILING) | run.pipeline.reasons(run.columns),
            as_remarks(run.pipeline.findings(run.columns, whole=not session.source.is_live)),
            stream_alerts(session, view.start_s, view.end_s),
            session.source.markers,
            waiting="" if span else self._why_empty(),
            modes=session.source.modes,
            compared=session.comparison.state,
        )
        return self._last

    def scrolled(self) -> Frame | None:
        """The last frame, moved on to the newest sample."""
        view = self._view
        view.advance(self._session.history.span())
        return self._last and replace(
            self._last, start_s=view.start_s, end_s=view.end_s, moment_s=view.moment_s
        )

    def _why_empty(self) -> str:
        status = self._session.status
        if status.phase in ("compiling", "loading"):
            return status.text
        if self._session.source.is_live:
            return "No samples yet. Panels > Console shows what arrives."
        return "Nothing is open. Connect a link, or open a log or a demo."
