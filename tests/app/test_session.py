import subprocess

import pytest

import recordings
from drivers.link import LinkSettings
from fusion import InputError, Parameters
from tests.app.test_history import assert_equals_batch
from tests.app.waiting import GYRODECK, free_port, wait_until


def fly_to(session, scenario, seconds, rate):
    """Another process flies the vehicle onto the session's link."""
    address = f"udp:127.0.0.1:{free_port()}"
    session.open_link(LinkSettings(address))
    words = [GYRODECK, "simulate", scenario, "--seconds", str(seconds), "--rate", str(rate)]
    subprocess.run([*words, "--to", address, "--speed", "20"], check=True)
    wait_until(lambda: (session.history.span() or [0, 0])[1] >= seconds - 1.5 / rate)
    return words


def test_live_equals_batch(new_session, tmp_path):
    session = new_session()
    words = fly_to(session, "tour", 10, 100)
    session.close_source()
    assert session.wait_idle(60)
    subprocess.run([*words, "-o", tmp_path / "same.csv"], check=True)
    assert_equals_batch(session.history, recordings.read(tmp_path / "same.csv"), None)
    assert session.take_messages() == []


@pytest.mark.parametrize("protocol", ["text", "binary", "mavlink"])
def test_replaying_the_recording_gives_the_live_estimates_markers_and_parameters(new_session, protocol):
    session = new_session(Parameters({"observer.omega0": 0.3}))
    address = f"udp:127.0.0.1:{free_port()}"
    session.open_link(LinkSettings(address))
    words = [GYRODECK, "simulate", "tour", "--seconds", "12", "--protocol", protocol]
    with subprocess.Popen([*words, "--to", address, "--speed", "8"]):
        wait_until(lambda: (session.history.span() or [0, 0])[1] > 3)
        session.set_parameters({"complementary.f_cut": 1.5})
        session.mark(2.5, "gust")
    wait_until(lambda: session.history.span()[1] > 11.9)
    path = session.recording.path
    session.close_source()
    assert session.wait_idle(60)

    log = recordings.read(path)
    assert len(log.streams["imu"]) == 2400
    assert (2.5, "gust") in log.markers
    assert [log.parameters_at(t)["complementary.f_cut"] for t in (1, 13)] == [0.4, 1.5]
    assert_equals_batch(session.history, log, None)
    replay = new_session()
    replay.open_log(path)
    assert replay.wait_idle(60)
    assert replay.parameters == session.parameters
    with_profile = new_session(profile=path.with_suffix(".toml"))
    with_profile.open_log(path)
    assert with_profile.wait_idle(60)
    assert with_profile.parameters == Parameters()


def test_the_offset_table_is_kept_from_run_to_run_for_each_profile(new_session, tmp_path):
    first = new_session(profile=tmp_path / "moth.toml")
    fly_to(first, "flapper", 10, 50)
    first.close()
    learned = first.offset_table()
    assert sum(learned.learned_s) == pytest.approx(9.98)
    for name, expected_s in [("moth.toml", learned.learned_s), ("wasp.toml", (0,) * 10)]:
        session = new_session(profile=tmp_path / name)
        session.open_link(LinkSettings(f"udp:127.0.0.1:{free_port()}"))
        assert session.wait_idle(60)
        assert session.offset_table().learned_s == expected_s


def test_freeze_save_reset_and_load(new_session, tmp_path):
    session = new_session()
    fly_to(session, "flapper", 10, 50)

    def settled():
        assert session.wait_idle(60)
        return session.offset_table().offsets_deg_s

    session.freeze_offsets(True)
    learned = settled()
    assert any(learned)
    assert set(session.history.series("offset_deg_s", 0, 10)[1]) <= set(learned)
    session.save_offsets(tmp_path / "table.toml")
    session.freeze_offsets(False)
    assert settled() == learned
    session.reset_offsets()
    session.set_parameters({"complementary.f_cut": 1})
    assert not any(settled())
    session.load_offsets(tmp_path / "table.toml")
    assert settled() == learned


def test_a_source_that_fails_to_open_leaves_the_present_one_running(new_session, tmp_path):
    session = new_session()
    session.open_demo("helicopter")
    with pytest.raises(InputError, match="nowhere"):
        session.open_link(LinkSettings(str(tmp_path / "nowhere")))
    session.open_log(tmp_path / "absent.csv")
    assert session.wait_idle(60)
    assert ["absent.csv" in message.text for message in session.take_messages()] == [True]
    assert session.is_live
    wait_until(lambda: "obs_roll_deg" in session.history.signals())
