"""What the timeline knows of the whole history: one curve, the gaps, and the last attitude."""

import numpy as np

from app.session.history import History, Track
from app.session.playback import pacing_track
from fusion.gaps import TimeSteps
from fusion.samples import Array

_SIGNAL_CHOICES = ("gyro_y", "gyro_x", "gyro_z", "accel_z")  # Measured, so a slider leaves them alone.
_PIXELS_FOR_LAST_ATTITUDE = 256


class Overview:
    def __init__(self, history: History) -> None:
        self.span: tuple[float, float] | None = None
        self.label = ""
        self.x: Array = np.empty(0)
        self.y: Array = np.empty(0)
        self.gaps: Array = np.empty((0, 2))  # Rows of the last time before, and the first after.
        self._history = history
        self._read_for: object = None
        self._track: Track | None = None
        self._steps, self._scanned = TimeSteps(), 0

    def update(self, pixels: int) -> bool:
        """Catch up with the history. False if nothing has changed."""
        history = self._history
        with history.lock:
            signals, span = history.signals(), history.span()
            name = next((name for name in (*_SIGNAL_CHOICES, *signals) if name in signals), "")
            occasion = (name, history.revision(name), span, pixels)
            if occasion == self._read_for:
                return False
            self._read_for = occasion
            self.span = span if span and span[1] > span[0] else None
            self.label = signals[name].label if name else ""
            self.x, self.y = history.envelope(name, *(span or (0.0, 0.0)), pixels)
            self._find_gaps(pacing_track(history))
        return True

    def _find_gaps(self, track: Track | None) -> None:
        if track is not self._track:
            self._track, self._steps, self._scanned, self.gaps = track, TimeSteps(), 0, np.empty((0, 2))
        if track is None or len(times := track.t.rows) < 2:
            return
        first = max(self._scanned - track.t.first, 0)
        rows = first + np.flatnonzero(self._steps.gaps(times[first:]))
        rows = rows[rows > 0]
        kept = self.gaps[self.gaps[:, 1] > times[0]]
        self.gaps = np.concatenate([kept, np.column_stack([times[rows - 1], times[rows]])])
        self._scanned = track.t.end


def last_attitude_s(history: History, span: tuple[float, float]) -> float:
    """The last time with a vehicle to show. A log's slower streams often outlast its IMU."""
    for name in ("pitch_deg", *_SIGNAL_CHOICES):
        x, y = history.envelope(name, *span, _PIXELS_FOR_LAST_ATTITUDE)
        if len(known := x[np.isfinite(y)]):
            return float(known[-1])
    return span[1]
