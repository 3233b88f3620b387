import contextlib
import re

import numpy as np
import orangebox
import pytest

import recordings
from fusion import InputError
from tests.recordings import made_logs
from tests.recordings.autopilot_logs import check_cuts, check_fuzz, read_bytes


def test_a_flight_is_read_in_our_axes(tmp_path):
    log, (t, imu, attitude) = read_bytes(tmp_path, made_logs.blackbox()), made_logs.tumble()
    made_logs.check(log, imu, attitude)
    assert (log.format, log.warnings) == ("INAV blackbox", [])
    assert log.streams["imu"].t == pytest.approx(t)
    assert log.streams["duty"].values == pytest.approx(0.4)
    assert log.fields["main.loopIteration"]().values[:, 0].tolist() == list(range(200))
    made_logs.check(read_bytes(tmp_path, made_logs.blackbox(), axes="flu"), imu, attitude)


def test_the_longest_flight_is_read_unless_another_is_named(tmp_path):
    data = b"rest of an old one" + made_logs.blackbox(1) + b"\xff" * 999 + made_logs.blackbox(3, b"")
    data += made_logs.blackbox()[:300]
    log = read_bytes(tmp_path, data)
    assert (log.flights, log.flight, len(log.streams["imu"]), log.warnings) == ([1, 2, 3], 2, 300, [])
    assert len(read_bytes(tmp_path, data, flight=1).streams["imu"]) == 100
    for flight, told in ((3, "Flight 3 .* damaged"), (4, "no flight 4")):
        with pytest.raises(InputError, match=told):
            read_bytes(tmp_path, data, flight=flight)


def test_damage_costs_the_frames_up_to_the_next_whole_one(tmp_path):
    data = made_logs.blackbox()
    whole, at = read_bytes(tmp_path, data).streams["imu"], len(data) // 2
    for damaged in (data[:at] + data[at + 3 :], data[:at] + np.random.default_rng(0).bytes(3000) + data[at:]):
        log = read_bytes(tmp_path, damaged)
        imu = log.streams["imu"]
        assert 200 - 9 <= len(imu) < 200
        assert np.array_equal(imu.values, whole.values[whole.t.searchsorted(imu.t)])
        assert re.search(r"Skipped \d+ bytes", log.warnings[0])
    check_cuts(tmp_path, data, range(1000, len(data), 311))
    check_fuzz(tmp_path, data)


@pytest.mark.parametrize("name", ["bf_LOG00037.BFL", "inav_2026-04-07.TXT", "inav_toolkit_2026-02-21.TXT"])
def test_real_flights_equal_orangebox(real_data, name):
    path, rows = real_data / "blackbox" / name, []
    log, oracle = recordings.read(path, recordings.ReadOptions(flight=1)), orangebox.Parser.load(str(path), 1)
    with contextlib.suppress(ValueError):  # It refuses the words with which INAV ends a flight.
        rows.extend(frame.data for frame in oracle.frames())
    assert log.streams["imu"].t.tolist() == [row[1] / 1e6 for row in rows]
    for field in (field for field in log.fields if field.startswith("main.")):
        column = oracle.field_names.index(field.removeprefix("main."))
        differences = log.fields[field]().values[:, 0] - [row[column] for row in rows]
        assert not (differences % 2**32).any(), field  # It lets a sum grow past 32 bits.
    assert log.streams["imu"]["accel_z"].mean() < -9
    assert {"duty", "mag", "velocity"} < log.streams.keys()


def test_a_steady_climb_is_right_from_the_first_fix_to_the_last(tmp_path):
    velocity = read_bytes(tmp_path, made_logs.blackbox_climb()).streams["velocity"]
    assert velocity.values == pytest.approx(np.tile([0, 5, -2], (40, 1)))


@pytest.mark.parametrize(
    ("north_cm_s", "wanted", "expected"),
    [(300, None, (3, 0, 0)), (300, "onboard", (0, 2, -1)), (0, None, (0, 2, -1)), (0, "gps", (0, 5, 0))],
)
def test_the_receivers_velocity_comes_first_if_it_gives_one(tmp_path, north_cm_s, wanted, expected):
    log = read_bytes(tmp_path, made_logs.blackbox_velocities(north_cm_s), velocity=wanted)
    assert np.allclose(log.streams["velocity"].values, expected)


def vector(name, *values):
    return {f"{name}[{axis}]": value for axis, value in enumerate(values)}


LEVEL = vector("gyroADC", 1, 0, 0) | vector("accSmooth", 0, 0, 2048)


def test_a_descent_through_sea_level_is_steady_and_its_fixes_need_no_time(tmp_path):
    gps = {"GPS_numSat": 9, "GPS_altitude": 25 - np.arange(50), "GPS_speed": 500, "GPS_ground_course": 0}
    log = read_bytes(tmp_path, made_logs.blackbox_of("Betaflight 4.4.3", LEVEL, gps=gps))
    assert log.streams["velocity"].values == pytest.approx(np.tile([5, 0, 10], (50, 1)))
    assert log.streams["velocity"].t == pytest.approx(np.arange(1, 51) / 100)
    assert log.warnings == []


def test_inavs_pitot_and_slow_frames(tmp_path):
    data = made_logs.blackbox_of("INAV 8.0.1", LEVEL | {"AirSpeed": 1800}, slow={"escTemperature": 40})
    log = read_bytes(tmp_path, data)
    assert log.streams["air"]["eas"].tolist() == [18] * 50
    assert log.fields["slow.escTemperature"]().values[:, 0].tolist() == [40] * 50


@pytest.mark.parametrize("event", [b"E\x32\x04", b"E\x34\x81\x01", b"E\x64\x03IPE", b"E\x65\0"])
def test_rotorflight_has_its_own_fields_and_events(tmp_path, event):
    main = vector("gyroADC", 1, 0, 0) | vector("accADC", 0, 0, 2048) | vector("rcCommand", 0, 0, 0, -90, 800)
    log = read_bytes(
        tmp_path, made_logs.blackbox_of("Rotorflight 4.5.1", main | {"servo[0]": 0}, event=event)
    )
    assert log.streams["imu"]["accel_z"] == pytest.approx([-9.80665] * 50)
    assert log.streams["duty"].values == pytest.approx(0.8)
    assert (log.airframe, log.warnings) == ("multirotor", [])


@pytest.mark.parametrize(
    ("firmware", "name", "mode", "is_raw"),
    [
        ("Betaflight", "gyroUnfilt", 0, True),
        ("Betaflight", "debug", 6, True),
        ("Betaflight", "debug", 7, False),
        ("INAV", "debug", 6, False),
    ],
)
def test_the_unfiltered_gyro_is_offered_for_spectra(tmp_path, firmware, name, mode, is_raw):
    data = made_logs.blackbox_of(firmware, LEVEL | vector(name, 0, 180, 0), header=[f"debug_mode:{mode}"])
    fields = read_bytes(tmp_path, data).fields
    assert ("fast_gyro_y" in fields) == is_raw
    if is_raw:
        assert fields["fast_gyro_y"]().values == pytest.approx(np.pi)
