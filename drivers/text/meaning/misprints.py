"""What a faulty program prints in place of readings: a dead bus's value, and negative ones as unsigned."""

import numpy as np

from drivers.text.meaning.column_roles import ColumnRoles, listed
from drivers.text.meaning.inertial import Group
from drivers.text.meaning.interpretation import unwrapped
from drivers.text.meaning.physics import filled, is_whole
from fusion.findings import Kind
from fusion.samples import Array

_FEWEST_ROWS = 20
_FEWEST_JUMPS = 2


def mend_sample(roles: ColumnRoles, gyro: Group, accel: Group) -> dict[int, float]:
    """Keep misprints out of the sample that units are judged by, and return each wrapped column's period."""
    sample = roles.sample
    periods: dict[int, float] = {}
    if len(positions := [source.position for source in (*gyro, *accel)]) == 6:
        dead = (sample[:, positions] == sample[:, positions[:1]]).all(axis=1)
        if dead.any() and (~dead).sum() >= _FEWEST_ROWS:
            sample = sample.copy()
            sample[np.ix_(dead, positions)] = np.nan
    for group in (gyro, accel):
        positions = [source.position for source in group]
        if len(group) == 3 and (period := _period(filled(sample[:, positions]))):
            periods |= dict.fromkeys(positions, period)
            sample = sample.copy()
            sample[:, positions] = unwrapped(sample[:, positions], period)
            roles.findings.warn(
                Kind.SCALE,
                f"The negative readings of {listed(group)} have wrapped round to {period:.5g} and below, as "
                "16-bit numbers do when they are taken as unsigned. Their signs are put back here. In the "
                "firmware, read them into an int16_t.",
            )
    roles.sample = sample
    return periods


def _period(values: Array) -> float:
    """Zero unless the readings never fall below zero, and jump from there to their greatest and back."""
    if len(values) < _FEWEST_ROWS or values.min() < 0.0 or values.min() >= 0.01 * values.max():
        return 0.0
    top = float(values.max())
    jumps, levels = np.abs(np.diff(values, axis=0)) / top, np.unique(values)
    whole, partial = int(np.sum(jumps > 0.8)), int(np.sum((jumps > 0.3) & (jumps < 0.7)))
    # A made-up square wave jumps too, but has nothing just below its top.
    if whole < max(_FEWEST_JUMPS, 5 * partial) or len(levels) < 10 or levels[-4] < 0.95 * top:
        return 0.0
    return 65536.0 if is_whole(values) and 60000 < top < 65536 else top + float(np.diff(levels).min())
