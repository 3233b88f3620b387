"""Every way to swap and flip three axes, and how the `axes` option spells one."""

from itertools import permutations, product

import numpy as np

from fusion.samples import Array

# The first changes nothing.
ARRANGEMENTS = np.array(
    [
        np.eye(3)[list(order)] * np.array(signs)[:, None]
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=3)
    ]
)


def spell_axes(arrangement: Array) -> str:
    return ",".join("-" * int(row.sum() < 0) + "xyz"[int(np.abs(row).argmax())] for row in arrangement)
