"""Warning that the IMU which is read failed or stopped, and naming another that did not."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fusion.findings import Finding, Findings, Kind
from fusion.gaps import longest_step_s
from fusion.samples import Array

# Fewer unhealthy records than this are a hiccup.
_FEWEST_RECORDS = 3
# A shorter gap may be the logger's delay, and not the IMU's.
_SHORTEST_STOP_S = 1.0


class ImuRecord(NamedTuple):
    """The times of an IMU's samples, and those at which the autopilot called it unhealthy."""

    t: Array
    unhealthy_s: Array


def imu_faults(chosen: int, imus: Mapping[int, ImuRecord]) -> list[Finding]:
    own, found = imus[chosen], Findings()
    others = {number: imu for number, imu in sorted(imus.items()) if number != chosen and len(imu.t)}
    if len(own.unhealthy_s) >= _FEWEST_RECORDS:
        start_s, end_s = own.unhealthy_s[0], own.unhealthy_s[-1]
        sound = [number for number, imu in others.items() if _is_sound(imu, start_s, end_s)]
        cure = (
            f"IMU {sound[0]} was healthy then: use --imu {sound[0]}."
            if sound
            else "No other IMU was healthy."
        )
        found.warn(
            Kind.SENSOR,
            f"The autopilot calls IMU {chosen} unhealthy between {start_s:.1f} and {end_s:.1f} s, "
            f"so the estimates cannot be trusted from there. {cure}",
            (float(start_s), float(end_s)),
            {"imu": str(sound[0])} if sound else None,
        )
    if len(own.t) > 1 and others:
        steps = np.diff(own.t, append=max(imu.t[-1] for imu in others.values()))
        holes = np.flatnonzero(steps > max(_SHORTEST_STOP_S, longest_step_s(np.median(steps[:1000]))))
        for row in holes[np.argsort(-steps[holes])[:20]].tolist():
            start_s, end_s = own.t[row], own.t[row] + steps[row]
            if sound := [number for number, imu in others.items() if _is_sound(imu, start_s, end_s)]:
                until = f" until {end_s:.1f} s" if row + 1 < len(own.t) else ""
                found.warn(
                    Kind.SENSOR,
                    f"IMU {chosen} stops at {start_s:.1f} s{until}, and the estimates with it. "
                    f"IMU {sound[0]} goes on: use --imu {sound[0]}.",
                    (float(start_s), float(end_s)),
                    {"imu": str(sound[0])},
                )
                break
    return found


def _is_sound(imu: ImuRecord, start_s: float, end_s: float) -> bool:
    """Whether it is healthy, and has samples in the middle of the span and not only at its edges."""
    edge_s = (end_s - start_s) / 4.0 if end_s - start_s > _SHORTEST_STOP_S else -_SHORTEST_STOP_S
    inside = np.diff(imu.t.searchsorted([start_s + edge_s, end_s - edge_s]))[0]
    faults = np.count_nonzero((imu.unhealthy_s >= start_s) & (imu.unhealthy_s <= end_s))
    return bool(inside and faults < _FEWEST_RECORDS)
