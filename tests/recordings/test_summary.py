import pytest

import recordings
from fusion.log import Log, Marker
from recordings.summary import describe, summarize


@pytest.mark.parametrize(("rate_hz", "warned"), [(4, True), (20, False), (200, False)])
def test_a_slow_imu_is_warned_of(tmp_path, rate_hz, warned):
    path = tmp_path / "log.csv"
    path.write_text("t,gyro_x\n" + "".join(f"{row / rate_hz},0\n" for row in range(50)))
    assert any("too slow" in warning for warning in recordings.read(path).warnings) == warned


def test_all_that_a_log_offers_is_told_harmlessly():
    log = Log({}, markers=[Marker(1.0, "a\x1b[2J\nb")], imus=[0, 1], vehicles=["2/1"])
    log.fields, log.parameters = {"BARO.Alt": None}, {"observer.zeta0": 0.5}
    assert summarize(log)["fields"] == ["BARO.Alt"]
    text = describe(summarize(log))
    for part in "a?[2J?b", "IMUs: 0, 1", "Vehicles: 2/1", "Other fields: 1", "observer.zeta0 = 0.5":
        assert part in text
