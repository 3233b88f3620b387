"""The accuracy table: RMS errors in degrees after the first 5 s, on logs that are not ours.

python -m tests.benchmarks.accuracy [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation, Slerp
from vqf import VQF

import fusion
import recordings
from tests.fusion.made import attitude, rms, tilt_deg

LATENCY = {"sideslip.latency": 0.131}


def without(log, *names):
    return fusion.Log({name: table for name, table in log.streams.items() if name not in names})


def tilt_error(t, rotation, reference):
    reference = reference.between(t[0] + 5, t[-1])
    reference = reference.rows(np.isfinite(reference.values).all(axis=1))
    t, rows = np.unique(t, return_index=True)
    truth = Rotation.from_quat(reference.values, scalar_first=True)
    return rms(tilt_deg(Slerp(t, rotation[rows])(reference.t), truth))


def ours(log, reference, *hidden):
    estimates = fusion.fuse(without(log, "onboard", "reference", "reference_beta", *hidden))
    return tilt_error(estimates.t, attitude(estimates), reference)


def default_vqf(log, reference):
    imu = log.streams["imu"]
    imu = imu.rows(np.isfinite(imu.values).all(axis=1))
    plain = VQF(np.median(np.diff(imu.t))).updateBatch(imu.values[:, :3].copy(), imu.values[:, 3:].copy())
    rotation = Rotation.from_euler("x", np.pi) * Rotation.from_quat(plain["quat6D"], scalar_first=True)
    return tilt_error(imu.t, rotation, reference)


def row(data, measure, value, beside, target, met):
    print(f"| {data} | {measure} | {value:.3f} | {beside} | {target} | {'yes' if met else '**no**'} |")


def flight_rows(name, log):
    reference = log.streams["reference"]
    vqf = f"VQF {default_vqf(log, reference):.3f}"
    error = ours(log, reference)
    row(name, "tilt, with velocity", error, vqf, "≤ 0.3", error <= 0.3)
    if not name.startswith("c172"):
        return
    error = ours(log, reference, "velocity")
    row(name, "tilt, air data alone", error, vqf, "≤ 1", error <= 1)
    air = log.streams["air"]
    airspeed = fusion.Table(air.t, air.values * [1, np.nan, np.nan, np.nan, np.nan], air.columns)
    error = ours(fusion.Log(log.streams | {"air": airspeed}), reference, "velocity")
    row(name, "tilt, airspeed alone", error, vqf, "≤ 2", error <= 2)
    estimates, truth = fusion.fuse(log, LATENCY), np.degrees(log.streams["reference_beta"]["ref_beta"])
    measured, a, b1, b2, aligned = (
        rms((estimates[f"beta_{method}_deg"] - truth)[estimates.t > 5])
        for method in ("m", "a", "b1", "b2", "fb")
    )
    others = f"β_m {measured:.2f}, A {a:.2f}, B1 {b1:.2f}, B2 {b2:.2f}"
    row(name, "β, aligned at 0.131 s", aligned, others, "≤ 0.25 B2", aligned <= 0.25 * b2)
    for how, given in (("with truth", log), ("no truth", without(log, "reference", "reference_beta"))):
        found = fusion.tune([given], only=["sideslip.latency"]).parameters["sideslip.latency"]
        row(name, f"latency in s, {how}", found, "", "0.131 ± 0.015", abs(found - 0.131) <= 0.015)


def main(folder):
    print("| Data | Measure | Ours | Beside | Target | Met |\n| --- | --- | --- | --- | --- | --- |")
    for kind in ("flights", "broad", "ulog", "dataflash", "tlog"):
        for path in sorted((folder / kind).iterdir()):
            name, log = path.name.removesuffix(".csv.gz"), recordings.read(path)
            if kind == "flights":
                flight_rows(name, log)
            elif kind == "broad" or {"imu", "velocity", "onboard"} <= log.streams.keys():
                reference = log.streams["reference" if kind == "broad" else "onboard"]
                error, vqf = ours(log, reference), default_vqf(log, reference)
                measure = "tilt" if kind == "broad" else "tilt from onboard"
                row(name, measure, error, f"VQF {vqf:.3f}", "≤ VQF", round(error, 3) <= round(vqf, 3))


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "../shared/data"))
