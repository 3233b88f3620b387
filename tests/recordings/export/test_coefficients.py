import shutil
import subprocess

import numpy as np
import pytest
from scipy import signal

from fusion import InputError, Parameters, fuse
from recordings.export.c_header import header_text, write_header
from tests.fusion import trials
from tests.fusion.bench import SIX_SIDES, bench
from tests.fusion.made import coordinated_turn, log_of, times, tumbling

PROGRAM = r"""
#include <stdio.h>
#include "coefficients.h"
int main(void) {
    static gyrodeck_complementary plain, calibrated;
    static gyrodeck_offset_table table;
    static gyrodeck_observer observer;
    static gyrodeck_butterworth butterworth;
    static float held[2][2];
    float gyro, accel, duty, beta;
    while (scanf("%f %f %f %f", &gyro, &accel, &duty, &beta) == 4) {
        float x = beta;
        for (int i = 0; i < 2; i++) {
            const float *c = gyrodeck_biquads[i];
            float y = c[0] * x + held[i][0];
            held[i][0] = c[1] * x - c[3] * y + held[i][1];
            held[i][1] = c[2] * x - c[4] * y;
            x = y;
        }
        printf("%.9g ", gyrodeck_complementary_step(&plain, gyro, accel));
        float rate = gyrodeck_offset_step(&table, gyro, duty);
        printf("%.9g ", gyrodeck_complementary_step(&calibrated, rate, accel));
        printf("%.9g ", gyrodeck_observer_step(&observer, gyro, -accel));
        printf("%.9g %.9g %.9g\n", observer.bias, gyrodeck_butterworth_step(&butterworth, beta), x);
    }
    return 0;
}
"""
COLUMNS = ("theta_est_deg", "theta_cal_deg", "obs_pitch_deg", "obs_bias_q_deg_s", "beta_a_deg", "beta_a_deg")
FULL_OBSERVER = r"""
#include <stdio.h>
#include "coefficients.h"
int main(void) {
    static gyrodeck_full_observer state;
    float v[6];
    while (scanf("%f %f %f %f %f %f", v, v + 1, v + 2, v + 3, v + 4, v + 5) == 6) {
        gyrodeck_full_observer_step(&state, v, v + 3, 1);
        printf("%.9g %.9g %.9g\n", state.pitch, state.bias[0], state.bias[1]);
    }
    return 0;
}
"""


def run_program(folder, program, parameters, rate_hz, rows):
    write_header(folder / "coefficients.h", parameters, rate_hz)
    (folder / "main.c").write_text(program)
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    subprocess.run(["gcc", *strict, "main.c", "-o", "main", "-lm"], cwd=folder, check=True)
    text = "\n".join(" ".join(map(repr, row)) for row in rows.tolist())
    ran = subprocess.run([folder / "main"], input=text, capture_output=True, text=True, check=True)
    return np.loadtxt(ran.stdout.splitlines()).T


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize(("rate_hz", "frozen"), [(50, False), (200, True), (1000, False)])
def test_a_c_program_with_the_header_gives_our_outputs(tmp_path, rate_hz, frozen):
    parameters = Parameters(
        {"complementary.f_cut": 0.55, "observer.omega0": 0.4, "sideslip.cutoff": 3, "offsets.frozen": frozen}
    ).replace({"offsets.table": np.linspace(-1, 2, 10), "offsets.as_published": True})
    t, random = times(20, rate_hz), np.random.default_rng(0)
    noise = random.normal(0, 1, (3, len(t)))
    columns = [
        np.cos(t) / 3 + 0.1 * noise[0],
        3 * np.sin(t) + noise[1],
        (t // 2 + 0.5) / 10,
        0.1 * noise[2] * (t > 0),
    ]
    inputs = np.float32(columns).astype(float)
    outputs = run_program(tmp_path, PROGRAM, parameters, rate_hz, inputs.T)

    estimates = fuse(
        log_of(t, **dict(zip(("gyro_y", "accel_x", "duty", "beta"), inputs, strict=True))), parameters
    )
    for name, output in zip(COLUMNS, outputs, strict=True):
        np.testing.assert_allclose(output, np.radians(estimates[name]), rtol=0, atol=5e-6, err_msg=name)


def test_the_biquads_are_scipys():
    rows = header_text(Parameters(), 80).split("gyrodeck_biquads[2][5] = {\n")[1].splitlines()[:2]
    ours = np.array([[float(cell.strip(" {}f")) for cell in row.strip(",").split(",")] for row in rows])
    sections = np.insert(ours, 3, 1, axis=1)
    expected = signal.butter(4, 2, fs=80, output="sos")
    np.testing.assert_allclose(signal.sosfreqz(sections)[1], signal.sosfreqz(expected)[1], atol=2e-5)


def test_a_rate_too_slow_for_the_cutoff_is_refused():
    with pytest.raises(InputError, match=r"at least 4\.444 Hz"):
        header_text(Parameters(), 4)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_headers_full_observer_is_ours_through_a_tumble(tmp_path):
    log, parameters = tumbling(times(60, 100), bias=(0.01, -0.02, 0))[0], Parameters({"observer.omega0": 0.5})
    outputs = run_program(tmp_path, FULL_OBSERVER, parameters, 100, log.streams["imu"].values)
    estimates = fuse(log, parameters)
    for name, output in zip(("pitch_deg", "bias_p_deg_s", "bias_q_deg_s"), outputs, strict=True):
        np.testing.assert_allclose(
            output, np.radians(estimates[f"obs_{name}"]), rtol=0, atol=1e-3, err_msg=name
        )


WING = r"""
#include <stdio.h>
#include "coefficients.h"
int main(void) {
    static gyrodeck_wing wing;
    static gyrodeck_wing_pitch filter;
    static gyrodeck_full_observer observer;
    float v[7], compensated[3];
    while (scanf("%f %f %f %f %f %f %f", v, v + 1, v + 2, v + 3, v + 4, v + 5, v + 6) == 7) {
        gyrodeck_wing_step(&wing, v, v + 3, v[6], compensated);
        gyrodeck_full_observer_step(&observer, v, compensated, 1);
        printf("%.9g ", gyrodeck_wing_pitch_step(&filter, v, compensated));
        printf("%.9g %.9g\n", observer.roll, observer.pitch);
    }
    return 0;
}
"""


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_headers_compensation_is_ours_on_a_wing(tmp_path):
    log, parameters = coordinated_turn(times(60, 100))[0], Parameters({"complementary.compensate": True})
    log.streams["imu"].values[1:] += np.random.default_rng(0).normal(0, 0.02, (5999, 6))
    inputs = np.column_stack([log.streams["imu"].values, log.streams["air"]["eas"]])
    outputs, estimates = run_program(tmp_path, WING, parameters, 100, inputs), fuse(log, parameters)
    for name, output in zip(("theta_est_deg", "obs_roll_deg", "obs_pitch_deg"), outputs, strict=True):
        np.testing.assert_allclose(output, np.radians(estimates[name]), rtol=0, atol=1e-4, err_msg=name)


FULL_OFFSETS = r"""
#include <stdio.h>
#include "coefficients.h"
int main(void) {
    static gyrodeck_full_offset_table table;
    float v[7];
    while (scanf("%f %f %f %f %f %f %f", v, v + 1, v + 2, v + 3, v + 4, v + 5, v + 6) == 7)
        printf("%.9g\n", v[1] - gyrodeck_full_offset_step(&table, v, v + 3, v[6]));
    return 0;
}
"""
LEARNED = {"offsets.table": [-1] * 10, "offsets.learned": [30] * 10, "offsets.deviation": [0.2] * 10}
FLIGHTS = {
    "slow pitching": lambda: trials.swinging(15, 12, 5),
    "at 1 kHz, far off": lambda: trials.swinging(10, 7, 4, lambda duty: 20 - duty, rate_hz=1000),
    "accel_x alone": lambda: trials.changed(
        trials.swinging(10, 7, 8, rate_hz=50), "imu", lambda values: values * [1, 1, 1, 1, 1, np.nan]
    ),
    "poses": lambda: trials.with_sag(bench(SIX_SIDES[2:] + SIX_SIDES * 2, gyro=(1.02, 0.02))[0]),
}


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
@pytest.mark.parametrize(
    ("flight", "settings"),
    [
        *((flight, {}) for flight in FLIGHTS),
        ("slow pitching", LEARNED | {"offsets.f_cut": 0.1}),
        ("slow pitching", LEARNED | {"offsets.frozen": True}),
    ],
)
def test_the_headers_full_offset_table_is_ours(tmp_path, flight, settings):
    log, parameters = FLIGHTS[flight](), Parameters(settings)
    imu = log.streams["imu"]
    rows = np.column_stack([imu.values, log.streams["duty"].values])
    offsets = run_program(tmp_path, FULL_OFFSETS, parameters, 1 / imu.t[1], rows)
    np.testing.assert_allclose(np.degrees(offsets), fuse(log, parameters)["offset_deg_s"], rtol=0, atol=0.01)


def test_an_implausible_or_doubtful_table_is_flagged_in_the_header():
    assert "implausible" in header_text(Parameters({"offsets.table": [0.1] * 9 + [17]}), 100)
    assert "WARNING" not in header_text(Parameters({"offsets.table": np.linspace(1, 6, 10)}), 100)
    assert "WARNING" not in header_text(Parameters(LEARNED), 100)
    unsure = header_text(Parameters(LEARNED | {"offsets.deviation": [0.2] * 9 + [2]}), 100)
    assert "WARNING: The offset table is doubtful: row 10 " in unsure
    assert unsure.isascii()


PREFILTERS = r"""
#include <stdio.h>
#include "coefficients.h"
int main(void) {
    static gyrodeck_prefilter states[3];
    float value;
    while (scanf("%f", &value) == 1) {
        for (int i = 0; i < 3; i++) printf("%.9g ", gyrodeck_prefilter_step(&states[i], i, value));
        printf("\n");
    }
    return 0;
}
"""


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_headers_prefilters_equal_scipy(tmp_path):
    parameters = Parameters({"prefilter.gyro_notch": 130, "prefilter.accel_lowpass": 10})
    values = np.random.default_rng(0).normal(-9.8, 1, 2000)
    notched, plain, smooth = run_program(tmp_path, PREFILTERS, parameters, 1000, values[:, None])
    for ours, design in ((notched, signal.iirnotch(130, 6.5, 1000)), (smooth, signal.butter(2, 10, fs=1000))):
        theirs = signal.lfilter(*design, values, zi=signal.lfilter_zi(*design) * values[0])[0]
        assert ours == pytest.approx(theirs, abs=1e-4)
    assert plain == pytest.approx(values, abs=1e-5)
    with pytest.raises(InputError, match="gyro_notch = 130 Hz is not below half of 200"):
        header_text(parameters, 200)
