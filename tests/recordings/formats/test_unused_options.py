from dataclasses import replace

import pytest

import recordings
from fusion import InputError
from recordings.profiles import Profile
from tests.recordings import made_logs
from tests.recordings.autopilot_logs import read_bytes


def text():
    return b"t,duty\n0,0.5\n1,0.6\n2,0.7\n"


@pytest.mark.parametrize(
    ("made", "name", "value", "other"),
    [
        (made_logs.blackbox, "units", "accel=g", "accel=mg"),
        (made_logs.blackbox, "topic", "/imu", "/other"),
        (made_logs.crazyflie, "rate", 50, 60),
        (made_logs.witmotion, "columns", "ax,ay,az", "gx,gy,gz"),
        (text, "flight", 2, 3),
        (text, "topic", "/imu", "/other"),
        (text, "velocity", "gps", "onboard"),
    ],
)
def test_an_option_is_refused_unless_a_profile_holds_it(tmp_path, made, name, value, other):
    with pytest.raises(InputError, match=f"--{name} .* cannot be used"):
        read_bytes(tmp_path, made(), **{name: value})
    saved = recordings.ReadOptions(**{name: value})
    Profile(options=saved).save(tmp_path / "profile.toml")
    options = Profile.load(tmp_path / "profile.toml").options
    assert options == saved
    log = recordings.read(tmp_path / "log", replace(options, axes="flu"))
    assert any(f"profile's --{name}" in each for each in log.assumptions)
    with pytest.raises(InputError, match="cannot be used"):
        recordings.read(tmp_path / "log", replace(options, **{name: other}))
