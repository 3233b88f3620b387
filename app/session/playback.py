"""The replay clock. The history is fused already, so playing only moves the cursor. No Qt in here."""

import math

from app.session.history import History, Track
from app.session.time_view import Mode, TimeView

SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 25.0, 50.0, 100.0)


def pacing_track(history: History) -> Track | None:
    """The IMU's samples, or else the most numerous ones. Hold the history's lock."""
    ends = history.ends()
    return history.track("imu" if "imu" in ends else max(ends, key=ends.__getitem__, default=""))


class Playback:
    def __init__(self, view: TimeView, history: History) -> None:
        self.speed = 1.0
        self.looping = False
        self.playing = False
        self._view = view
        self._history = history

    @property
    def running(self) -> bool:
        """Whether the cursor moves by itself: by this clock, or with a link's newest sample."""
        view = self._view
        if view.cursor_s is None:
            return view.live and view.mode is not Mode.PAUSED
        return self.playing

    def toggle(self) -> None:
        view = self._view
        if self.running:
            self.playing = False
            if view.cursor_s is None:
                view.set_mode(Mode.PAUSED)
        elif view.live and view.cursor_s is None and not self.looping:
            view.set_mode(Mode.FOLLOWING)
        elif view.span:
            first_s, last_s = self._bounds(view.span)
            if view.cursor_s is None and not (self.looping and view.selection):
                view.seek(view.start_s)
            else:
                view.seek(view.moment_s if first_s <= view.moment_s < last_s else first_s)
            self.playing = True

    def advance(self, elapsed_s: float) -> None:
        """Let this much of the user's time pass."""
        view = self._view
        self.playing &= view.cursor_s is not None
        if not self.playing or view.span is None:
            return
        first_s, last_s = self._bounds(view.span)
        t = view.moment_s + elapsed_s * self.speed
        if self.looping and last_s > first_s:
            inside = first_s <= view.moment_s <= last_s
            t = first_s + (t - first_s) % (last_s - first_s) if inside else first_s
        elif t >= last_s:
            self.playing = False
            if view.live:
                view.set_mode(Mode.FOLLOWING)
                return
        # A user who has panned away from the cursor is left in peace.
        view.seek(t, reveal=view.start_s <= view.moment_s <= view.end_s)

    def step(self, direction: int) -> None:
        """Pause on the next sample (1), or on the one before (-1)."""
        self.playing = False
        t = self._view.moment_s
        with self._history.lock:
            if (track := pacing_track(self._history)) is None:
                return
            times = track.t.rows
            row = times.searchsorted(t, "right") if direction > 0 else times.searchsorted(t) - 1
            self._view.seek(float(times[row]) if 0 <= row < len(times) else t)

    def skip(self, seconds: float) -> None:
        self._view.seek(self._view.moment_s + seconds)

    def go_to_nearest(self, times: list[float], direction: int) -> None:
        """Go to the first of these times that lies ahead (1) or behind (-1)."""
        now_s = self._view.moment_s
        if beyond := [t for t in map(self._view.clamp, times) if (t - now_s) * direction > 0]:
            self._view.seek(min(beyond, key=lambda t: abs(t - now_s)))

    def change_speed(self, notches: int) -> None:
        nearest = min(range(len(SPEEDS)), key=lambda index: abs(math.log(SPEEDS[index] / self.speed)))
        self.speed = SPEEDS[min(max(nearest + notches, 0), len(SPEEDS) - 1)]

    def _bounds(self, span: tuple[float, float]) -> tuple[float, float]:
        return self._view.selection if self.looping and self._view.selection else span
