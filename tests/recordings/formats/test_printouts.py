"""What sketches, loggers and scripts print. Each form holds the same tumble, which must come back."""

import json
import re
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.transports import Chunk
from fusion import InputError
from tests.drivers.decoding import run
from tests.fusion.made import G
from tests.recordings import made_logs
from tests.recordings.autopilot_logs import read_bytes

T, IMU, _ = made_logs.tumble(6)
NAMES = ("gx", "gy", "gz", "ax", "ay", "az")
TABLE = (
    "Time (s),"
    + ",".join(f"{name} ({'rad/s' if name < 'h' and name > 'b' else 'm/s2'})" for name in NAMES)
    + "\n"
)


def cells(row, sign=","):
    return sign.join(f"{value:.5f}" for value in row)


def pairs(row):
    return ", ".join(f"{name}:{value:.5f}" for name, value in zip(NAMES, row, strict=True))


def named(t, row):
    return {"timestamp": round(t, 2), **dict(zip(NAMES, row.tolist(), strict=True))}


def lines(form, header=""):
    return (header + "".join(form(t, row) + "\n" for t, row in zip(T, IMU, strict=True))).encode()


def batches(form):
    rows = [named(t, row) for t, row in zip(T, IMU, strict=True)]
    return "".join(json.dumps(form(rows[at : at + 10])) + "\n" for at in range(0, len(rows), 10)).encode()


def axes_under(title, row):
    return f"{title}:\n" + "\n".join(
        f" {axis}1 = {value:.5f}" for axis, value in zip("XYZ", row, strict=True)
    )


RATE, COLUMNS = {"rate": 100}, {"columns": ",".join(NAMES)}
FORMS = {
    "ESP-IDF": (lines(lambda t, row: f"\x1b[0;32mI ({1000 * t:.0f}) imu: {pairs(row)}\x1b[0m"), {}),
    "ESP-IDF rows": (lines(lambda t, row: f"I ({1000 * t:.0f}) imu: {cells(row)}"), COLUMNS),
    "Zephyr": (
        lines(lambda t, row: f"[00:00:{t:06.3f},000] <inf> main: {cells(row)}", ",".join(NAMES) + "\n"),
        {},
    ),
    "ROS log": (lines(lambda t, row: f"[INFO] [{t:.9f}] [node]: {pairs(row)}"), {}),
    "Python log": (lines(lambda t, row: f"2025-01-02 03:04:{t:06.3f} - INFO - {pairs(row)}"), {}),
    "titles": (
        lines(lambda t, row: axes_under("Gyroscope", row[:3]) + "\n" + axes_under("Accelerometer", row[3:])),
        RATE,
    ),
    "listed axes": (
        lines(lambda t, row: f"gyro x,y,z : {cells(row[:3], ', ')}, \naccel x,y,z: {cells(row[3:], ', ')}"),
        RATE,
    ),
    "dictionary": (lines(lambda t, row: str(named(float(t), row) | {"ok": True})), {}),
    "frame": (lines(lambda t, row: f"/*{cells(row)}*/"), RATE | COLUMNS),
    "zeros": (lines(lambda t, row: "\0" * 30 + cells([t, *row]), TABLE), {}),
    "list of samples": (batches(lambda rows: rows), {}),
    "samples under a key": (batches(lambda rows: {"board": "a", "samples": rows}), {}),
    "a list for each name": (
        batches(lambda rows: {name: [row[name] for row in rows] for name in rows[0]}),
        {},
    ),
    "two colons": (
        lines(lambda t, row: f"2025/05/06 14:03:{int(t):02}::{round(t % 1 * 1000):03},{cells(row)}", TABLE),
        {},
    ),
    "minutes after a day": (
        lines(lambda t, row: f"14/11/2023,58:{t:05.2f},{cells(row)}", "date," + TABLE),
        {},
    ),
    "units in cells": (lines(lambda t, row: f"{t:.2f} s,{cells(row)}", TABLE.replace(" (s)", "")), {}),
    "escape in a name": (lines(lambda t, row: cells([t, *row]), TABLE.replace("gy ", "gy\x1b ")), {}),
    "Teleplot flags": (
        lines(
            lambda t, row: "\n".join(
                f">{name}:{1000 * t:.0f}:{value:.5f}|g,np" for name, value in zip(NAMES, row, strict=True)
            )
        ),
        {},
    ),
    "tagged rows": (
        lines(
            lambda t, row: (
                f"{t:.2f} 7 IMU_GYRO {cells(row[:3], ' ')}\n{t:.2f} 7 BAT 1 2\n{t:.2f} 7 IMU_ACCEL "
                f"{cells(row[3:], ' ')}"
            )
        ),
        {},
    ),
    "tagged under a header": (
        lines(
            lambda t, row: f"{1000 * t:.0f},gyro,{cells(row[:3])}\n{1000 * t:.0f},acc,{cells(row[3:])}",
            "time_ms,sensor,x,y,z\n",
        ),
        {},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_samples_from_a_file_and_a_link(tmp_path, form):
    data, options = FORMS[form]
    log = read_bytes(tmp_path, data, **options)
    assert log.warnings == []
    live = run(
        [[Chunk(data[at : at + 300], 0.0)] for at in range(0, len(data), 300)], units="gyro=rad/s", **options
    )[0]
    for imu, least in ((log.streams["imu"], len(T)), (live["imu"], len(T) - 1)):
        assert len(imu) >= least
        assert imu.values == pytest.approx(IMU[-len(imu) :], abs=1e-4)
        assert np.diff(imu.t) == pytest.approx(0.01, abs=1e-5)


@pytest.mark.parametrize("column", ["SensorIndex", "which"])
def test_two_sensors_are_told_apart_by_the_column_that_alternates(tmp_path, column):
    data = lines(
        lambda t, row: "\n".join(
            json.dumps(named(t + n / 200, row[::-1] if n else row) | {column: n}) for n in (0, 1)
        )
    )
    log = read_bytes(tmp_path, data)
    assert log.streams["imu"].values == pytest.approx(IMU)
    assert "--imu 1" in log.warnings[0]
    flagged = lines(lambda t, row: json.dumps(named(t, row) | {"led": round(100 * t) % 2}))
    assert len(read_bytes(tmp_path, flagged).streams["imu"]) == len(T)


def test_each_sensor_keeps_its_own_clock(tmp_path):
    slower = iter([cells([t, *row[3:]]) for t, row in zip(T[::2], IMU[::2], strict=True)])
    data = lines(
        lambda t, row: f"{cells([t, *row[:3]])},{next(slower, ',,,')}", TABLE.replace(",ax", ",Time (s),ax")
    )
    imu = read_bytes(tmp_path, data).streams["imu"]
    assert imu.t == pytest.approx(T)
    assert imu.values[::2] == pytest.approx(IMU[::2], abs=1e-4)


def test_a_known_writers_names_settle_the_units_in_lively_motion(tmp_path):
    def lively(t):
        return np.array([0.6 * np.sin(9 * t), 0.5 * np.cos(7 * t), 2.3 + 0.9 * np.sin(3 * t)])

    names = ",".join(f"{name}[{axis}]" for name in ("axisRate", "gyroADC", "accSmooth") for axis in range(3))
    for above, one_g in (("", 2048), ('"acc_1G",512\n', 512)):
        data = lines(
            lambda t, row, one_g=one_g: cells([1e6 * t, 1, 2, 3, 40, 50, 60, *one_g * lively(t), 1250]),
            f"{above}time,{names},rcCommand[3]\n",
        )
        log = read_bytes(tmp_path, data)
        assert log.streams["imu"].values[0] == pytest.approx(
            [*np.radians([40, -50, -60]), *G * lively(5) * made_logs.FLIP], abs=1e-4
        )
        assert log.streams["duty"].values[0] == pytest.approx(0.25)
    names = ",".join(
        f"{name}.{axis}" for name in ("angular_velocity", "linear_acceleration") for axis in "xyz"
    )
    log = read_bytes(
        tmp_path, lines(lambda t, row: cells([t, *3 * lively(2 * t), *G * lively(t)]), f"Time,{names}\n")
    )
    assert log.streams["imu"].values[0] == pytest.approx([*3 * lively(10), *G * lively(5)], abs=1e-4)


def test_what_goes_unused_is_told(tmp_path):
    log = read_bytes(tmp_path, lines(lambda t, row: cells([t, *row]) + ",", TABLE.replace("\n", ",volts\n")))
    assert "These columns are empty: volts." in log.assumptions
    log = read_bytes(tmp_path, lines(lambda t, row: cells([t, *row]) + "\nleft <1> of <2> at <3>" * 2, TABLE))
    assert "Most of the file goes unused" in log.warnings[0]


def test_the_reference_in_capitals_and_the_calibrated_compass(tmp_path):
    header = TABLE.strip() + ",REF_Q_W,REF_Q_X,REF_Q_Y,REF_Q_Z,"
    header += ",".join(
        f"{name}.{axis}" for name in ("uncalibrated_Magnetic_Field", "akm_ak09918") for axis in "xyz"
    )
    log = read_bytes(
        tmp_path, lines(lambda t, row: cells([t, *row, 1, 0, 0, 0, 50, 10, 30, 20, 0, 40]), header + "\n")
    )
    assert log.streams["reference"].values[0].tolist() == [1, 0, 0, 0]
    assert log.streams["mag"].values[0].tolist() == [20, 0, 40]


def suggestions(message):
    """Each option with a value, as a shell would pass it on. Capitals stand for what only the user knows."""
    for option, value in re.findall(r'--(columns|units|rate|axes|imu) ("[^"]*"|\S+)', message):
        value = shlex.split(value.rstrip(".,;)"))[0]
        if value == "HZ":
            yield {"rate": 100}
        elif "NAME" not in value and re.search(r"[\d,=]", value):
            yield {option: {"rate": float, "imu": int}.get(option, str)(value)}


@settings(max_examples=120)
@given(
    before=st.sampled_from(["", "a/g:\t", "I (77) imu: ", "$IMU,", "12:00:00.000 -> ", "data ", "DATA,"]),
    sign=st.sampled_from([",", "\t", " ", ";", ", "]),
    clock=st.sampled_from([None, 1, 1000, 100]),
    header=st.sampled_from(
        [None, NAMES, ("w1", "w2", "w3", "f1", "f2", "f3"), ("gyro_x", "gyro_y", "gyro_z", "AX", "AY", "AZ")]
    ),
    clock_name=st.sampled_from(["t", "time", "RX moment", "n"]),
    scales=st.sampled_from([(1, 1), (57.296, 1 / G), (7505.7, -16384 / G), (57296, 1000 / G), (3.3, 0.3)]),
)
def test_every_suggested_option_works_as_pasted(
    tmp_path_factory, before, sign, clock, header, clock_name, scales
):
    """It is obeyed: the log is then read, or what is still asked for is something else."""
    folder, factors = tmp_path_factory.getbasetemp(), np.repeat(scales, 3)
    above = sign.join([clock_name.replace(sign, "_")] * bool(clock) + [*header]) + "\n" if header else ""
    data = lines(
        lambda t, row: before + cells([*[t * (clock or 0)] * bool(clock), *row * factors], sign), above
    )

    def told(options):
        try:
            return False, read_bytes(folder, data, **options).warnings
        except InputError as error:
            return True, [str(error)]

    for message in told({})[1]:
        for option in suggestions(message):
            still_refused, answers = told(
                option | ({"rate": 100} if "--rate" in message and "columns" in option else {})
            )
            asks_on = re.search("cannot be told|no time column|no header|does not tell", "".join(answers))
            assert not still_refused or asks_on, (option, answers)
            assert message not in answers or "rate" in option or "as written" in message, option
