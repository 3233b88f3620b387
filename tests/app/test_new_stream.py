"""A stream that joins the table needs nothing else."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import fusion.samples

ROW = """
    "rotor": Stream(
        Quantity("tips", "tip speed", [Signal(f"tip_{n}", n, "km/h", 3.6) for n in "ab"], "airspeed"),
        Quantity("cells", "cells", [Signal(f"cell_{n}", f"cell {n}", "V") for n in "ab"]),
        largest=100,
    ),
"""
# The table is read at import, so the edited module takes the real one's place in a process of its own.
PROGRAM = """
import importlib.util, json, math, sys

class Edited:
    def find_spec(name, *_):
        if name == "fusion.samples":
            return importlib.util.spec_from_file_location(name, "samples.py")

sys.meta_path.insert(0, Edited)

import fusion, recordings
from app.cli import main
from app.panels.raw import RawPanel
from app.session.signals import MEASURED
from fusion.pipeline.aligner import Aligner

log = recordings.read("in.csv", recordings.ReadOptions(units="tip_b=cm/s"))
block = Aligner("imu").push(log.streams, math.inf, fusion.Parameters())
main(["convert", "in.csv", "--units", "tip_b=cm/s", "-o", "out.csv"])
print(json.dumps({
    "streams": {name: table.columns for name, table in log.streams.items()},
    "units": [MEASURED[column].unit for column in log.streams["rotor"].columns],
    "plots": {spec.title: spec.unit for spec in RawPanel.specs},
    "aligned": block.side["rotor"].held(1.0).tolist(),
}))
"""
CSV = """t,gyro_y,cell_a,cell_b,tip_a,tip_b
0,0.1,4,3,2,100
0.01,0.2,,,,
0.02,0.1,4,999,2,100
0.03,0.3,3,2,1,50
"""


def test_one_row_is_read_listed_aligned_and_exported(tmp_path):
    source = Path(fusion.samples.__file__)
    head, table, rest = source.read_text("utf-8").partition("\nSTREAMS = {")
    (tmp_path / "samples.py").write_text(head + table + rest.replace("\n}", ROW + "}", 1), "utf-8")
    (tmp_path / "in.csv").write_text(CSV)
    program = f"import sys; sys.path.insert(0, {str(source.parents[1])!r})" + PROGRAM
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    seen = json.loads(done.stdout.splitlines()[-1])
    assert list(seen["streams"]) == ["imu", "rotor"]
    assert seen["streams"]["rotor"] == ["tip_a", "tip_b", "cell_a", "cell_b"]
    assert seen["units"] == ["km/h", "km/h", "V", "V"]
    assert (seen["plots"]["tip speed"], seen["plots"]["cells"]) == ("km/h", "V")
    assert seen["aligned"] == [[2, 1, 4, 3]] * 3 + [[1, 0.5, 3, 2]]
    exported = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(exported["tip_b"], [1, np.nan, 1, 0.5])
    np.testing.assert_array_equal(exported["cell_b"], [3, np.nan, 999, 2])
