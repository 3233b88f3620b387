"""Faults planted in real flights: how often each costs accuracy, and how often it is then found.

python -m tests.benchmarks.planted [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np

import fusion
from fusion.checks.examine import examine
from tests.benchmarks.accuracy import heading, line, logs
from tests.fusion.logs import without
from tests.fusion.planting import COMPASS_PLANTS, COMPASS_SIZES, PLANTS, faults, with_compass
from tests.fusion.trials import tilt

FLIGHTS = {"mocap": "[bde]*", "flights": "*", "broad": "*", "sitl": "*.bin.gz"}
COSTLY_DEG = 0.5


def sound_flights(folder):
    for kind, pattern in FLIGHTS.items():
        for name, log in logs(folder / kind, pattern):
            yield name, log, {key: value for each in faults(log) for key, value in each.cure.items()}


def heading_change_deg(log, planted, parameters):
    """What the compass alone would say, so with no velocity."""
    yaws = [fusion.fuse(without(each, "velocity", "air"), parameters)["yaw_deg"] for each in (log, planted)]
    return np.nanquantile(np.abs((yaws[0] - yaws[1] + 180) % 360 - 180), 0.9)


def trial(log, cures, name, size):
    """Whether it is costly, is called a fault, and is told at all; and the kinds that are wrongly blamed."""
    if name in PLANTS:
        kind, planted = PLANTS[name][0], PLANTS[name][1](log, size)
        costly = name.endswith("frozen") or not tilt(planted, cures)[0] < tilt(log, cures)[0] + COSTLY_DEG
    else:
        log = log if "mag" in log.streams else with_compass(log)
        kind, planted = "magnetometer", COMPASS_PLANTS[name](log, size)
        costly = name == "disturbance" or heading_change_deg(log, planted, cures) > 10
    found = examine(planted.streams, fusion.Parameters(cures))
    kinds = {each.kind for each in found if each.severity == "fault"}
    return costly, kind in kinds, any(each.kind == kind for each in found), kinds - {kind}


def main(folder):
    flights = list(sound_flights(folder))
    heading("Planted", "Trials", "Costly", "Of those, a fault", "A fault or a note", "Another kind blamed")
    for name, sizes in ({name: each[2] for name, each in PLANTS.items()} | COMPASS_SIZES).items():
        results = {
            (flight, size): trial(log, cures, name, size)
            for flight, log, cures in flights
            for size in sizes
            if name != "late velocity" or "velocity" in log.streams
        }
        costly, found, told, blamed = np.array([list(map(bool, each)) for each in results.values()]).T
        line(
            name,
            *map(
                str, (len(results), costly.sum(), (costly & found).sum(), (costly & told).sum(), blamed.sum())
            ),
        )
        for (flight, size), (is_costly, _, is_found, others) in results.items():
            if (is_costly and not is_found) or others:
                print(
                    f"{flight} {size:.3g}: {'missed ' * (is_costly and not is_found)}{' '.join(others)}",
                    file=sys.stderr,
                )


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "../shared/data"))
