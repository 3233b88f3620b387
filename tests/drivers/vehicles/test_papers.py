"""Each vehicle against its paper."""

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import cumulative_trapezoid

from drivers.vehicles import flapper, glider, helicopter, tailsitter, winds
from drivers.vehicles.air import Boom, Probe
from drivers.vehicles.motion import STEP_S
from tests.drivers.vehicles.flights import attitude, flown, having, rms


def helicopter_roots(gain):
    """The roots that the stepped model shows, from where one step takes each unit state."""
    columns = []
    for state in np.eye(3):
        model = helicopter.Helicopter(step_s=1e-4)
        model.speed, model.roll_rate, model.roll = state
        model.step(gain * model.roll)
        columns.append([model.speed, model.roll_rate, model.roll])
    return np.sort_complex(np.log(np.linalg.eigvals(columns)) / 1e-4)


def test_the_helicopter_has_the_open_loop_roots_of_the_h19():
    np.testing.assert_allclose(helicopter_roots(0), [-3.2655, 0.0062 - 0.5225j, 0.0062 + 0.5225j], atol=1e-4)


def test_roll_feedback_damps_the_helicopter():
    root = helicopter_roots(helicopter.ROLL_GAIN)[-1]
    assert (abs(root), -root.real / abs(root)) == pytest.approx((0.6487, 0.694), abs=1e-3)


def test_the_helicopter_answers_the_first_gust_as_the_linear_model_does():
    table = flown("helicopter", 14, 400)
    closed = [[-0.0731, 0, 9.81 - 0.079 * 9.81], [-0.0909, -3.18, -0.079 * 29.2], [0, 1, 0]]
    system = signal.StateSpace(closed, [[0.0731], [0.0909], [0]], [[0, 0, 1]], [[0]])
    _, roll, _ = signal.lsim(system, 1.0 * ((table.t >= 1) & (table.t < 2)), table.t, interp=False)
    np.testing.assert_allclose(attitude(table).as_rotvec()[:, 0], roll, atol=0.01 * roll.max())


@pytest.mark.parametrize("damping", [0.01, 0.001])
def test_a_rudder_burst_rings_the_boom(damping):
    t = np.arange(0, 3, STEP_S)
    rudder = np.degrees([glider.burst(moment) for moment in t])
    boom = Boom(STEP_S, damping)
    error = np.array([boom.step(angle, 46.3) for angle in rudder])
    first, second = 2 * np.pi * 6.1, 2 * np.pi * 6
    numerator = 0.0006 * 16.37 * second * np.array([-1 / 46.3, 0.824, 0, 0])
    _, expected, _ = signal.lsim(
        (numerator, np.polymul([1, 2 * damping * first, first**2], [1, second])), rudder, t
    )
    assert np.abs(error).max() == pytest.approx(0.7, abs=0.1)
    np.testing.assert_allclose(error, expected, atol=0.05)


def test_the_probe_has_a_dead_time_and_then_a_lag():
    t = np.arange(0, 1, STEP_S)
    probe = Probe(STEP_S)
    ramp = np.maximum(t - 0.09125, 0)
    expected = 3 + ramp - 0.04 * (1 - np.exp(-ramp / 0.04))
    np.testing.assert_allclose([probe.step(3 + moment) for moment in t], expected, atol=2e-4)


def test_the_rudder_overshoots_as_a_second_order_system_and_has_play():
    rudder = glider.Rudder()
    angles = np.degrees([rudder.step(np.radians(10)) for _ in range(200)])
    assert angles.max() + 0.1 == pytest.approx(10 * (1 + np.exp(-np.pi * 0.7 / np.sqrt(0.51))), abs=0.02)
    assert (angles.argmax() + 1) * STEP_S == pytest.approx(np.pi / (72.4 * np.sqrt(0.51)), abs=STEP_S)
    rudder = glider.Rudder()
    assert not any(rudder.step(np.radians(0.09)) for _ in range(200))


def late_sideslip_deg(feedback):
    """The true sideslip and the rudder from 20 to 30 s after the burst, with `feedback` closing the loop."""
    model, command, history = glider.Glider(), 0.0, []
    while model.t < 30:
        moment = model.step(command + glider.burst(model.t))
        command = glider.BETA_GAIN * feedback(moment)
        history.append((moment.beta, model.rudder.angle))
    return np.degrees(history[round(20 / STEP_S) :]).T


def test_true_sideslip_steadies_the_glider_and_the_probe_shakes_its_rudder():
    beta, rudder = late_sideslip_deg(lambda moment: moment.beta)
    assert np.abs(beta).max() < 0.05
    assert np.abs(rudder).max() < 0.5
    _, rudder = late_sideslip_deg(lambda moment: moment.air[2])
    frequencies, power = signal.periodogram(rudder, 1 / STEP_S)
    assert np.abs(rudder).max() > 10
    assert frequencies[power.argmax()] == pytest.approx(6.1, abs=0.2)


def test_the_winds():
    assert winds.Crosswind(gust_m_s=0)(0, 6.096, 46.3) == pytest.approx((0, 5.144))
    wind = winds.Crosswind(seed=1)
    gusts = [wind(0, 6.096, 200.0) for _ in range(200_000)]
    np.testing.assert_allclose(np.std(gusts, axis=0), 0.5144, rtol=0.08)
    east = [winds.discrete_gust(t, 100, 60.0)[1] for t in (0, 20, 20.5, 21, 40)]
    assert east == pytest.approx([0, 0, 1.5, 3, 3])


def test_the_flapping_line_follows_the_duty():
    table = flown("flapper", 60)
    for duty in flapper.DUTIES:
        frequencies, power = signal.periodogram(table["accel_z"][table["duty"] == duty], 50)
        assert frequencies[power.argmax()] == pytest.approx(5 + 6 * duty, abs=0.17)
    assert {int(10 * duty) for duty in table["duty"]} == set(range(10))


def test_the_flapper_rewards_the_papers_cutoff_and_offset_table():
    table = flown("flapper", 120)
    truth = attitude(table).as_euler("ZYX")[:, 1]
    tilt = np.arcsin(np.clip(table["accel_x"] / 9.80665, -1, 1))

    def low_pass(values, cutoff_hz):
        gain = 1 - np.exp(-2 * np.pi * cutoff_hz / 50)
        return signal.lfilter([gain], [1, gain - 1], values)

    def error(rate, cutoff_hz):
        integral = cumulative_trapezoid(rate, table.t, initial=0)
        return rms((integral + low_pass(tilt - integral, cutoff_hz) - truth)[250:])

    cutoffs = np.arange(0.1, 2, 0.02)
    assert 0.3 <= cutoffs[np.argmin([error(table["gyro_y"], cutoff) for cutoff in cutoffs])] <= 0.6
    corrected = table["gyro_y"].copy()
    for duty in flapper.DUTIES:
        rows = table["duty"] == duty
        corrected[rows] -= low_pass(corrected[rows], 0.05)
    assert error(corrected, 0.4) < 0.75 * error(table["gyro_y"], 0.4)
    assert np.degrees(rms(tilt - truth)) > 10


def test_the_tailsitter_rolls_through_ninety_degrees_and_loops():
    table = having(flown("tailsitter", 84, 1000), "q_w")
    rolling = table.between(2, 37)
    roll = attitude(rolling).as_euler("ZYX", degrees=True)[:, 2]
    np.testing.assert_allclose(roll, 3 * (rolling.t - 1), atol=1e-6)
    for start_s, miss_deg in tailsitter.LOOPS:
        down = attitude(flown("tailsitter", 84, 1000).between(start_s, start_s + 8)).apply([1, 0, 0])[:, 2]
        assert np.degrees(np.arccos(min(-down.min(), 1))) == pytest.approx(miss_deg, abs=0.05)
