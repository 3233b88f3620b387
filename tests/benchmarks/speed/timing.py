"""What the parts of the speed table share."""

import statistics
import time
from functools import cache

from vqf import VQF

from tests.fusion.made import flown


@cache
def usual_log():
    """Ten minutes at 1 kHz, with every stream."""
    return flown("tour", 600, 1000)


def plain_vqf(log=None):
    """VQF alone on the usual log's gyro and accelerometer. With no magnetometer it is at its quickest."""
    imu = (log or usual_log()).streams["imu"]
    gyro, accel = imu.values[:, :3].copy(), imu.values[:, 3:].copy()
    return lambda: VQF(imu.t[1] - imu.t[0]).updateBatch(gyro, accel)


def side_by_side(ours, peer, repeats=5):
    """The median wall time of each, in seconds. They take turns, after one run each to warm up."""
    times = ([], [])
    for _ in range(repeats + 1):
        for work, taken in zip((ours, peer), times, strict=True):
            started_s = time.perf_counter()
            work()
            taken.append(time.perf_counter() - started_s)
    return tuple(statistics.median(taken[1:]) for taken in times)


def seconds(value):
    return f"{value:.2f} s" if value >= 1 else f"{1e3 * value:.3g} ms"


def at_most(work, ours, peer_name, peer, limit, shown=seconds):
    ratio = ours / peer
    return (
        work,
        shown(ours),
        f"{peer_name}, {shown(peer)}",
        f"{ratio:.2f}×",
        f"≤ {limit:g}×",
        _met(ratio <= limit),
    )


def faster(work, ours, peer_name, peer, least, shown=seconds):
    ratio = peer / ours
    beside = f"{peer_name}, {shown(peer)}"
    return work, shown(ours), beside, f"{ratio:.1f}× faster", f"≥ {least:g}×", _met(ratio >= least)


def _met(met):
    return "yes" if met else "**no**"
