"""The stretch of time that every panel shows, with its cursor and its selection."""

import math
from enum import Enum, auto

DEFAULT_WIDTH_S = 20.0
ZOOM_PER_NOTCH = 0.8
_NARROWEST_S = 1e-3
_SLOWEST_STREAM_S = 1.0
_LEAD = 0.1  # The share of the view that stays behind a cursor which has just turned the page.


class Mode(Enum):
    FOLLOWING = auto()
    WHOLE = auto()
    PAUSED = auto()


class TimeView:
    """One range for all plots. It follows the newest sample, shows everything, or stands still."""

    def __init__(self) -> None:
        self.reset(live=True)

    def reset(self, live: bool) -> None:
        """Start afresh, for a new source."""
        self.live = live
        self.cursor_s: float | None = None  # None until it is placed.
        self.rest_s = math.inf  # The latest time at which a cursor that has not been placed rests.
        self.mode = Mode.FOLLOWING if live else Mode.WHOLE
        self.start_s, self.end_s = 0.0, DEFAULT_WIDTH_S
        self.selection: tuple[float, float] | None = None
        self._following_width_s = DEFAULT_WIDTH_S
        self._span: tuple[float, float] | None = None

    @property
    def width_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def span(self) -> tuple[float, float] | None:
        return self._span

    @property
    def moment_s(self) -> float:
        """The time that read-outs, the vehicle and the offset table show: the cursor, or the last in view."""
        if self.cursor_s is not None:
            return self.clamp(self.cursor_s)
        return self.clamp(min(self.end_s, self.rest_s) if self.rest_s >= self.start_s else self.end_s)

    @property
    def shows_cursor(self) -> bool:
        """A link's cursor rides on the newest sample until it is placed, and a line there would be noise."""
        return self._span is not None and (self.cursor_s is not None or not self.live)

    @property
    def is_left_behind(self) -> bool:
        """Whether it is paused so far back on a link that new samples change nothing that it shows."""
        latest_s = max(self.end_s, self.moment_s, *(self.selection or ()))
        return self.live and self._span is not None and latest_s < self._span[1] - _SLOWEST_STREAM_S

    def clamp(self, t: float) -> float:
        """The nearest time that the history holds."""
        return min(max(t, self._span[0]), self._span[1]) if self._span else t

    def seek(self, t: float, reveal: bool = True) -> None:
        """Place the cursor. The view turns a page to keep it in sight, so curves are seldom redrawn."""
        if self._span is None:
            return
        before_s, t = self.moment_s, self.clamp(t)
        self.cursor_s = t
        if self.mode is Mode.FOLLOWING:
            self.mode = Mode.PAUSED
        if reveal and not self.start_s <= t <= self.end_s:
            width_s, (first_s, last_s) = self.width_s, self._span
            near = abs(t - before_s) < width_s
            behind = (_LEAD if t > before_s else 1 - _LEAD) if near else 0.5
            self.start_s = max(min(t - behind * width_s, last_s - width_s), first_s)
            self.end_s = max(self.start_s + width_s, t)

    def select(self, one_s: float, other_s: float) -> None:
        """Select what the history holds between two times, given in either order."""
        start_s, end_s = sorted((self.clamp(one_s), self.clamp(other_s)))
        self.selection = (start_s, end_s) if self._span and end_s > start_s else None

    def advance(self, span: tuple[float, float] | None) -> None:
        """Take in the first and last time that the history now holds."""
        self._span = span
        if span is None:
            return
        first_s, last_s = span
        if self.selection and self.live:  # A link's history forgets.
            self.select(*self.selection)
        if self.mode is Mode.WHOLE:
            self.start_s, self.end_s = first_s, max(last_s, first_s + _NARROWEST_S)
        elif self.mode is Mode.FOLLOWING:
            self.start_s = max(first_s, last_s - self._following_width_s)
            self.end_s = max(last_s, self.start_s + self._following_width_s)

    def set_mode(self, mode: Mode) -> None:
        self.mode = mode
        if mode is Mode.FOLLOWING:
            self.cursor_s = None
        self.advance(self._span)

    def show_range(self, start_s: float, end_s: float) -> None:
        """Pause on this range, moved if need be so that its middle stays on the data."""
        self.mode = Mode.PAUSED
        middle_s, half_s = (start_s + end_s) / 2, max(end_s - start_s, _NARROWEST_S) / 2
        if self._span:
            middle_s = min(max(middle_s, self._span[0]), self._span[1])
        self.start_s, self.end_s = middle_s - half_s, middle_s + half_s

    def pan(self, seconds: float) -> None:
        self.show_range(self.start_s + seconds, self.end_s + seconds)

    def zoom(self, factor: float, about_s: float | None = None) -> None:
        """Multiply the width by `factor`, by default about the cursor. A following view goes on following."""
        held_s = self._span[1] - self._span[0] if self._span else 0.0
        width_s = min(max(self.width_s * factor, _NARROWEST_S), max(2 * held_s, 30 * DEFAULT_WIDTH_S))
        if self.mode is Mode.FOLLOWING:
            self._following_width_s = width_s
            self.advance(self._span)
        elif factor > 1 and width_s >= held_s and self._span and self.end_s >= self._span[1]:
            self.set_mode(Mode.WHOLE)
        else:
            if about_s is None:
                in_sight = self.cursor_s is not None and self.start_s <= self.moment_s <= self.end_s
                about_s = self.moment_s if in_sight else (self.start_s + self.end_s) / 2
            start_s = about_s - (about_s - self.start_s) * width_s / self.width_s
            self.show_range(start_s, start_s + width_s)
