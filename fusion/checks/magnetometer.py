"""A magnetometer with other axes than the gyro's, with hard iron, or in a disturbed field.

The Earth's field stands still. So a reading, turned into the world by an attitude that has never seen the
magnetometer, must equal one of a few seconds later.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fusion.checks.examination import Examination, during, graded, joined, listed, runs, unchecked
from fusion.estimators.attitude.state import VELOCITY_AIDED
from fusion.findings import Finding, Kind, fault, spelled
from fusion.maths.rotations import ARRANGEMENTS, matrices, spell_axes
from fusion.pipeline.sensor_setup import field_matrix
from fusion.samples import Array, Flags

_STEP_S, _MOST_READINGS = 0.1, 2000
_APART_S = (1.0, 4.0)
_SETTLING_S = 5.0
_COSTLY_DEG, _NOTED_DEG = 10.0, 5.0
_USUAL_FIELD_UT = 50.0
_ROUNDING_UT = 0.05
_TURNED_ENOUGH = 0.08  # The RMS change of an axis's direction between two readings.
_CHANGED_SHARE, _SHORTEST_S = 0.12, 1.0
_SLOW_RATE = 1.0  # rad/s
_MANOEUVRE, _MANOEUVRE_S = 2.0, 3.0  # A change of so many m/s, within so many seconds, shows north.
_SWING, _AROUND_S = math.radians(18.0), 15.0


class _Readings(NamedTuple):
    """In body axes, each with the matrix that takes it to the world."""

    t: Array
    fields: Array
    turns: Array
    knows_north: Flags
    slow: Flags  # It turns so slowly that the magnetometer's own lag does not matter.
    steady: Flags  # The heading is not about to jump to north.
    swings_s: list[float]  # When the heading may swing round to north.


class _Fit(NamedTuple):
    """For each of ARRANGEMENTS the offset and the RMS misfit. `seen` projects on what the turning shows."""

    offsets: Array
    misfits: Array
    plain_misfit: float  # With the axes as they are and no offset.
    seen: Array


def check(examination: Examination) -> Iterator[Finding]:
    if (readings := _readings(examination)) is None:
        if examination.side("mag"):
            yield unchecked("The magnetometer", "too few of its readings come with a trusted attitude")
        return
    fields, size = readings.fields, float(np.median(np.linalg.norm(readings.fields, axis=1)))
    if fit := _fit(readings, examination.mounting):
        if best := _best_arrangement(readings, fit, examination.mounting, size):
            right = fields @ (examination.mounting @ ARRANGEMENTS[best] @ examination.mounting.T).T
            yield _axes_finding(examination, ARRANGEMENTS[best], _cost_deg(readings, fields, right))
            return  # An offset found now would be in the wrong axes.
        if fit.misfits[0] < min(0.6 * fit.plain_misfit, max(0.35 * fit.plain_misfit, _CHANGED_SHARE * size)):
            yield from _iron(examination, readings, fit)
            fields = fields - fit.offsets[0]
    else:
        yield unchecked("The magnetometer's axes and offset", "there is too little turning")
    yield from _disturbances(readings, fields)


def _readings(examination: Examination) -> _Readings | None:
    if (mag := examination.side("mag")) is None:
        return None
    estimates, step_s = examination.estimates, max(_STEP_S, (mag.t[-1] - mag.t[0]) / _MOST_READINGS)
    mag = mag.rows(np.flatnonzero(np.diff(np.floor(mag.t / step_s), prepend=-math.inf) > 0.0))
    rows = np.minimum(estimates.t.searchsorted(mag.t), len(estimates.t) - 1)
    kept = (
        (estimates["att_trusted"][rows] == 1.0)
        & ~examination.is_spoiled(mag.t)
        & (np.abs(estimates.t[rows] - mag.t) < 0.2)
        & mag.values.any(axis=1)
    )
    if kept.sum() < 20:
        return None
    rows = rows[kept]
    turns = matrices(np.column_stack([estimates[f"att_q_{part}"][rows] for part in "wxyz"]))
    slow = np.linalg.norm(examination.imu.values[rows * examination.thinning, :3], axis=1) < _SLOW_RATE
    knows_north, swings_s = np.zeros(len(rows), bool), []
    # A slow drift may set the heading swinging, but only a manoeuvre leaves it true.
    if velocity := examination.side("velocity"):
        earlier = velocity.values[velocity.t.searchsorted(velocity.t - _MANOEUVRE_S)]
        drifted_s, manoeuvred_s = (
            velocity.t[np.linalg.norm((velocity.values - before)[:, :2], axis=1) > _MANOEUVRE][:1]
            for before in (velocity.values[0], earlier)
        )
        swings_s = [*drifted_s, *manoeuvred_s]
        if len(manoeuvred_s):
            aided = estimates["att_mode"][rows] == VELOCITY_AIDED
            knows_north = aided & (mag.t[kept] > manoeuvred_s[0] + _SETTLING_S)
    return _Readings(
        mag.t[kept], mag.values[kept], turns, knows_north, slow, knows_north | (velocity is None), swings_s
    )


def _fit(readings: _Readings, mounting: Array) -> _Fit | None:
    """By least squares, again and again with less weight on the pairs that a disturbance has spoiled."""
    t, fields, turns, *_ = readings
    first = np.tile(np.arange(len(t)), len(_APART_S))
    apart_s = np.repeat(_APART_S, len(t))
    second = np.minimum(t.searchsorted(t[first] + apart_s), len(t) - 1)
    kept = (t[second] > t[first]) & (t[second] - t[first] < 2.0 * apart_s + 1.0)
    # While the attitude settles, or swings round to north, its own turning would be taken for iron.
    kept &= t[first] > t[0] + _SETTLING_S
    for swing_s in readings.swings_s:
        kept &= (t[second] < swing_s - _SETTLING_S) | (t[first] > swing_s + 2.0 * _SETTLING_S)
    first, second = first[kept], second[kept]
    if len(first) < 20 or np.ptp(t[first]) < _SETTLING_S:
        return None
    terms = np.concatenate(
        [(turns[:, :, :, None] * fields[:, None, None, :]).reshape(-1, 3, 9), turns], axis=2
    )
    changes, weights = terms[second] - terms[first], np.ones(len(first))
    flat = (mounting @ ARRANGEMENTS @ mounting.T).reshape(-1, 9)
    for _ in range(3):
        rows = (changes * weights[:, None, None]).reshape(-1, 12)
        gram = rows.T @ rows / np.sum(weights**2)
        powers, axes = np.linalg.eigh(gram[9:, 9:])
        shown = powers > _TURNED_ENOUGH**2
        if not shown.any():
            return None
        offsets = flat @ gram[:9, 9:] @ (axes[:, shown] / powers[shown]) @ axes[:, shown].T
        solutions = np.hstack([flat, -offsets])
        misfits = np.sqrt(np.einsum("ai,ij,aj->a", solutions, gram, solutions).clip(0.0))
        misses = np.linalg.norm(changes @ solutions[misfits.argmin()], axis=1)
        weights = 1.0 / np.maximum(1.0, misses / (3.0 * np.quantile(misses, 0.8) + 1e-9)) ** 2
    return _Fit(
        offsets,
        misfits,
        math.sqrt(max(flat[0] @ gram[:9, :9] @ flat[0], 0.0)),
        axes[:, shown] @ axes[:, shown].T,
    )


def _in_world(readings: _Readings, fields: Array) -> Array:
    return np.asarray(np.einsum("nij,nj->ni", readings.turns, fields))


def _best_arrangement(readings: _Readings, fit: _Fit, mounting: Array, size: float) -> int:
    """Of those that fit about as well, prefer one whose field points north, and then the present axes."""
    fitting = np.flatnonzero(fit.misfits < 1.5 * fit.misfits.min() + 0.02 * size)
    if fit.misfits.min() > 0.25 * size:
        return 0

    def faults(index: int) -> tuple[bool, bool, bool, float]:
        world = _in_world(
            readings, readings.fields @ (mounting @ ARRANGEMENTS[index] @ mounting.T).T - fit.offsets[index]
        )
        astray = False
        if readings.knows_north.sum() > 20:
            north, east, _ = np.median(world[readings.knows_north], axis=0)
            astray = abs(math.atan2(east, north)) > math.radians(55.0)
        # South of the magnetic equator the field points up, so that alone is no fault.
        upward = index != 0 and np.median(world[:, 2]) < 0.0
        # Reversing every axis always fits as well, so a heading of ours that is wrong must not speak for it.
        astray |= bool(upward) and np.trace(ARRANGEMENTS[index]) == -3
        return astray, bool(upward), index != 0, fit.misfits[index]

    return int(min(fitting.tolist(), key=faults))


def _cost_deg(readings: _Readings, wrong: Array, right: Array) -> float:
    """A large error of heading: nine in ten are smaller."""
    one, other = (_in_world(readings, each)[:, :2] @ (1.0, 1j) for each in (wrong, right))
    return float(np.degrees(np.quantile(np.abs(np.angle(one * other.conj())), 0.9)))


def _axes_finding(examination: Examination, arrangement: Array, cost_deg: float) -> Finding:
    axes = spell_axes(arrangement)
    text = (
        f"The magnetometer's axes are not the gyro's: its {axes} lie along the gyro's x,y,z. That puts the "
        f"heading up to {cost_deg:.0f}° off (ArduPilot: COMPASS_ORIENT; PX4: CAL_MAG0_ROT)."
    )
    calibrated = any(name.startswith("sensor.mag_") for name in examination.parameters.changed())
    if calibrated:
        return fault(Kind.MAGNETOMETER, f"{text} Reset its calibration and mounting, and check again.")
    return fault(Kind.MAGNETOMETER, text, cure={"axes": f"mag={axes}"})


def _iron(examination: Examination, readings: _Readings, fit: _Fit) -> Iterator[Finding]:
    offset, caveat = fit.offsets[0], ""
    cost_deg = _cost_deg(readings, readings.fields, readings.fields - offset)
    if cost_deg < _NOTED_DEG:
        return
    if np.trace(fit.seen) < 2.5:
        hidden = np.linalg.eigh(fit.seen)[1][:, 0]
        fields = readings.fields - offset
        along, across = np.median(fields @ hidden), np.median(np.linalg.norm(fields @ fit.seen, axis=1))
        caveat = " It turned about one axis only, so the offset along that axis is not known."
        if 5.0 < across < 0.9 * _USUAL_FIELD_UT and abs(along) > across / 2.0:
            offset = offset + hidden * (
                along - math.copysign(math.sqrt(_USUAL_FIELD_UT**2 - across**2), along)
            )
            caveat += f" It is guessed from the Earth's usual {_USUAL_FIELD_UT:g} µT."
    text = (
        f"The magnetometer has a hard-iron offset of about {listed(offset @ examination.mounting, 0)} µT, "
        f"which puts the heading up to {cost_deg:.0f}° off.{caveat} Calibrate it (ArduPilot: COMPASS_OFS_*; "
        "PX4: CAL_MAG0_*OFF)."
    )
    raw = examination.parameters["sensor.mag_offset"] + np.linalg.solve(
        field_matrix(examination.parameters), offset
    )
    within = _ROUNDING_UT / np.abs(examination.parameters["sensor.mag_scale"]).max()
    cure = {"sensor.mag_offset": spelled(raw, within)}
    yield graded(fault(Kind.MAGNETOMETER, text, cure=cure), cost_deg > _COSTLY_DEG)


def _swung(readings: _Readings, level: Any) -> Flags:
    """Where the field's direction leaves that of the seconds around. Only a steady heading can show it."""
    from scipy.ndimage import median_filter

    swung = np.zeros(len(level), bool)
    unbroken = np.diff(readings.t, prepend=-math.inf) < _APART_S[0]
    for first, end in runs(readings.steady & unbroken):
        reach = min(round(_AROUND_S / np.median(np.diff(readings.t))), (end - first) // 2)
        if reach > 20:
            angles = np.pad(np.unwrap(np.angle(level[first:end])), reach, "reflect", reflect_type="odd")
            swung[first:end] = np.abs(angles - median_filter(angles, 2 * reach + 1))[reach:-reach] > _SWING
    return swung & (np.abs(level) > 0.2 * np.linalg.norm(readings.fields, axis=1))


def _disturbances(readings: _Readings, fields: Array) -> Iterator[Finding]:
    t, world = readings.t, _in_world(readings, fields)
    level, sizes = world[:, :2] @ (1.0, 1j), np.linalg.norm(world, axis=1)
    size, usual = np.median(sizes), np.median(np.column_stack([np.abs(level), world[:, 2]]), axis=0)
    # The size and the dip need no heading, so our own drift cannot pass for a change in them.
    changes = np.hypot(np.abs(level) - usual[0], world[:, 2] - usual[1])
    astray = (changes > 2.5 * _CHANGED_SHARE * size) | _swung(readings, level)
    changed = (np.abs(sizes / size - 1.0) > _CHANGED_SHARE) | (astray & readings.slow)
    found = [(t[first], t[end - 1]) for first, end in runs(changed) if t[end - 1] - t[first] >= _SHORTEST_S]
    for span in joined(found, 5.0):
        first, end = t.searchsorted(span[0]), t.searchsorted(span[1], "right")
        calm = np.flatnonzero(~changed)
        nearest = calm[np.argsort(np.minimum(np.abs(calm - first), np.abs(calm - end)))[:20]]
        swings = np.degrees(np.abs(np.angle(level[first:end] * level[nearest].sum().conj())))
        cost_deg = np.quantile(swings, 0.9) if len(nearest) else 180.0
        axis = int(np.ptp(readings.fields[max(first - 5, 0) : end + 5], axis=0).argmax())
        values = readings.fields[max(first - 5, 0) : end + 5, axis]
        text = (
            f"The magnetic field is disturbed {during(span)}: its size reaches "
            f"{sizes[first:end][np.abs(sizes[first:end] - size).argmax()]:.0f} µT, where {size:.0f} µT is "
            f"usual, and {'xyz'[axis]} swings from {values.min():z.0f} to {values.max():z.0f} µT. That "
            f"would put the heading {cost_deg:.0f}° off, so such readings are passed over for up to 30 s. "
            "Move the sensor away from iron and power wires (ArduPilot: COMPASS_MOTCT; PX4: CAL_MAG0_*COMP)."
        )
        yield graded(fault(Kind.MAGNETOMETER, text, span), cost_deg > _COSTLY_DEG)
