import numpy as np
from scipy.spatial.transform import Rotation
from vqf import offlineVQF

from fusion.scoring.smoothing import smoothed_attitude
from tests.fusion.made import flown, tilt_deg


def test_a_long_log_smoothed_in_pieces_has_no_seams():
    imu = flown("helicopter", 150, 1000).streams["imu"]
    ours = Rotation.from_quat(smoothed_attitude(imu, None).values.T, scalar_first=True)
    whole = offlineVQF(imu.values[:, :3].copy(), imu.values[:, 3:].copy(), None, 0.001)["quat6D"]
    assert (
        tilt_deg(ours, Rotation.from_euler("x", np.pi) * Rotation.from_quat(whole, scalar_first=True)).max()
        < 0.1
    )
    assert np.degrees((ours[:-1].inv() * ours[1:]).magnitude()).max() < 0.1
