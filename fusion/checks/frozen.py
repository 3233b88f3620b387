"""A sensor that repeats itself exactly, or gives a dead bus's value."""

from collections.abc import Iterator

import numpy as np

from fusion.checks.examination import Examination, Span, during, joined, runs
from fusion.findings import Finding, Kind, fault
from fusion.maths.frames import GRAVITY
from fusion.pipeline.sensor_setup import in_board_axes
from fusion.samples import Array, Table

_SHORTEST_S = 2.0  # For the slower sensors.
_TURNED = np.radians(20.0)
_LEAST_SPEED, _LEAST_AIRSPEED = 0.1, 6.0  # m/s. Below these, a sound sensor may repeat itself.
_ADVICE = "Check its wires and its supply, and restart the bus after an error."


def check(examination: Examination) -> Iterator[Finding]:
    yield from _inertial(examination)
    coarse = examination.coarse
    rates = np.nan_to_num(coarse.values[:, :3])
    turned = np.cumsum(rates * np.diff(coarse.t, prepend=coarse.t[:1]).clip(max=1.0)[:, None], axis=0)

    def turns(span: Span) -> bool:
        rows = slice(*coarse.t.searchsorted(span))
        return len(coarse.t[rows]) > 1 and bool(np.ptp(turned[rows], axis=0).max() > _TURNED)

    for stream, columns, sensor, cost, least in (
        ("mag", slice(3), "magnetometer", "It then says nothing of the heading.", 1e-30),
        ("velocity", slice(3), "velocity", "The tilt then leans in every manoeuvre.", _LEAST_SPEED),
        ("air", slice(1), "airspeed", "The sideslip and the wind are then wrong.", _LEAST_AIRSPEED),
    ):
        if table := examination.streams.get(stream):
            spans = [span for span in _repeats(table, columns, least) if turns(span)]
            for span in joined(spans, 5.0):
                text = (
                    f"The {sensor} is frozen {during(span)}: it repeats itself while the vehicle turns. "
                    f"{cost}"
                )
                yield fault(Kind.FROZEN, text, span)


def _inertial(examination: Examination) -> Iterator[Finding]:
    t, values = examination.raw.t, examination.raw.values
    frozen = np.zeros((len(t), 2), bool) if examination.frozen is None else examination.frozen
    if (
        not frozen.any()
        and not np.ptp(values, axis=0).any()
        and np.abs(examination.imu.values[0, 3:]).max() < 0.02 * GRAVITY
    ):
        frozen = ~frozen
    spans = []
    for first, end in runs(frozen[:, 0] | frozen[:, 1]).tolist():
        columns = np.repeat(frozen[first], 3)
        while first and (values[first - 1, columns] == values[first, columns]).all():
            first -= 1
        spans.append((t[first], t[end - 1]))
    for span in joined(spans, 5.0):
        rows = slice(t.searchsorted(span[0]), t.searchsorted(span[1], "right"))
        gyro, accel = frozen[rows, 0].any(), frozen[rows, 1].any()
        sensor = "IMU" if gyro and accel else "gyro" if gyro else "accelerometer"
        dead = (
            accel
            and np.linalg.norm(in_board_axes(values[rows][-1:, 3:], "accel", examination.parameters))
            < 0.02 * GRAVITY
        )
        sign = "it reads next to nothing, as a dead bus does" if dead else "it repeats itself exactly"
        text = f"The {sensor} is frozen {during(span)}: {sign}. There is no attitude meanwhile. {_ADVICE}"
        yield fault(Kind.FROZEN, text, span)


def _repeats(table: Table, columns: slice, least: float) -> list[Span]:
    """Where a sensor that otherwise changes stays at one value that is not near zero."""
    values: Array = table.values[:, columns]
    known = np.isfinite(values).all(axis=1)
    t, values = table.t[known], values[known]
    found = runs((values[1:] == values[:-1]).all(axis=1))
    lengths_s = t[found[:, 1]] - t[found[:, 0]]
    usual_s = np.median(lengths_s) if len(found) > 10 else 0.0  # A coarse sensor often repeats.
    kept = (lengths_s > max(_SHORTEST_S, 20.0 * usual_s)) & (
        np.linalg.norm(values[found[:, 0]], axis=1) > least
    )
    changes = len(t) - (found[:, 1] - found[:, 0]).sum()
    return [(t[first], t[last]) for first, last in found[kept]] if changes > 10 else []
