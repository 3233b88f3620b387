"""Fusing ten minutes with every estimator, at each rate."""

from functools import partial

import fusion
from tests.benchmarks.speed.timing import at_most, plain_vqf, side_by_side, usual_log
from tests.fusion.made import flown


def rows():
    for rate, log, repeats in (("1 kHz", usual_log(), 5), ("100 Hz", flown("tour", 600, 100), 15)):
        ours_s, peer_s = side_by_side(partial(fusion.fuse, log), plain_vqf(log), repeats)
        yield at_most(f"`fusion.fuse` at {rate}", ours_s, "VQF", peer_s, 4)
