"""`record` and `simulate`, as a user runs them."""

import random
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager

import pytest
from mcap.reader import make_reader

import recordings
from app.cli import main
from app.session.link_reader import LinkReader
from drivers.links.link import LinkSettings
from drivers.options import ReadOptions
from drivers.protocols import PROTOCOL_NAMES
from fusion.errors import InputError
from tests.app.waiting import GYRODECK, wait_until
from tests.drivers.far_end import FarEnd
from tests.drivers.support import decode

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="signals and limits of POSIX")


@contextmanager
def recording(folder, *words, **how):
    with closing(FarEnd("udp", folder)) as far:
        command = [GYRODECK, "record", far.address, "-o", str(folder / "out.mcap"), *words]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **how) as process:
            try:
                assert process.stderr.readline() == "recording\n"
                far.send(b"t,duty\n")
                yield process, far
            finally:
                process.kill()


@pytest.mark.parametrize(("seed", "silence_s"), [(0, 0.0), (1, 0.0), (2, 1.0)])
def test_sigkill_costs_at_most_the_last_second(tmp_path, seed, silence_s):
    sent_s = []
    with recording(tmp_path) as (process, far):
        end_s = time.monotonic() + random.Random(seed).uniform(0.1, 0.8) + 1.0 - silence_s
        while time.monotonic() < end_s:
            far.send(b"%.3f,0.5\n" % (len(sent_s) / 1000))
            sent_s.append(time.monotonic())
            time.sleep(0.001)
        time.sleep(silence_s)
        killed_s = time.monotonic()
        process.kill()
    log = recordings.read(tmp_path / "out.mcap")
    kept = (log.streams["duty"].t * 1000).round().tolist()
    assert kept == list(range(len(kept)))
    assert len(kept) >= sum(when_s <= killed_s - 1.0 for when_s in sent_s) > 0
    assert "cut short" in log.warnings[0]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_the_file(tmp_path, number):
    with recording(tmp_path, "--set", "complementary.f_cut=0.7") as (process, far):
        far.send(b"1,0.1\n2,0.2\n3,0.3\n")
        process.send_signal(number)
        assert "25 bytes" in process.communicate()[1]
        assert process.returncode == 0
    log = recordings.read(tmp_path / "out.mcap")
    assert (len(log.streams["duty"]), log.warnings, log.parameters["complementary.f_cut"]) == (3, [], 0.7)
    with (tmp_path / "out.mcap").open("rb") as file:
        assert make_reader(file).get_summary().statistics.message_count >= 3


def test_a_full_disk_gives_status_2(tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    with recording(tmp_path, preexec_fn=limit) as (process, far):
        far.send(b"1,0.5\n" * 5000)
        assert process.communicate()[1].count("disk is full") == 1
        assert process.returncode == 2


def test_the_output_is_kept_aside_and_only_once_the_link_is_open(tmp_path):
    output = tmp_path / "out.mcap"
    output.write_bytes(b"precious")
    assert main(["record", str(tmp_path / "no-port"), "-o", str(output)]) == 2
    assert output.read_bytes() == b"precious"
    (tmp_path / "out.1.mcap").write_bytes(b"older")
    with recording(tmp_path, "--seconds", "0.2") as (process, _):
        assert "kept as out.2.mcap" in process.communicate()[1] and process.returncode == 0
    assert [(tmp_path / f"out.{number}.mcap").read_bytes() for number in (1, 2)] == [b"older", b"precious"]
    assert output.read_bytes().endswith(b"MCAP0\r\n")


@pytest.mark.parametrize("protocol", PROTOCOL_NAMES)
@pytest.mark.parametrize("kind", ["udp", "tcp", "tcpin", "serial", "file"])
def test_the_simulator_reaches_a_station(tmp_path, kind, protocol):
    words = ["simulate", "tour", "--seconds", "0.5", "--protocol", protocol]
    if kind == "file":
        assert main([*words, "-o", str(tmp_path / "out.mcap")]) == 0
        log = recordings.read(tmp_path / "out.mcap")
        assert len(log.streams["imu"]) == 100
        assert f"{protocol} protocol" in " ".join(log.assumptions)
        return
    with closing(FarEnd(kind, tmp_path)) as far:
        if kind == "serial":
            flight = threading.Thread(target=main, args=([*words, "--to", far.address],), daemon=True)
            with (tmp_path / "port").open("rb"):  # Held open, or the far end would read a hang-up.
                flight.start()
                pieces = []
                while flight.is_alive() or far.has_data():
                    pieces += [far.receive(4096)] if far.has_data() else []
            assert len(decode(pieces)[0]["imu"]) == 100
            return
    target = far.address.replace("tcpin", "tcp")
    flight = threading.Thread(target=main, args=([*words, "--speed", "5", "--to", target],), daemon=True)
    readers = []

    def connect():
        try:
            readers.append(LinkReader(LinkSettings(far.address), ReadOptions()))
        except InputError:
            return False
        return True

    if kind == "tcp":
        flight.start()
    wait_until(connect)
    with closing(readers[0]) as reader:
        reader.start()
        if kind != "tcp":
            flight.start()
        flight.join()
    assert len(reader.flush().samples["imu"]) == 100
