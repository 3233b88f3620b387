"""Noticing a sensor that is not mounted forward-right-down, and a gyro at odds with its accelerometer."""

import numpy as np

from drivers.options import ReadOptions, parse_axes
from drivers.text.meaning.physics import filled, in_blocks, measure_turning, usual_step
from fusion.findings import Finding, Kind, fault, shell_word
from fusion.maths.frames import GRAVITY
from fusion.maths.rotations import ARRANGEMENTS, spell_axes
from fusion.samples import STREAM_COLUMNS, Array, Samples, Table, concatenate, empty_table

_MOST_ROWS = 100_000
_SAME = np.eye(3)
# By the direction that points up: its name, and the least turn that brings it to −z.
# Nose up is missing, since that is how a tail-sitter or a rocket stands.
_MOUNTINGS = {
    (0, 0, 1): ("z up", np.diag([1.0, -1, -1])),
    (0, 1, 0): ("y up", np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])),
    (0, -1, 0): ("y down", np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])),
    (-1, 0, 0): ("x down", np.array([[0.0, 0, -1], [0, 1, 0], [1, 0, 0]])),
}

_MOVING_RAD_S = 0.5
_MOTION_S = 5.0
_OPENING_S = 3.0
# The rest before the motion shows which way is up.
_ROWS_BEFORE = 2000
_LIVE_ROWS = 20000


def check_axes(
    streams: Samples, options: ReadOptions, *, with_gyro: bool = True, live: bool = False
) -> list[Finding]:
    """Warnings about streams that `options.axes` has already turned. Each offers the same, whole cure.

    A `live` link may send a magnetometer at any time, so its cure always covers one.
    """
    if "imu" not in streams:
        return []
    imu = streams["imu"]
    head = imu.rows(slice(_MOST_ROWS))
    with np.errstate(all="ignore"):
        up = _usual_up(imu.values[:, 3:], usual_step(head.t))
        repair = _gyro_repair(head.t, head.values[:, :3], head.values[:, 3:]) if with_gyro else None
    if up is None and repair is None:
        return []
    mounting = _SAME if up is None else _MOUNTINGS[up][1]
    turns = {"gyro": mounting if repair is None else mounting @ repair, "accel": mounting, "mag": mounting}
    if up is not None and repair is not None and np.linalg.det(repair) > 0:
        # Gravity turns the same whatever its sign, so turning the accelerometer alone may cure both faults.
        for turn in (repair.T, -repair.T):
            if (turn @ up)[2] == -1:
                turns, up = {"gyro": _SAME, "accel": turn, "mag": _SAME}, None
                break
    spelled = {
        sensor: _spell(turn, parse_axes(options.axes or "xyz", sensor))
        for sensor, turn in turns.items()
        if sensor != "mag" or live or "mag" in streams
    }
    alike = len(set(spelled.values())) == 1
    axes = spelled["accel"] if alike else ";".join(map("=".join, spelled.items()))
    option = f"--axes {shell_word(axes)}"
    warnings = []
    if up is not None:
        after = f"With the axes {options.axes}, the" if options.axes else "The"
        warnings.append(
            f"{after} sensor seems to be mounted with {_MOUNTINGS[up][0]}, where z down is expected. "
            f"If the vehicle was upright, give {option}."
        )
    if repair is not None:
        warnings.append(
            "The gyro's axes or signs disagree with the accelerometer's. They agree if the gyro is read as "
            f"{spell_axes(repair)}. Give {option}."
        )
    return [fault(Kind.AXES, text, cure={"axes": axes}) for text in warnings]


def _usual_up(accel: Array, step_s: float) -> tuple[int, int, int] | None:
    """The key of the mounting that the log starts in and mostly keeps, or keeps nearly throughout."""
    accel = filled(accel)
    if len(accel) < 10:
        return None
    means = in_blocks(accel, int(np.clip(0.5 / (step_s or 0.01), 1, len(accel) // 5))).mean(axis=1)
    sizes = np.linalg.norm(means, axis=1)
    kept = np.abs(sizes / GRAVITY - 1) < 0.3
    if kept.mean() < 0.3:
        return None
    directions = means[kept] / sizes[kept, None]
    upright = np.mean(directions[:, 2] < -0.8)
    for up in _MOUNTINGS:
        along = directions @ up > (0.6 if up[2] else 0.8)
        from_start = along[:3].all() and along.mean() > (0.3 if up[2] else 0.6) and upright < along.mean() / 3
        if from_start or (along.mean() > 0.8 and directions[0, 2] > -0.8):
            return up
    return None


def _gyro_repair(t: Array, gyro: Array, accel: Array) -> Array | None:
    """The arrangement of the gyro's axes that explains gravity's turning, where the plain one does not."""
    misfits = np.array([fit.misfits() for fit in measure_turning(t, gyro, accel) if fit.angle > 0.08])
    # A swinging sensor can mimic a wrong sign at one pace, so two spans of time must agree and none object.
    telling = misfits[misfits.min(axis=1) < 0.25] if len(misfits) else misfits
    if len(telling) < 2 or (telling[:, 0] < 2 * telling.min(axis=1) + 0.03).any():
        return None
    misfit = telling.mean(axis=0)
    # An axis that never turned fits either way: leave it, or else keep the gyro right-handed.
    fitting = ARRANGEMENTS[misfit < 1.15 * misfit.min() + 0.002]
    repair: Array = max(fitting, key=lambda turn: (np.sum(np.diag(turn) == 1), np.linalg.det(turn)))
    # An aeroplane's side force follows its yaw, as if z were x. Only real tilting tells the two apart.
    means = in_blocks(filled(accel), max(round(0.25 / usual_step(t)), 1)).mean(axis=1)
    spread = np.ptp(means / np.linalg.norm(means, axis=1, keepdims=True), axis=0)
    return repair if repair[2, 2] or np.sort(spread)[1] > 0.5 else None


def _spell(turn: Array, given: list[tuple[int, int]]) -> str:
    """The axes option that does what `given` does, and then `turn`."""
    return spell_axes(turn @ _matrix(given))


def _matrix(axes: list[tuple[int, int]]) -> Array:
    return np.array([sign * _SAME[index] for index, sign in axes])


def with_mag_turned(axes: str | None, more: str) -> str:
    """The axes option that does what `axes` does, and then turns the magnetometer as `more` says."""
    turn = _matrix(parse_axes(more, "mag"))
    kept = [part for part in (axes or "").split(";") if part and "mag" not in part.lower()]
    return ";".join([*kept, f"mag={_spell(turn, parse_axes(axes or 'xyz', 'mag'))}"])


def first_motion(imu: Table) -> Table:
    """As many rows as a live check takes at most, from a little before the sensor first turns."""
    stride = max(1, len(imu) // _LIVE_ROWS)
    moving = np.flatnonzero((np.abs(imu.values[::stride, :3]) > _MOVING_RAD_S).any(axis=1))
    start = max(0, min(int(moving[0]) * stride - _ROWS_BEFORE, len(imu) - _LIVE_ROWS)) if len(moving) else 0
    return imu.rows(slice(start, start + _LIVE_ROWS))


class AxesWatch:
    """Checks a link's axes: which way is up as it starts, and all of them once it has moved.

    The rows that are checked depend on the samples alone, not on how they came in blocks.
    """

    def __init__(self, options: ReadOptions) -> None:
        self.findings: list[Finding] = []
        self._options = options
        self._before = empty_table(STREAM_COLUMNS["imu"])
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
            self._before = concatenate([self._before, imu.rows(slice(start))]).rows(
                slice(-_ROWS_BEFORE, None)
            )
            imu = imu.rows(slice(start, None))
            if not len(imu):
                return
        self._motion.append(imu)
        self._rows += len(imu)
        start_s = self._motion[0].t[0]
        if imu.t[-1] > start_s + _MOTION_S or self._rows >= _LIVE_ROWS:
            motion = concatenate(self._motion).between(start_s, start_s + _MOTION_S).rows(slice(_LIVE_ROWS))
            rows = concatenate([self._before, motion])
            self.findings = check_axes({"imu": rows}, self._options, live=True)
            self._motion, self._done = [], True

    def _check_opening(self, imu: Table) -> None:
        """A board may lie on the desk for long, and is drawn upside down all the while."""
        if self._opening is None or not len(imu):
            return
        self._opening.append(imu)
        start_s = self._opening[0].t[0]
        if imu.t[-1] > start_s + _OPENING_S or sum(map(len, self._opening)) >= _LIVE_ROWS:
            rows = concatenate(self._opening).between(start_s, start_s + _OPENING_S).rows(slice(_LIVE_ROWS))
            self.findings = check_axes({"imu": rows}, self._options, with_gyro=False, live=True)
            self._opening = None
