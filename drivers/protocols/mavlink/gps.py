"""The GPS's own velocity, which MAVLink carries only as a speed, a course and a height."""

import numpy as np

from drivers.autopilot.filter_status import FIX_3D
from drivers.protocols.mavlink.definitions import Id
from drivers.protocols.mavlink.measurements import Measurements
from drivers.protocols.mavlink.messages import Messages
from fusion.samples import Array

_UNKNOWN = 65535
_LONGEST_STEP_S = 2.5


class GpsVelocity:
    def __init__(self) -> None:
        self._time_s = self._height = np.nan

    def add_to(self, measurements: Measurements, messages: Messages, times: Array) -> Measurements:
        rows, fixes = messages.records(Id.GPS_RAW_INT)
        good = (fixes["fix_type"] >= FIX_3D) & (fixes["vel"] != _UNKNOWN)
        rows, fixes = rows[good], fixes[good]
        if not len(rows):
            return measurements
        fix_s = np.where(fixes["time_usec"] > 0, fixes["time_usec"] / 1e6, times[rows])
        steps_s, climbs = (
            np.diff(fix_s, prepend=self._time_s),
            np.diff(fixes["alt"] / 1e3, prepend=self._height),
        )
        self._time_s, self._height = fix_s[-1], fixes["alt"][-1] / 1e3
        new = (steps_s > 0.0) & (steps_s < _LONGEST_STEP_S)  # A fix is sent again until the next comes.
        fixes = fixes[new]
        speed = np.where(fixes["cog"] == _UNKNOWN, 0.0, fixes["vel"] / 100.0)  # At rest there is no course.
        course = np.radians(fixes["cog"] / 100.0)
        velocity = np.column_stack(
            [speed * np.cos(course), speed * np.sin(course), -climbs[new] / steps_s[new]]
        )
        return measurements.joined(rows[new], "velocity", velocity)
