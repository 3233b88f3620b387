"""What the timeline knows of the whole history: one curve, the gaps, and the last attitude."""

import numpy as np

from app.session.history import History, Track
from app.session.playback import pacing_track
from fusion.samples import Array

_SIGNAL_CHOICES = ("gyro_y", "gyro_x", "gyro_z", "accel_z")  # Measured, so a slider leaves them alone.
_SHORTEST_GAP_S = 0.1
_GAP_IN_PERIODS = 6.0
_ROWS_FOR_PERIOD = 1000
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
        self._scanned_s = -np.inf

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
            self._track, self._scanned_s, self.gaps = track, -np.inf, np.empty((0, 2))
        if track is None or len(times := track.t.rows) < 2:
            return
        period_s = float(np.median(np.diff(times[-_ROWS_FOR_PERIOD:])))
        fresh = times[times.searchsorted(self._scanned_s) :]
        rows = np.flatnonzero(np.diff(fresh) > max(_SHORTEST_GAP_S, _GAP_IN_PERIODS * period_s))
        kept = self.gaps[self.gaps[:, 1] > times[0]]
        self.gaps = np.concatenate([kept, np.column_stack([fresh[rows], fresh[rows + 1]])])
        self._scanned_s = float(times[-1])


def last_attitude_s(history: History, span: tuple[float, float]) -> float:
    """The last time with a vehicle to show. A log's slower streams often outlast its IMU."""
    for name in ("pitch_deg", *_SIGNAL_CHOICES):
        x, y = history.envelope(name, *span, _PIXELS_FOR_LAST_ATTITUDE)
        if len(known := x[np.isfinite(y)]):
            return float(known[-1])
    return span[1]
