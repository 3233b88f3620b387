"""Findings carry what code needs, and the released lists are their texts."""

import numpy as np

import fusion
import recordings
from fusion.findings import Kind


def test_a_cure_is_a_reading_option_that_ends_the_fault(tmp_path):
    path = tmp_path / "upside_down.csv"
    rows = "".join(f"{each / 100},0,0,0,0,0,9.8\n" for each in range(300))
    path.write_text(f"t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n{rows}")
    log = recordings.read(path)
    (found,) = (each for each in log.findings if each.severity == "fault")
    assert (found.kind, log.warnings) == (Kind.AXES, [found.text])
    assert log.assumptions == [each.text for each in log.findings if each is not found]
    assert recordings.read(path, recordings.ReadOptions(**found.cure)).warnings == []


def test_an_estimators_remarks_are_its_findings():
    imu = fusion.Table(np.arange(9) / 100, np.zeros((9, 6)), fusion.samples.STREAM_COLUMNS["imu"])
    estimates = fusion.fuse(fusion.Log({"imu": imu}))
    (found,) = estimates.findings["attitude"]
    assert (found.kind, found.severity, found.text) == (Kind.INPUTS, "note", estimates.remarks["attitude"])
