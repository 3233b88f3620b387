"""Checking a text input's axes: which way is up as it starts, and all of them once it has moved."""

from collections import deque

import numpy as np

from drivers.options import ReadOptions
from drivers.text.meaning import check_axes
from fusion.findings import Finding
from fusion.samples import Table, concatenate

_MOVING_RAD_S = 0.5
_MOTION_S = 5.0
_OPENING_S = 3.0
# The rest before the motion shows which way is up.
_ROWS_BEFORE = 2000
_MOST_ROWS = 20000


def first_motion(imu: Table) -> Table:
    """As many rows as a live check takes at most, from a little before the sensor first turns."""
    stride = max(1, len(imu) // _MOST_ROWS)
    moving = np.flatnonzero((np.abs(imu.values[::stride, :3]) > _MOVING_RAD_S).any(axis=1))
    start = max(0, min(int(moving[0]) * stride - _ROWS_BEFORE, len(imu) - _MOST_ROWS)) if len(moving) else 0
    return imu.rows(slice(start, start + _MOST_ROWS))


class AxesWatch:
    """The rows that are checked depend on the samples alone, not on how they came in blocks."""

    def __init__(self, options: ReadOptions) -> None:
        self.findings: list[Finding] = []
        self._options = options
        self._before: deque[Table] = deque()
        self._rows_before = 0
        self._motion: list[Table] = []
        self._rows = 0
        self._done = False
        self._opening: list[Table] | None = []

    def add(self, imu: Table) -> None:
        if self._done:
            return
        self._check_opening(imu)
        if not self._motion:
            moving = (np.abs(imu.values[:, :3]) > _MOVING_RAD_S).nonzero()[0]
            start = int(moving[0]) if len(moving) else len(imu)
            self._before.append(imu.rows(slice(start)))
            self._rows_before += start
            while self._rows_before - len(self._before[0]) >= _ROWS_BEFORE:
                self._rows_before -= len(self._before.popleft())
            imu = imu.rows(slice(start, None))
            if not len(imu):
                return
        self._motion.append(imu)
        self._rows += len(imu)
        start_s = self._motion[0].t[0]
        if imu.t[-1] > start_s + _MOTION_S or self._rows >= _MOST_ROWS:
            motion = concatenate(self._motion).between(start_s, start_s + _MOTION_S).rows(slice(_MOST_ROWS))
            rows = concatenate([concatenate(self._before).rows(slice(-_ROWS_BEFORE, None)), motion])
            self.findings = check_axes({"imu": rows}, self._options, live=True)
            self._before, self._motion, self._done = deque(), [], True

    def _check_opening(self, imu: Table) -> None:
        """A board may lie on the desk for long, and is drawn upside down all the while."""
        if self._opening is None or not len(imu):
            return
        self._opening.append(imu)
        start_s = self._opening[0].t[0]
        if imu.t[-1] > start_s + _OPENING_S or sum(map(len, self._opening)) >= _MOST_ROWS:
            rows = concatenate(self._opening).between(start_s, start_s + _OPENING_S).rows(slice(_MOST_ROWS))
            self.findings = check_axes({"imu": rows}, self._options, with_gyro=False, live=True)
            self._opening = None
