"""The recent past of an attitude and a vector, for comparing a late measurement with its own moment."""

from typing import Any

import numpy as np

from fusion.kernels import inline_kernel, kernel
from fusion.maths.frames import (
    Quaternion,
    Vector,
    add,
    normalize,
    quaternion_at,
    scale,
    store_quaternion,
    store_vector,
    vector_at,
)

LONGEST_DELAY_S = 1.0

# Entries are at least this far apart, so that the line spans twice the longest delay at any rate.
_SPACING_S = 0.0039
_ENTRIES = 512
_LAST = _ENTRIES - 1  # A mask, which is quicker than a remainder.

DELAY_LINE = np.dtype([("count", "i8"), ("due_s", "f8"), ("entries", "f8", (_ENTRIES, 8))], align=True)


@inline_kernel
def remember(line: Any, t: float, q: Quaternion, vector: Vector) -> None:
    """This becomes the newest entry, in place of the last while that is too near the one before it."""
    entries, count = line.entries, line.count
    if count < 2 or entries[(count - 1) & _LAST, 0] - entries[(count - 2) & _LAST, 0] >= _SPACING_S:
        line.count = count = count + 1
    slot = (count - 1) & _LAST
    entries[slot, 0] = t
    store_quaternion(entries, slot, 1, q)
    store_vector(entries, slot, 5, vector)
    if count < 2 or t - entries[(count - 2) & _LAST, 0] >= _SPACING_S:
        line.due_s = t + _SPACING_S


@kernel
def is_due(line: Any, t: float) -> bool:
    """Whether an entry at `t` would last. One that would not is needed only just before a `recall`."""
    return bool(t >= line.due_s or line.count == 0)


@kernel
def recall(line: Any, t: float) -> tuple[Quaternion, Vector]:
    """Interpolated at `t`, and held beyond either end."""
    entries = line.entries
    low, high = max(0, line.count - _ENTRIES), line.count - 1
    steps_back = (entries[high & _LAST, 0] - t) / _SPACING_S + 3.0  # At most, given the spacing.
    if steps_back < high - low:
        low = high - int(max(steps_back, 1.0))
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if entries[middle & _LAST, 0] <= t else (low, middle)
    low, high = low & _LAST, high & _LAST
    if t >= entries[high, 0] or t <= entries[low, 0]:
        slot = high if t >= entries[high, 0] else low
        return quaternion_at(entries, slot, 1), vector_at(entries, slot, 5)
    later = (t - entries[low, 0]) / (entries[high, 0] - entries[low, 0])
    earlier = 1.0 - later
    vector = add(scale(vector_at(entries, low, 5), earlier), scale(vector_at(entries, high, 5), later))
    a, b = quaternion_at(entries, low, 1), quaternion_at(entries, high, 1)
    if a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] < 0.0:
        later = -later
    q = (
        earlier * a[0] + later * b[0],
        earlier * a[1] + later * b[1],
        earlier * a[2] + later * b[2],
        earlier * a[3] + later * b[3],
    )
    return normalize(q), vector
