import hashlib
import socket
import subprocess

import pytest

import recordings
from drivers.links.link import LinkSettings
from fusion import InputError, Parameters
from recordings import Profile, ReadOptions
from tests.app.session.test_history import assert_equals_batch
from tests.app.waiting import GYRODECK, free_port, wait_until


def fly_to(session, scenario, seconds, rate, port=None):
    """Another process flies the vehicle onto the session's link."""
    address = f"udp:127.0.0.1:{port or free_port()}"
    session.source.open_link(LinkSettings(address))
    words = [GYRODECK, "simulate", scenario, "--seconds", str(seconds), "--rate", str(rate)]
    subprocess.run([*words, "--to", address, "--speed", "20"], check=True)
    wait_until(lambda: (session.history.span() or [0, 0])[1] >= seconds - 1.5 / rate)
    return words


def test_live_equals_batch(new_session, tmp_path):
    session = new_session()
    words = fly_to(session, "tour", 10, 100)
    session.source.close()
    assert session.wait_idle(60)
    subprocess.run([*words, "-o", tmp_path / "same.csv"], check=True)
    assert_equals_batch(session.history, recordings.read(tmp_path / "same.csv"), None)
    assert session.mailbox.take() == []


@pytest.mark.parametrize("protocol", ["text", "binary", "mavlink"])
def test_replaying_the_recording_gives_the_live_estimates_markers_and_parameters(new_session, protocol):
    session = new_session(Parameters({"observer.omega0": 0.3}))
    address = f"udp:127.0.0.1:{free_port()}"
    session.source.open_link(LinkSettings(address))
    words = [GYRODECK, "simulate", "tour", "--seconds", "12", "--protocol", protocol]
    with subprocess.Popen([*words, "--to", address, "--speed", "8"]):
        wait_until(lambda: (session.history.span() or [0, 0])[1] > 3)
        session.fusion.change({"complementary.f_cut": 1.5})
        session.source.mark(2.5, "gust")
    wait_until(lambda: session.history.span()[1] > 11.9)
    path = session.recording.status.path
    session.source.close()
    assert session.wait_idle(60)

    log = recordings.read(path)
    assert len(log.streams["imu"]) == 2400
    assert (2.5, "gust") in log.markers
    assert [log.parameters_at(t)["complementary.f_cut"] for t in (1, 13)] == [0.4, 1.5]
    assert_equals_batch(session.history, log, None)
    replay = new_session()
    replay.source.open_log(path)
    assert replay.wait_idle(60)
    assert replay.parameters == session.parameters
    with_profile = new_session(profile=path.with_suffix(".toml"))
    with_profile.source.open_log(path)
    assert with_profile.wait_idle(60)
    assert with_profile.parameters == Parameters()


def run_board(session, port, seconds=2):
    """A board with no truth sends to the session. Gives how long its table has learned, and the messages."""
    session.source.open_link(LinkSettings(f"udp:127.0.0.1:{port}"))
    rows = [f"{step / 10},0.01,0,0.55\n" for step in range(10 * seconds + 1)]
    with socket.socket(type=socket.SOCK_DGRAM) as board:
        board.sendto("".join(["t,gyro_y,accel_x,duty\n", *rows]).encode(), ("127.0.0.1", port))
    wait_until(lambda: session.offsets.table().device.endswith(f"{port} from 127.0.0.1"))
    session.close()
    return sum(session.offsets.table().learned_s), " ".join(each.text for each in session.mailbox.take())


def test_the_offset_table_is_kept_for_each_profile_and_device(new_session, tmp_path):
    port, moth = free_port(), tmp_path / "moth.toml"
    simulated = new_session(profile=moth)
    fly_to(simulated, "flapper", 10, 50, port)
    simulated.close()
    assert sum(simulated.offsets.table().learned_s) == pytest.approx(9.98)
    assert run_board(new_session(profile=moth), port) == (pytest.approx(2), "")
    learned_s, said = run_board(new_session(profile=moth), port)
    assert learned_s == pytest.approx(4) and f"a text device on udp:127.0.0.1:{port}" in said
    assert run_board(new_session(profile=moth), free_port())[0] == pytest.approx(2)
    assert run_board(new_session(profile=tmp_path / "wasp.toml"), port)[0] == pytest.approx(2)


def test_a_table_that_the_first_release_kept_goes_to_one_device_with_a_warning(new_session, user_folder):
    digest = hashlib.sha256(repr(("default", (0.0,) * 10)).encode()).hexdigest()[:10]
    (user_folder / "offsets").mkdir(parents=True)
    text = f"format_version = 1\n[offsets]\ntable = {[0.5] * 10}\nlearned = {[10.0] * 10}\n"
    (user_folder / "offsets" / f"default-{digest}.toml").write_text(text)
    learned_s, said = run_board(new_session(), free_port())
    assert learned_s == pytest.approx(102) and "does not say which device" in said
    assert run_board(new_session(), free_port()) == (pytest.approx(2), "")


@pytest.mark.parametrize(
    ("device", "expected_s"), [("a simulator on demo tour", 2), ("PX4 1/1 on COM3", 102)]
)
def test_a_profiles_table_from_another_device_is_never_used_silently(
    new_session, tmp_path, device, expected_s
):
    table = Parameters({"offsets.table": [0.5] * 10, "offsets.learned": [10] * 10})
    Profile(table, table_device=device).save(tmp_path / "other.toml")
    session = new_session()
    session.profile.open(tmp_path / "other.toml")
    learned_s, said = run_board(session, free_port())
    assert learned_s == pytest.approx(expected_s) and f"learned from {device}" in said


def test_freeze_save_reset_and_load(new_session, tmp_path):
    session = new_session()
    fly_to(session, "flapper", 10, 50)

    def settled():
        assert session.wait_idle(60)
        return session.offsets.table().offsets_deg_s

    session.offsets.freeze(True)
    learned = settled()
    assert any(learned)
    assert set(session.history.series("offset_deg_s", 0, 10)[1]) <= set(learned)
    session.offsets.save(tmp_path / "table.toml")
    session.offsets.freeze(False)
    assert settled() == learned
    session.offsets.reset()
    session.fusion.change({"complementary.f_cut": 1})
    assert not any(settled())
    session.offsets.load(tmp_path / "table.toml")
    assert settled() == learned


def test_a_source_that_fails_to_open_leaves_the_present_one_running(new_session, tmp_path):
    session = new_session()
    session.source.open_demo("helicopter")
    with pytest.raises(InputError, match="nowhere"):
        session.source.open_link(LinkSettings(str(tmp_path / "nowhere")))
    session.source.open_log(tmp_path / "absent.csv")
    assert session.wait_idle(60)
    assert ["absent.csv" in message.text for message in session.mailbox.take()] == [True]
    assert session.source.is_live
    wait_until(lambda: "obs_roll_deg" in session.history.signals())


def test_a_compared_log_with_dots_in_its_name_is_read_with_the_same_options(new_session, tmp_path):
    first, second = tmp_path / "2026.05.01.csv", tmp_path / "2026.05.02.CSV"
    for path in (first, second):
        rows = "".join(f"{row / 100},0,0.01,0,0,0,-9.8\n" for row in range(200))
        path.write_text(f"t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n{rows}")
    session = new_session()
    session.source.open_log(first, ReadOptions(units="gyro=deg/s"))
    session.comparison.open(second)
    wait_until(lambda: session.wait_idle(60) and not session.comparison.busy)
    assert session.comparison.history.value_at("gyro_y", 1.0) == pytest.approx(0.01)


def test_saving_a_profile_again_from_the_demo_keeps_its_reading_options(new_session, flight_log, tmp_path):
    session, path = new_session(), tmp_path / "moth.toml"
    session.source.open_log(flight_log, ReadOptions(axes="x,-y,-z"))
    assert session.wait_idle(60)
    session.profile.save(path)
    session.source.open_demo("tour")
    session.profile.save(path)
    assert Profile.load(path).options.axes == "x,-y,-z"
