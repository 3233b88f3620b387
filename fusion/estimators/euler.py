"""All-attitude Euler angles (Wu, Chen, Hu and Wang), with the traditional ones and a hover's."""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from fusion.blocks import Block
from fusion.declarations import Envelope, Parameter, Signal, as_published
from fusion.estimator import Estimator, Measure, Tuned, absent, only_when_asked
from fusion.estimators.attitude.estimator import ATTITUDE_TRUSTED, HEADING_DOUBT
from fusion.estimators.attitude.state import HEADING_TRUSTED, TRUSTED
from fusion.findings import Finding, Findings, Kind
from fusion.kernels import early_kernel, kernel
from fusion.maths.frames import Quaternion, Vector, multiply, quaternion_at, store_vector
from fusion.samples import STREAM_COLUMNS, Array

_OLDEST_QUATERNION_S = 1.0
_SOURCE_STREAMS = {"estimate": "imu", "nav": "onboard", "reference": "reference"}

_ENVELOPE = Envelope("euler_trusted", ATTITUDE_TRUSTED.reason)
_YAW_ENVELOPE = Envelope("euler_yaw_trusted", HEADING_DOUBT)

# Roll is held inside this share of the band, and eased to the exact roll over the rest of it.
_HELD_SHARE = 0.8
_UPRIGHT_DEG = 60.0  # Within this roll and pitch, the angles return to the ordinary triple.
# The nose is up from when it passes the first pitch until it falls below the second.
_NOSE_UP_DEG, _NOSE_DOWN_DEG = 55.0, 35.0
_HOVER_S = 10.0  # A loop is through the vertical sooner.
_NOSE_LOWERED = (math.sqrt(0.5), 0.0, -math.sqrt(0.5), 0.0)  # By 90°.

# The columns of the estimator's output. The hover angles take three.
_TRUSTED, _YAW_TRUSTED, _HOVER, _HOVERING = 6, 7, 8, 11


@kernel
def _wrap(angle: float) -> float:
    """To ±180°, from within ±540°."""
    return angle - 360.0 if angle > 180.0 else angle + 360.0 if angle <= -180.0 else angle


@kernel
def _fold(angle: float) -> float:
    """What arctan gives where atan2 gives `angle`."""
    return angle - 180.0 if angle > 90.0 else angle + 180.0 if angle < -90.0 else angle


@kernel
def _principal(q: Quaternion) -> Vector:
    """Roll, pitch and yaw in degrees, with pitch within ±90°. The half-angle form stays exact at the pole."""
    w, x, y, z = q
    difference, total = math.atan2(z - x, w + y), math.atan2(z + x, w - y)
    pitch = math.asin(min(1.0, max(-1.0, 2.0 * (w * y - x * z))))
    return (
        _wrap(math.degrees(total - difference)),
        math.degrees(pitch),
        _wrap(math.degrees(total + difference)),
    )


@kernel
def _with_roll(q: Quaternion, roll: float) -> Vector:
    """The pitch and yaw that come nearest to `q` when roll is given."""
    half = math.radians(roll) / 2.0
    w, x, y, z = multiply(q, (math.cos(half), -math.sin(half), 0.0, 0.0))
    pitch = math.atan2(2.0 * (w * y - x * z), 1.0 - 2.0 * (x * x + y * y))
    yaw = math.atan2(2.0 * (w * z - x * y), 1.0 - 2.0 * (x * x + z * z))
    return roll, math.degrees(pitch), math.degrees(yaw)


@kernel
def _distance(a: Vector, b: Vector) -> float:
    return abs(_wrap(a[0] - b[0])) + abs(_wrap(a[1] - b[1])) + abs(_wrap(a[2] - b[2]))


@kernel
def _is_nose_up(pitch: float, was_up: bool) -> bool:
    return pitch > (_NOSE_DOWN_DEG if was_up else _NOSE_UP_DEG)


@early_kernel
def _run(quaternions: Array, band_deg: float, published: bool, state: Array, out: Array) -> None:
    previous, held_roll, nose_up = (state[0], state[1], state[2]), state[3], state[4] != 0.0
    for row in range(len(out)):
        q = quaternion_at(quaternions, row, 0)
        if math.isnan(q[0]):
            store_vector(out, row, 0, (math.nan, math.nan, math.nan))
            store_vector(out, row, 3, (math.nan, math.nan, math.nan))
            continue
        first = _principal(q)
        second = (_wrap(first[0] + 180.0), _wrap(180.0 - first[1]), _wrap(first[2] + 180.0))
        off_vertical, nose_up = 90.0 - abs(first[1]), _is_nose_up(first[1], nose_up)
        # Rounding alone moves asin by this much at the pole, where roll means nothing.
        if off_vertical > max(band_deg, 1e-5):
            upright = not (published or nose_up) and max(abs(first[0]), abs(first[1])) < _UPRIGHT_DEG
            previous = (
                second if not upright and _distance(second, previous) < _distance(first, previous) else first
            )
            held_roll = previous[0]
        else:
            to_exact = _fold(_wrap(first[0] - held_roll))
            eased = max(0.0, off_vertical / max(band_deg, 1e-3) - _HELD_SHARE) / (1.0 - _HELD_SHARE)
            previous = _with_roll(q, _wrap(held_roll + eased * to_exact))
        store_vector(out, row, 0, previous)
        store_vector(out, row, 3, (_fold(first[0]), first[1], _fold(first[2])))
    state[0], state[1], state[2], state[3] = previous[0], previous[1], previous[2], held_roll
    state[4] = nose_up


@early_kernel
def _hover(t: Array, quaternions: Array, state: Array, out: Array) -> None:
    """After `_run`. Until a vehicle has hovered, it is spared the cost of these angles with its nose down."""
    has_hovered, up_since_s = state[0] != 0.0, state[1]  # −inf at the start, and inf while the nose is down.
    for row in range(len(out)):
        pitch, angles, hovering = out[row, 4], (math.nan, math.nan, math.nan), math.nan
        if not math.isnan(pitch):
            nose_up = _is_nose_up(pitch, has_hovered if up_since_s == -math.inf else up_since_s < math.inf)
            up_since_s = min(up_since_s, t[row]) if nose_up else math.inf
            hovering = 1.0 if t[row] - up_since_s >= _HOVER_S else 0.0
            has_hovered |= hovering == 1.0
            if nose_up or has_hovered:
                angles = _principal(multiply(quaternion_at(quaternions, row, 0), _NOSE_LOWERED))
        store_vector(out, row, _HOVER, angles)
        out[row, _HOVERING] = hovering
    state[0], state[1] = has_hovered, up_since_s


class AngleTracker:
    """Follows a run of unit quaternions with the triple of angles that stays continuous."""

    def __init__(self) -> None:
        self._state = np.array([np.nan, np.nan, np.nan, 0.0, 0.0])

    def update(
        self, quaternions: Array, band_deg: float, out: Array | None = None, *, published: bool = False
    ) -> Array:
        """All-attitude roll, pitch and yaw, then the traditional three, in degrees; shape (n, 6)."""
        out = np.empty((len(quaternions), 6)) if out is None else out
        _run(quaternions, band_deg, published, self._state, out)
        return out


class Euler(Estimator):
    name = "euler"
    title = "Euler angles"
    parameters = (
        Parameter(
            "euler.vertical_band",
            "Vertical band",
            5.0,
            "Roll is held while the nose is this near the vertical, so that a loop can miss the pole.",
            unit="°",
            minimum=0.0,
            maximum=45.0,
        ),
        Parameter(
            "euler.source",
            "Source",
            "estimate",
            "Whose quaternion the angles come from: ours, the vehicle's own, or the reference. "
            "With no IMU, the log's attitude stands in for ours.",
            choices=tuple(_SOURCE_STREAMS),
            why_not_tuned="the reference would always agree with itself",
        ),
        as_published(name, "After a half loop and a half roll, level flight then reads as upside down."),
    )
    streams = ("onboard", "reference")
    upstream = ("attitude",)
    outputs = (
        Signal("roll_deg", "roll", "°", hue="orange", wraps=True, envelope=_ENVELOPE),
        Signal("pitch_deg", "pitch", "°", hue="blue", wraps=True, envelope=_ENVELOPE),
        Signal("yaw_deg", "yaw", "°", hue="green", wraps=True, envelope=_YAW_ENVELOPE),
        Signal("traditional_roll_deg", "traditional roll", "°", optional=True, hue="red", envelope=_ENVELOPE),
        Signal(
            "traditional_pitch_deg", "traditional pitch", "°", optional=True, hue="purple", envelope=_ENVELOPE
        ),
        Signal(
            "traditional_yaw_deg", "traditional yaw", "°", optional=True, hue="yellow", envelope=_YAW_ENVELOPE
        ),
        Signal(_ENVELOPE.column, "angles trusted", optional=True),
        Signal(_YAW_ENVELOPE.column, "yaw trusted", optional=True),
        Signal(
            "hover_roll_deg", "hover roll", "°", optional=True, hue="orange", wraps=True, envelope=_ENVELOPE
        ),
        Signal("hover_pitch_deg", "hover pitch", "°", optional=True, hue="blue", envelope=_ENVELOPE),
        Signal(
            "hover_yaw_deg", "hover yaw", "°", optional=True, hue="green", wraps=True, envelope=_YAW_ENVELOPE
        ),
        Signal("euler_hovering", "hovering", optional=True),
    )
    measures = (Measure("euler", "all-attitude angles", ("roll_deg", "pitch_deg", "yaw_deg"), "attitude"),)
    tuned = (Tuned(("euler.vertical_band",), measures, only_when_asked),)

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._tracker = AngleTracker()
        self._hover = np.array([0.0, -np.inf])

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        stream = _SOURCE_STREAMS[self.settings["euler.source"]]
        ours = stream == "imu" and block.clock == "imu"
        if ours:
            quaternions = upstream["attitude"]
        else:
            quaternions = block.side["onboard" if stream == "imu" else stream].held(_OLDEST_QUATERNION_S)
            if stream == "imu":  # The truth stands in until there is an onboard attitude.
                rows = slice(block.side["onboard"].first_row())
                quaternions[rows] = block.side["reference"].held(_OLDEST_QUATERNION_S)[rows]
        band_deg, published = self.settings["euler.vertical_band"], self.settings["euler.as_published"]
        self._tracker.update(quaternions, band_deg, out, published=published)
        _hover(block.t, quaternions, self._hover, out)
        for column, flag in ((_TRUSTED, TRUSTED), (_YAW_TRUSTED, HEADING_TRUSTED)):
            out[:, column] = quaternions[:, flag] if ours else 1.0 + 0.0 * quaternions[:, 0]

    def lacks(self, columns: Set[str]) -> list[str]:
        stream = _SOURCE_STREAMS[self.settings["euler.source"]]
        return [] if self._stand_in(columns) else absent(columns, *STREAM_COLUMNS[stream])

    def findings(self, columns: Set[str], *, whole: bool) -> list[Finding]:
        found = Findings()
        if stream := self._stand_in(columns):
            found.assume(Kind.INPUTS, f"With no IMU, the angles are those of the {stream} attitude.")
        return found

    def _stand_in(self, columns: Set[str]) -> str:
        """The stream that takes the place of our attitude, if any does."""
        if self.settings["euler.source"] != "estimate" or not columns.isdisjoint(STREAM_COLUMNS["imu"]):
            return ""
        return next((name for name in self.streams if not absent(columns, *STREAM_COLUMNS[name])), "")
