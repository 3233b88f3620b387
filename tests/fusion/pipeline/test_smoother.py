import numpy as np
from scipy.spatial.transform import Rotation
from vqf import offlineVQF

import fusion
from tests.fusion import trials
from tests.fusion.logs import delayed, without
from tests.fusion.made import flown, log_of, tilt_deg, times


def test_a_long_log_smoothed_in_pieces_has_no_seams():
    imu = flown("helicopter", 150, 1000).streams["imu"]
    estimates = fusion.fuse(fusion.Log({"imu": imu}), smooth=True)
    ours = Rotation.from_quat(np.column_stack([estimates[f"smooth_q_{part}"] for part in "xyzw"]))
    whole = offlineVQF(imu.values[:, :3].copy(), imu.values[:, 3:].copy(), None, 0.001)["quat6D"]
    assert (
        tilt_deg(ours, Rotation.from_euler("x", np.pi) * Rotation.from_quat(whole, scalar_first=True)).max()
        < 0.1
    )
    assert np.degrees((ours[:-1].inv() * ours[1:]).magnitude()).max() < 0.1


def test_it_holds_the_turns_and_beats_the_causal_filter():
    log = delayed(flown("tour", 60), "velocity", 0.15)
    assert trials.tilt(log, smooth=True).error_deg < min(0.4, trials.tilt(log).error_deg)


def test_with_no_whole_imu_its_columns_are_empty():
    for log in (log_of(times(2, 50), gyro_y=0.1, accel_x=0.0), without(flown("tour", 3), "imu")):
        estimates = fusion.fuse(log, smooth=True)
        assert np.isnan(estimates["smooth_q_w"]).all()
        assert len(estimates["smooth_q_w"]) == len(estimates.t)
