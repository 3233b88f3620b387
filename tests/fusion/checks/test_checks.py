"""Faults planted in sound flights are named, and their cures put the flights right."""

from functools import cache

import numpy as np
import pytest

import fusion
import recordings
from fusion.checks.examine import examine
from tests.fusion import planting
from tests.fusion.logs import delayed, flown, without
from tests.fusion.made import G, level, named, times
from tests.fusion.planting import ACCEL, GYRO, PLANTS, altered, faults
from tests.fusion.trials import changed, tilt, with_gyro_bias

read = cache(recordings.read)


def tour():
    return flown("tour", 60)


def numbers(finding, name):
    return np.array(finding.cure[name].split(","), float)


@pytest.mark.parametrize("scenario", ["tour", "flapper", "glider", "helicopter", "tailsitter"])
def test_a_sound_simulated_flight_has_no_fault(scenario):
    assert faults(flown(scenario, 60)) == []


@pytest.mark.parametrize("name", PLANTS)
def test_each_kind_is_found_and_any_cure_clears_it(name):
    kind, plant, sizes = PLANTS[name]
    log = plant(tour(), sizes[1] if name != "vibration" else 15)
    found = [each for each in faults(log) if each.kind == kind]
    assert found
    if cure := {key: value for key, value in found[0].cure.items() if "." in key}:
        assert faults(log, cure) == []
        assert tilt(log, cure).error_deg < 1


def test_cures_are_in_the_boards_own_axes_and_units():
    setup = {
        "sensor.mounting": (180, 0, 0),
        "sensor.gyro_scale": (0.5, 0.5, 0.5),
        "sensor.mag_scale": (2, 2, 2),
    }
    log = changed(tour(), "imu", lambda values: values * [2, -2, -2, 1, -1, -1] + [0.2, 0.1, 0, 0, 0, 0])
    log = changed(log, "mag", lambda values: values * [0.5, -0.5, -0.5] + [10, -6, 4])
    bias, iron = faults(log, setup)
    assert numbers(bias, "sensor.gyro_offset") == pytest.approx([0.2, 0.1, 0], abs=0.03)
    assert numbers(iron, "sensor.mag_offset") == pytest.approx([10, -6, 4], abs=0.7)


@pytest.mark.parametrize(
    ("order", "signs", "axes"), [([1, 0, 2], [1, 1, -1], "y,x,-z"), ([0, 1, 2], [-1, -1, 1], "-x,-y,z")]
)
def test_a_compass_with_other_axes(order, signs, axes):
    (found,) = faults(changed(tour(), "mag", lambda values: values[:, order] * signs))
    assert found.cure == {"axes": f"mag={axes}"}


def test_a_southern_field_is_no_fault():
    assert faults(without(planting.with_compass(tour(), (20, 3, -45)), "velocity", "air")) == []


def test_a_disturbed_compass_is_named_and_does_not_steer():
    t, random = times(60, 50), np.random.default_rng(0)
    noise = random.normal(0, 1, (4, len(t)))
    field = {"mag_x": 20 + 0.3 * noise[0], "mag_y": 0.3 * noise[1] + 25 * ((t > 30) & (t < 42)), "mag_z": 44}
    log = level(t, gyro_z=0.002 * noise[2], accel_x=0.02 * noise[3], **field)
    (found,) = faults(log)
    assert (found.kind, found.span) == ("magnetometer", pytest.approx((30, 42), abs=0.3))
    assert np.abs(fusion.fuse(log)["yaw_deg"]).max() < 2


def test_the_airspeeds_scale_is_fitted():
    log = altered(flown("tour", 130), "air", slice(1), lambda values: 0.8 * values)
    (found,) = faults(log)
    assert numbers(found, "sensor.airspeed_scale") == pytest.approx(1.25, abs=0.03)
    winds = [fusion.fuse(*each)["wind_n"][-1] for each in ((log, found.cure), (flown("tour", 130),))]
    assert winds[0] == pytest.approx(winds[1], abs=0.5)


def test_a_latency_is_a_fault_only_if_it_is_not_found_in_flight():
    log = delayed(tour(), "velocity", 0.3)
    assert faults(log) == []
    (found,) = faults(log, {"attitude.find_latency": False})
    assert numbers(found, "attitude.velocity_latency") == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("stream", ["mag", "velocity", "air"])
def test_a_frozen_aid(stream):
    assert "frozen" in [each.kind for each in faults(planting.frozen(tour(), slice(3), 8, stream))]


def test_a_frozen_imu_is_not_integrated():
    log = planting.frozen(tour(), slice(6), 10)
    estimates = fusion.fuse(log)
    during = (estimates.t > 30.3) & (estimates.t < 39.9)
    assert np.isnan(estimates["att_q_w"][during]).all()
    assert np.isnan(estimates["theta_est_deg"][during]).all()
    assert np.isfinite(estimates["att_q_w"][-1])


@pytest.mark.parametrize("quirk", ["no noise", "printed often", "zero at rest", "coarse"])
def test_sound_sensors_that_repeat_are_not_frozen(quirk):
    t, random = times(30, 100), np.random.default_rng(0)
    angle = 0.5 * np.sin(np.minimum(t, 3 * np.pi)) ** 3
    log = level(t, gyro_y=np.gradient(angle, t), accel_x=G * np.sin(angle), accel_z=-G * np.cos(angle))
    noisy = random.normal(log.streams["imu"].values, np.repeat([0.002, 0.02], 3))
    if quirk == "printed often":
        log.streams["imu"].values[:] = noisy[::25].repeat(25, axis=0)
    elif quirk == "zero at rest":
        log.streams["imu"].values[:] = np.where(np.abs(noisy) < [0.01, 0.01, 0.01, 0, 0, 0], 0, noisy)
    elif quirk == "coarse":
        steps = np.repeat([np.radians(1), 0.1], 3)
        log.streams["imu"].values[:] = np.round(noisy / steps) * steps
    assert np.isfinite(fusion.fuse(log)["att_q_w"]).all()
    assert not {"frozen", "gyro_clipping", "accel_clipping"} & {each.kind for each in faults(log)}


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, 1e300])
@pytest.mark.parametrize("columns", [GYRO, ACCEL, slice(6)])
def test_nonsense_raises_nothing(value, columns):
    log = altered(flown("tour", 12), "imu", columns, lambda values: np.full_like(values, value))
    assert all("nan" not in each.text for each in examine(log.streams, fusion.Parameters()))


def test_a_fit_on_faulty_data_says_so():
    def warnings(log):
        return " ".join(fusion.tune([log], only=["complementary.f_cut"]).warnings)

    assert "has faults (gyro bias)" in warnings(with_gyro_bias(flown("tour", 20), (5, 0, 0)))
    assert "has faults" not in warnings(flown("tour", 20))


def test_real_flights_have_their_own_faults_and_no_other(real_data):
    own = {"euroc": {"gyro_bias"}, "flapper": {"vibration"}, "quad": {"magnetometer"}}
    for folder in ("mocap", "flights", "broad", "sitl", "ulog"):
        for path in (real_data / folder).iterdir():
            kinds = {each.kind for each in faults(read(path))}
            assert kinds == own.get(path.name.partition("_")[0], set()), path.name
    bias = numbers(faults(read(real_data / "mocap" / "euroc_V1_03.csv.gz"))[0], "sensor.gyro_offset")
    assert np.degrees(bias) == pytest.approx([4.2, 1.3, 1.6], abs=0.2)
    assert (
        "z swings from -191 to 275" in faults(read(real_data / "ulog" / "quad_battery_brownout.ulg"))[0].text
    )


def test_a_long_log_is_thinned_and_gives_the_same_findings(monkeypatch):
    log, parameters = (
        with_gyro_bias(flown("tour", 90), (4, 0, -3)),
        fusion.Parameters({"sideslip.latency": 0.4}),
    )
    whole = examine(log.streams, parameters)
    monkeypatch.setattr("fusion.checks.examination._MOST_ROWS", 1000)
    thinned = examine(log.streams, parameters)
    assert {each.kind for each in whole} >= {"gyro_bias", "latency"}
    for one, other in zip(whole, thinned, strict=True):
        assert (one.kind, one.severity) == (other.kind, other.severity)
        for name in one.cure:
            assert numbers(one, name) == pytest.approx(numbers(other, name), abs=0.003)


def opening(streams, seconds):
    start_s = streams["imu"].t[0]
    return {name: table.between(start_s, start_s + seconds) for name, table in streams.items()}


@pytest.mark.parametrize("seconds", [4, 6, 8])
@pytest.mark.parametrize("scenario", ["tour", "tailsitter"])
def test_the_first_seconds_of_a_sound_link_draw_no_fault(scenario, seconds):
    assert faults(fusion.Log(opening(flown(scenario, 60).streams, seconds))) == []


@pytest.mark.parametrize("seconds", [8, 20, 32])
def test_a_plane_that_waits_and_takes_off_draws_no_fault(real_data, seconds):
    assert faults(fusion.Log(opening(read(real_data / "sitl/plane_wind.bin.gz").streams, seconds))) == []


def test_a_gyro_converted_to_radians_twice_is_named_in_a_file_with_roll_pitch_and_yaw_rates(tmp_path):
    imu = tour().streams["imu"]
    rows = np.column_stack([imu.t, np.radians(imu.values[:, :3]), imu.values[:, 3:]])
    header = "time,axis_rate_roll,axis_rate_pitch,axis_rate_yaw,acceleration_x,acceleration_y,acceleration_z"
    np.savetxt(path := tmp_path / "twice.csv", rows[imu.t < 25], delimiter=",", header=header, comments="")
    (found,) = faults(recordings.read(path, recordings.ReadOptions(units="gyro=rad/s")))
    assert numbers(found, "sensor.gyro_scale") == pytest.approx(np.degrees(1.0), rel=0.01)


@pytest.mark.parametrize("end_s", [24, 67, 68])
def test_a_slow_drift_in_a_hover_is_not_taken_to_show_north(real_data, end_s):
    """The field points up there, so with a wrong heading, reversed axes would look right."""
    streams = read(real_data / "sitl/tailsitter.bin.gz").streams
    end_s += streams["imu"].t[0]
    assert faults(fusion.Log({name: each.between(end_s - 60, end_s) for name, each in streams.items()})) == []


def test_a_thinned_log_is_judged_by_the_turning_at_the_time_of_a_disturbance(monkeypatch):
    t = times(60, 100)
    noise = np.random.default_rng(0).normal(0, 1, (4, len(t)))
    rate = np.pi / 2 * ((t >= 14) & (t < 22))
    bearing = np.radians(60) * ((t > 32) & (t < 40)) - np.cumsum(rate) / 100
    field = {"mag_x": 20 * np.cos(bearing) + 0.3 * noise[0], "mag_y": 20 * np.sin(bearing) + 0.3 * noise[1]}
    log = level(t, gyro_z=rate + 0.002 * noise[2], accel_x=0.02 * noise[3], mag_z=44, **field)
    monkeypatch.setattr("fusion.checks.examination._MOST_ROWS", 1000)
    (found,) = faults(log)
    assert (found.kind, found.span) == ("magnetometer", pytest.approx((32, 40), abs=0.3))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_limit_of_a_gyro_that_reads_unsigned_counts_is_taken_from_its_zero(sign):
    t = times(20, 100)
    rates_deg_s = np.random.default_rng(0).normal(np.outer(np.sin(np.pi * t / 2) ** 2, (0, 0, sign * 300)), 1)
    log = level(t, **named("gyro_", "xyz", np.round(32768 + 131.072 * rates_deg_s).clip(0, 65535)))
    setup = {"sensor.gyro_offset": 32768, "sensor.gyro_scale": np.radians(1 / 131.072)}
    (found,) = (each for each in faults(log, setup) if each.kind == "gyro_clipping")
    assert "clips at 250 °/s on z" in found.text


def test_the_lean_that_a_bias_costs_does_not_depend_on_the_boards_mounting():
    """A bias of 5 °/s about the body's y leans a filter at 0.5 Hz by 5 / (2π × 0.5) = 1.6°."""
    t = times(10, 100)
    log = level(t, gyro_z=np.radians(5), accel_y=-G, accel_z=0)
    log = changed(log, "imu", lambda values: np.random.default_rng(0).normal(values, 0.002))
    (found,) = faults(log, {"sensor.mounting": (90, 0, 0), "complementary.f_cut": 0.5})
    assert "by up to 1.6°" in found.text


@pytest.mark.parametrize(
    ("make", "subjects"),
    [
        (tour, []),
        (lambda: flown("flapper", 60), ["The gyro's bias"]),
        (lambda: without(tour(), "velocity"), ["The airspeed"]),
        (lambda: flown("tour", 4), ["The airspeed", "The gyro's bias", "The magnetometer"]),
    ],
)
def test_what_could_not_be_checked_is_noted(make, subjects):
    notes = [each for each in examine(make().streams, fusion.Parameters()) if each.kind == "unchecked"]
    assert bool(notes) == bool(subjects)
    assert all(each.severity == "note" for each in notes)
    assert all(any(each.text.startswith(subject) for each in notes) for subject in subjects)


def test_a_bias_that_never_settles_is_not_passed_as_sound():
    log = tour()
    drift = np.outer(np.linspace(-1, 0.5, len(log.streams["imu"])), np.radians([2, 0, 0, 0, 0, 0]))
    found = examine(changed(log, "imu", lambda values: values + drift).streams, fusion.Parameters())
    assert any(each.kind == "unchecked" and "did not settle" in each.text for each in found)


@pytest.mark.parametrize(("zero", "size"), [(32768.0, 1e-3), (2.0**23, 1e-6), (1.65432, 8.7)])
def test_an_offset_far_from_zero_keeps_its_digits(zero, size):
    log = changed(flown("helicopter", 60), "imu", lambda values: values + np.array([0.1, 0, 0, 0, 0, 0]))
    expected = numbers(faults(log)[0], "sensor.gyro_offset")
    raw = altered(log, "imu", GYRO, lambda values: values / size + zero)
    (found,) = faults(raw, {"sensor.gyro_offset": (zero,) * 3, "sensor.gyro_scale": (size,) * 3})
    assert (numbers(found, "sensor.gyro_offset") - zero) * size == pytest.approx(expected, abs=1e-4)


def test_a_compass_offset_far_from_zero_keeps_its_digits():
    log = changed(tour(), "mag", lambda values: values + 32768 + np.array([27, -16, 4]))
    (found,) = faults(log, {"sensor.mag_offset": (32768,) * 3})
    assert numbers(found, "sensor.mag_offset") - 32768 == pytest.approx([27, -16, 4], abs=1.4)
