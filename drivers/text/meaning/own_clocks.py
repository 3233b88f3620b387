"""Tables in which each sensor has a time column of its own, so that a row's cells are not of one moment."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from drivers.text.forms.raw import RawRows
from drivers.text.meaning.names import read_name
from drivers.text.meaning.physics import usual_step
from fusion.findings import Findings, Kind
from fusion.samples import Table, join_streams

_SENSORS = {"gyro", "accel", "mag"}
_APART_STEPS = 5.0


def on_one_clock(raw: RawRows, findings: Findings) -> RawRows:
    """With a row for each moment, if the clocks run apart. A clock serves the columns that follow it."""
    written, units = raw.heading.names or (), raw.heading.units
    names = [read_name(name, units[index] if units else "") for index, name in enumerate(written)]
    clocks = [index for index, name in enumerate(names) if name and name.kind == "t"]
    groups = [
        range(first, end)
        for first, end in pairwise([*clocks, len(names)])
        if any(name and name.kind in _SENSORS for name in names[first:end])
    ]
    if len(groups) < 2 or len({getattr(names[group[0]], "unit", "") for group in groups}) > 1:
        return raw
    times = raw.values[:, [group[0] for group in groups]]
    with np.errstate(all="ignore"):
        steps, both = np.array([usual_step(each) for each in times.T]), times[np.isfinite(times).all(axis=1)]
        alike = len(both) > 1 and 0 < steps.max() < 200 * steps.min() and np.ptp(both[0]) < np.ptp(both)
        if not (alike and np.ptp(both - both[:, :1], axis=0).max() > _APART_STEPS * steps.max()):
            return raw
    tables = {}
    for group, t in zip(groups, times.T, strict=True):
        # A slower sensor may repeat its last reading, or leave its cells empty.
        fresh = np.isfinite(t) & (np.diff(t, prepend=np.nan) != 0)
        if (np.diff(t[fresh]) < 0).any():
            return raw
        tables[str(group)] = Table(
            t[fresh], raw.values[fresh, group[1] : group.stop], tuple(map(str, group[1:]))
        )
    joined = join_streams(tables)
    kept = [groups[0][0], *map(int, joined.columns)]
    findings.assume(Kind.TIMING, "Each sensor has a time column of its own, and is read by that.")
    if left := [name for index, name in enumerate(written) if index not in kept and index not in clocks]:
        findings.assume(
            Kind.COLUMNS,
            f"These columns belong to no sensor's clock, and are not read: {', '.join(left)[:300]}.",
        )
    heading = replace(
        raw.heading,
        names=tuple(written[index] for index in kept),
        units=units and tuple(units[index] for index in kept),
        date_columns=frozenset([0] * (kept[0] in raw.heading.date_columns)),
        labels={},
    )
    places = raw.places[
        np.minimum(np.searchsorted(np.fmax.accumulate(times[:, 0]), joined.t), len(raw.places) - 1)
    ]
    return RawRows(heading, np.column_stack([joined.t, joined.values]), places, np.full(len(joined), np.nan))
