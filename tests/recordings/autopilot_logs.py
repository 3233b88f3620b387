"""Checks that hold for every autopilot log."""

import contextlib
import json

import numpy as np

import recordings
from fusion.errors import InputError
from recordings.summary import summarize


def read_bytes(folder, data, **options):
    path = folder / "log"
    path.write_bytes(data)
    return recordings.read(path, recordings.ReadOptions(**options))


def check_cuts(folder, data, cuts):
    whole = read_bytes(folder, data)
    for cut in cuts:
        log = read_bytes(folder, data[:cut])
        assert log.streams
        for name, table in log.streams.items():
            np.testing.assert_array_equal(table.t, whole.streams[name].t[: len(table)])
            np.testing.assert_array_equal(table.values, whole.streams[name].values[: len(table)])


def check_junk(folder, data, at):
    whole = read_bytes(folder, data).streams["imu"]
    log = read_bytes(folder, data[:at] + np.random.default_rng(1).bytes(3000) + data[at:])
    imu = log.streams["imu"]
    assert len(imu) >= len(whole) - 1
    np.testing.assert_array_equal(imu.values, whole.values[np.searchsorted(whole.t, imu.t)])
    assert any("byte" in warning and "kipped" in warning for warning in log.warnings)


def check_fuzz(folder, data, rounds=100):
    generator = np.random.default_rng(2)
    for _ in range(rounds):
        damaged = np.frombuffer(data, np.uint8).copy()
        places = generator.integers(0, generator.choice([600, len(data)]), generator.integers(1, 40))
        damaged[places] = generator.integers(0, 256, len(places))
        with contextlib.suppress(InputError):
            log = read_bytes(
                folder, damaged[: generator.choice([*places[:1], len(data), len(data)])].tobytes()
            )
            json.dumps(summarize(log), allow_nan=False)
            for table in [*log.streams.values(), *(field() for field in log.fields.values())]:
                assert np.isfinite(table.t).all() and (np.diff(table.t) >= 0).all()
