import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import recordings
from fusion import Log, Table, fuse
from fusion.estimators.attitude.constants import CONSTANTS
from tests.fusion.made import G, attitude, log_of, named, quaternion_columns, rms, tilt_deg, times

IMU_ONLY, COASTING, AIR, VELOCITY, DRAG, CRUISE = range(6)
STEP_S = 1e-4


def fly(motion, seconds, seed=0, latency_s=0.0, velocity_noise=0.03, fix_every=10):
    """Sensors with noise and bias, from a function of time that gives the rotation and the velocity."""
    t, random = times(seconds, 100), np.random.default_rng(seed)
    (rotation, velocity), (before, slower), (after, faster) = (motion(t + s) for s in (0, -STEP_S, STEP_S))
    rate = (before.inv() * after).as_rotvec() / (2 * STEP_S)
    force = rotation.inv().apply((faster - slower) / (2 * STEP_S) - [0, 0, G])
    fixes = motion(t - latency_s)[1] + random.normal(0, velocity_noise, velocity.shape)
    fixes[np.arange(len(t)) % fix_every > 0] = np.nan
    return log_of(
        t,
        **named("gyro_", "xyz", rate + random.uniform(-0.01, 0.01, 3) + random.normal(0, 0.002, rate.shape)),
        **named("accel_", "xyz", force + random.normal(0, 0.1, force.shape)),
        **named("vel_", "ned", fixes),
        **quaternion_columns("ref_q_", rotation),
        eas=np.linalg.norm(velocity, axis=1) + random.normal(0, 0.2, len(t)),
    )


def hover(heading_deg, rest_s=0.0):
    """A multicopter that sways, tilting toward its acceleration, after a rest."""

    def velocity(t):
        fade = np.clip((t - rest_s) / 4, 0, 1) if rest_s else np.ones_like(t)
        size = fade**3 * (10 - 15 * fade + 6 * fade**2)
        return size[:, None] * np.column_stack([2 * np.sin(0.7 * t), 1.5 * np.sin(0.45 * t + 1), 0 * t])

    def motion(t):
        north, east, _ = ((velocity(t + 1e-3) - velocity(t - 1e-3)) / 2e-3).T
        lean = Rotation.from_rotvec(np.column_stack([east, -north, 0 * t]) / G)
        return lean * Rotation.from_euler("z", heading_deg, degrees=True), velocity(t)

    return motion


def turn(bank_deg, heading_deg=70, speed=25):
    def motion(t):
        heading = np.radians(heading_deg) + G * np.tan(np.radians(bank_deg)) / speed * t
        angles = np.column_stack([heading, 0 * t, np.full_like(t, np.radians(bank_deg))])
        rotation = Rotation.from_euler("ZYX", angles)
        return rotation, rotation.apply([speed, 0, 0])

    return motion


def loop(start_deg):
    def motion(t):
        pitch = np.radians(start_deg) + 0.7 * t
        rotation = Rotation.from_euler("z", 2.0) * Rotation.from_euler("y", pitch[:, None])
        return rotation, rotation.apply([35, 0, 0])

    return motion


def only(log, *names):
    return Log({name: log.streams[name] for name in names})


def errors(log, *aids, parameters=None):
    estimates = fuse(only(log, "imu", *aids), parameters)
    truth = Rotation.from_quat(log.streams["reference"].values, scalar_first=True)
    return estimates, tilt_deg(attitude(estimates), truth)


def settled(log, *aids, parameters=None):
    estimates, error = errors(log, *aids, parameters=parameters)
    return rms(error[estimates.t > 5])


@pytest.mark.parametrize("heading", [0, 67, 160, 250])
@pytest.mark.parametrize("rest_s", [0, 20])
def test_a_hover_at_any_heading_also_from_rest(heading, rest_s):
    log = fly(hover(heading, rest_s), 60, seed=heading)
    estimates, error = errors(log, "velocity")
    assert rms(error[estimates.t > 5]) < 0.3
    assert abs((estimates["yaw_deg"][-1] - heading + 180) % 360 - 180) < 4


@pytest.mark.parametrize("motion", [turn(45), turn(-60, 200), loop(0), loop(90), loop(180), loop(270)])
def test_a_start_in_mid_manoeuvre(motion):
    log = fly(motion, 40)
    assert settled(log, "velocity") < 0.7
    assert settled(log) > 20


@pytest.mark.parametrize(("bank", "speed"), [(12, 25), (-17, 25), (20, 50), (25, 25), (-50, 25)])
def test_airspeed_alone_holds_a_turn_that_it_starts_in(bank, speed):
    assert settled(fly(turn(bank, speed=speed), 60), "air") < 2


@pytest.mark.parametrize("jump", [0.8, 3, 40])
@pytest.mark.parametrize("lasts_s", [0.1, 2, 100])
def test_a_jump_in_velocity_hardly_moves_the_tilt(jump, lasts_s):
    log = fly(hover(30), 40)
    fixes = log.streams["velocity"]
    fixes.values[(fixes.t >= 20) & (fixes.t < 20 + lasts_s), 0] += jump
    estimates, error = errors(log, "velocity")
    # A small one cannot be told from a tilt at once.
    assert error[estimates.t > 20].max() < (1.5 if jump < 1 else 0.6)


def test_a_velocitys_latency_is_found_or_obeyed():
    log = fly(hover(100), 60, latency_s=0.25)
    told = settled(log, "velocity", parameters={"attitude.velocity_latency": 0.25})
    assert told < 0.25
    assert settled(log, "velocity", parameters={"attitude.find_latency": False}) > 2 * told
    estimates, error = errors(log, "velocity")
    assert rms(error[2000:]) < 0.8
    assert estimates["att_latency_s"][-1] == pytest.approx(0.25, abs=0.02)
    assert (
        errors(log, "velocity", parameters={"attitude.velocity_latency": -0.02})[0]["att_latency_s"][-1]
        == -0.02
    )


@pytest.mark.parametrize(("noise", "fix_every"), [(0.5, 10), (0.1, 100), (0.03, 1)])
def test_noisy_slow_or_fast_fixes(noise, fix_every):
    estimates, error = errors(fly(turn(30), 90, velocity_noise=noise, fix_every=fix_every), "velocity")
    # One steady turn cannot part the tilt from the heading, so some 2° stay unknown.
    assert rms(error[500:]) < 3
    assert (error < 3 * estimates["att_sigma_deg"])[500:].all()


def test_streams_come_and_go_without_a_step():
    log = fly(turn(30), 110)
    for name, gone_s, back_s in [("velocity", 20, 80), ("air", 40, 70)]:
        table = log.streams[name]
        log.streams[name] = table.rows((table.t < gone_s) | (table.t >= back_s))
    estimates, error = errors(log, "velocity", "air", parameters={"attitude.coast": 10})
    rows = 100 * np.array([15, 35, 46, 65, 78, 105])
    assert list(estimates["att_mode"][rows]) == [VELOCITY, AIR, COASTING, IMU_ONLY, AIR, VELOCITY]
    assert error[rows[[0, 1, 2, 4, 5]]].max() < 3.5
    assert error[6500] > 15
    assert not estimates["att_trusted"][6500]
    assert estimates["att_sigma_deg"][5000] > estimates["att_sigma_deg"][4200]
    ours, gyro = attitude(estimates)[500:], log.streams["imu"].values[501:, :3]
    beyond_gyro = (ours[:-1] * Rotation.from_rotvec(gyro * 0.01)).inv() * ours[1:]
    assert np.degrees(beyond_gyro.magnitude()).max() < 0.5


def test_it_finds_itself_after_the_gyro_missed_a_turn():
    log = fly(hover(0), 60)
    log.streams["imu"].values[2000:2010, 0] += 10  # 57° that never happened.
    estimates, error = errors(log, "velocity")
    assert error[estimates.t > 28].max() < 1.5


def test_it_reads_neither_the_reference_nor_the_onboard_attitude():
    log = fly(turn(30), 10)
    reference = log.streams["reference"]
    log.streams["onboard"] = Table(reference.t, reference.values, ("q_w", "q_x", "q_y", "q_z"))
    told, untold = fuse(log), fuse(only(log, "imu", "velocity", "air"))
    np.testing.assert_array_equal(attitude(told).as_quat(), attitude(untold).as_quat())


@pytest.mark.parametrize("flight", ["c172_doublets_calm", "c172_turns_gusty", "f16_loop"])
@pytest.mark.parametrize("seed", range(4))
def test_independent_flights_with_other_gyro_biases(real_data, flight, seed):
    log = recordings.read(real_data / "flights" / f"{flight}.csv.gz")
    if seed:
        imu, truth = (
            log.streams["imu"],
            Rotation.from_quat(log.streams["reference"].values, scalar_first=True),
        )
        bias = (
            imu.values[1:, :3].mean(axis=0) - (truth[:-1].inv() * truth[1:]).as_rotvec().mean(axis=0) / 0.01
        )
        imu.values[:, :3] += np.random.default_rng(seed).uniform(-0.01, 0.01, 3) - bias
    assert settled(log, "velocity", "air") <= 0.3
    if flight.startswith("c172"):
        assert settled(log, "air") <= 1
        log.streams["air"].values[:, 1:] = np.nan
        assert settled(log, "air") <= 2


def with_compass(log, from_s=0.0):
    truth = log.streams["reference"].between(from_s, np.inf).rows(slice(None, None, 5))
    field = Rotation.from_quat(truth.values, scalar_first=True).inv().apply([20, 0, 45])
    log.streams["mag"] = Table(truth.t, field, ("mag_x", "mag_y", "mag_z"))
    return log


def heading_errors_deg(log, aid):
    truth = Rotation.from_quat(log.streams["reference"].values, scalar_first=True)
    return np.degrees(np.abs((attitude(errors(log, aid, "mag")[0]) * truth.inv()).as_rotvec()[:, 2]))


def at_rest(t):
    return Rotation.from_euler("z", np.full((len(t), 1), 1.8)), np.zeros((len(t), 3))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0.03, 0.3])
def test_noisy_fixes_do_not_turn_the_heading_in_a_long_rest(seed, noise):
    log = with_compass(fly(at_rest, 600, seed, velocity_noise=noise))
    assert heading_errors_deg(log, "velocity")[1000:].max() < 5


@pytest.mark.parametrize(("motion", "aid"), [(at_rest, "velocity"), (turn(30, 140), "air")])
@pytest.mark.parametrize("trouble", ["late", "disturbed"])
def test_the_heading_comes_to_the_magnetometer_that_alone_knows_north(motion, aid, trouble):
    log = with_compass(fly(motion, 120), from_s=20 if trouble == "late" else 0)
    if trouble == "disturbed":
        field = log.streams["mag"]
        field.values[(field.t > 5) & (field.t < 25)] += [30, -20, 10]
    assert heading_errors_deg(log, aid)[-1] < 5


@pytest.mark.parametrize("bias_deg_s", [(2, -3, 3), (10, -10, 10)])
def test_a_gyro_that_was_never_zeroed(bias_deg_s):
    log = fly(hover(60, rest_s=40), 70)
    log.streams["imu"].values[:, :3] += np.radians(bias_deg_s)
    estimates, error = errors(log, "velocity")
    assert error[estimates.t > 30].max() < 1.5


def test_fixes_too_slow_to_use_leave_the_air_data_alone_and_say_so():
    estimates, error = errors(fly(turn(30), 60, fix_every=200), "velocity", "air")
    assert (estimates["att_mode"][estimates.t > 10] == AIR).all()
    assert rms(error[estimates.t > 20]) < 2
    assert "velocity was not used" in estimates.remarks["attitude"]


def test_a_velocity_that_keeps_disagreeing_is_reported():
    log = fly(turn(45), 60)
    assert "attitude" not in errors(log, "velocity")[0].remarks
    log.streams["velocity"].values[:, 1] *= -1  # West in place of east.
    assert "untrustworthy" in errors(log, "velocity")[0].remarks["attitude"]


@pytest.mark.parametrize(("bias_deg_s", "tilting_deg_s"), [(8, 0), (3, 0), (0, 3), (0, 0.7)])
def test_with_no_aid_a_bias_is_told_from_a_slow_tilt(bias_deg_s, tilting_deg_s):
    def motion(t):
        return Rotation.from_euler("x", tilting_deg_s * t[:, None], degrees=True), np.zeros((len(t), 3))

    log = fly(motion, 25)
    log.streams["imu"].values[:, :3] += np.radians(bias_deg_s) * np.array([1, -0.6, 0.4])
    assert errors(log)[1][500:].max() < (1 if bias_deg_s else 2.5)


@pytest.mark.parametrize("gap_s", [0.3, 0.5, 1.5])
@pytest.mark.parametrize("aid", ["velocity", "air"])
def test_a_gap_in_a_turn_is_coasted_through_with_more_doubt(gap_s, aid):
    log = fly(turn(45), 40)
    whole, _ = errors(log, aid)
    for name in ("imu", "reference"):
        table = log.streams[name]
        log.streams[name] = table.rows((table.t <= 25) | (table.t > 25 + gap_s))
    estimates, error = errors(log, aid)
    assert error[estimates.t > 20].max() < 3
    at_gap = [np.interp(25.02 + gap_s, each.t, each["att_sigma_deg"]) for each in (estimates, whole)]
    assert at_gap[0] > at_gap[1]


@pytest.mark.parametrize("aids", [(), ("velocity",), ("air",)])
def test_a_restart_in_a_turn_is_not_trusted_while_it_is_wrong(aids):
    log = fly(turn(45), 50)
    for name in ("imu", "reference"):
        table = log.streams[name]
        log.streams[name] = table.rows((table.t <= 20) | (table.t > 25))
    estimates, error = errors(log, *aids)
    assert error[estimates.t > 25].max() > 30
    assert not estimates["att_trusted"][error > 6].any()


def test_the_heading_is_faint_until_an_acceleration_has_shown_it():
    estimates, _ = errors(fly(hover(100, rest_s=20), 50), "velocity")
    standing, flying = (estimates.t > 5) & (estimates.t < 20), estimates.t > 35
    assert estimates["att_trusted"][standing | flying].all()
    assert not estimates["euler_yaw_trusted"][standing].any()
    assert estimates["euler_yaw_trusted"][flying].all()
    off_deg = np.abs((estimates["yaw_deg"] - 100 + 180) % 360 - 180)
    assert (off_deg < 3 * estimates["att_heading_sigma_deg"])[standing | flying].all()


WING = {"attitude.airframe": "wing", "attitude.cruise_speed": 20}


def weaving(t):
    """A wing at 25 m/s that turns left and right, banking up to 37°."""
    heading, rate = 1.5 * np.sin(0.2 * t), 0.3 * np.cos(0.2 * t)
    rotation = Rotation.from_euler("ZYX", np.column_stack([heading, 0 * t, np.arctan(25 * rate / G)]))
    return rotation, rotation.apply([25, 0, 0])


def test_a_wing_with_only_an_imu_holds_its_bank_at_a_cruise_speed_that_is_a_fifth_off():
    log = fly(weaving, 120)
    estimates, error = errors(log, parameters=WING)
    assert (estimates["att_mode"][estimates.t > 10] == CRUISE).all()
    assert rms(error[estimates.t > 10]) < 5
    assert settled(log) > 15


@pytest.mark.parametrize("throttle", [0.0, 0.6])
@pytest.mark.parametrize("size", [0.0, 0.1, 1.0])
def test_a_board_on_the_bench_is_not_taken_to_fly(size, throttle):
    def motion(t):
        angles = size * np.column_stack([2 * np.sin(0.4 * t), np.sin(0.9 * t), np.sin(0.6 * t)])
        return Rotation.from_euler("ZYX", np.add(angles, [0, 0.3, -0.1])), np.zeros((len(t), 3))

    log = fly(motion, 60)
    log.streams["duty"] = Table(times(60, 10), np.full((len(times(60, 10)), 1), throttle), ("duty",))
    estimates, error = errors(log, "duty", parameters=WING)
    assert (estimates["att_mode"] == IMU_ONLY).all()
    assert rms(error[500:]) < 1.5


def test_the_stated_deviation_is_that_of_the_error():
    """Over many runs with the noise that the filter is told of. The fixed allowances are taken out of σ."""
    told = {"attitude.gyro_noise": 0.3, "attitude.accel_noise": 0.05, "attitude.find_latency": False}
    found, stated = [], []
    for seed in range(20):
        log, random = (
            fly(weaving, 60, seed=seed, velocity_noise=0.2, fix_every=20),
            np.random.default_rng(seed),
        )
        imu = log.streams["imu"].values
        imu += random.normal(0, 10 * np.repeat([np.radians(0.3), 0.05], 3), imu.shape)
        imu[:, 3:] += random.normal(0, CONSTANTS.accel_bias, 3)
        estimates, error = errors(log, "velocity", parameters=told)
        found.append(error[2000:] ** 2)
        stated.append(estimates["att_sigma_deg"][2000:] ** 2 - np.degrees(CONSTANTS.mounting) ** 2)
    assert np.sqrt(np.mean(found) / np.mean(stated)) == pytest.approx(1, abs=0.25)
