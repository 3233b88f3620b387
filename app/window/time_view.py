"""The stretch of time that every panel shows."""

from enum import Enum, auto

DEFAULT_WIDTH_S = 20.0
_NARROWEST_S = 1e-3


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
        self.mode = Mode.FOLLOWING if live else Mode.WHOLE
        self.start_s, self.end_s = 0.0, DEFAULT_WIDTH_S
        self.selection: tuple[float, float] | None = None
        self._following_width_s = DEFAULT_WIDTH_S
        self._span: tuple[float, float] | None = None

    @property
    def width_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def moment_s(self) -> float:
        """The time that read-outs, the vehicle and the offset table show: the last one in view."""
        return min(self.end_s, self._span[1]) if self._span else self.end_s

    def advance(self, span: tuple[float, float] | None) -> None:
        """Take in the first and last time that the history now holds."""
        self._span = span
        if span is None:
            return
        first_s, last_s = span
        if self.mode is Mode.WHOLE:
            self.start_s, self.end_s = first_s, max(last_s, first_s + _NARROWEST_S)
        elif self.mode is Mode.FOLLOWING:
            self.start_s = max(first_s, last_s - self._following_width_s)
            self.end_s = max(last_s, self.start_s + self._following_width_s)

    def set_mode(self, mode: Mode) -> None:
        self.mode = mode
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
        """Multiply the width by `factor`. A view that follows the link goes on following it."""
        held_s = self._span[1] - self._span[0] if self._span else 0.0
        width_s = min(max(self.width_s * factor, _NARROWEST_S), max(2 * held_s, 30 * DEFAULT_WIDTH_S))
        if self.mode is Mode.FOLLOWING:
            self._following_width_s = width_s
            self.advance(self._span)
        elif factor > 1 and width_s >= held_s and self._span and self.end_s >= self._span[1]:
            self.set_mode(Mode.WHOLE)
        else:
            about_s = (self.start_s + self.end_s) / 2 if about_s is None else about_s
            start_s = about_s - (about_s - self.start_s) * width_s / self.width_s
            self.show_range(start_s, start_s + width_s)
