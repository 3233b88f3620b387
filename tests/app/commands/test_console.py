"""Commands whose streams are closed or full, that are ended by a signal, or that get odd paths."""

import os
import signal
import sys
from contextlib import closing
from pathlib import Path

import pytest

from app.commands import simulate
from drivers.links.link import LinkSettings
from drivers.options import ReadOptions
from recordings.files import atomic_write
from recordings.recorder.writer import Recorder
from tests.drivers.support import free_udp_port

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full, signals and locks")


@pytest.fixture
def log(run):
    Path("log.csv").write_text("t,duty\n0,0.5\n1,0.5\n2,0.5\n")
    return "log.csv"


def full_disk():
    return os.open("/dev/full", os.O_WRONLY)


def unread_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return writer


@pytest.mark.parametrize(("target", "status"), [(full_disk, 2), (unread_pipe, 141)])
@pytest.mark.parametrize("words", [["parameters"], ["--help"]])
def test_a_result_that_cannot_be_printed(run, monkeypatch, words, target, status):
    with os.fdopen(target(), "w") as stream:
        monkeypatch.setattr(sys, "stdout", stream)
        message = "gyrodeck: Cannot write to standard output: No space left on device.\n"
        assert run(*words) == (status, "", message * (status == 2))


@pytest.mark.parametrize("target", [full_disk, unread_pipe])
def test_a_note_that_cannot_be_printed_stops_nothing(run, log, monkeypatch, target):
    with os.fdopen(target(), "w", buffering=1) as stream:
        monkeypatch.setattr(sys, "stderr", stream)
        assert run("convert", log, "-o", "out.csv")[0] == 0
    assert Path("out.csv").read_text() == Path(log).read_text()


def test_closed_streams(run, log, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert (run("info", log)[0], run("info", "absent.csv")[0]) == (0, 2)


def test_termination_leaves_no_half_written_file(run, monkeypatch):
    def write_until_ended(path, _tables):
        with atomic_write(path):
            assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(simulate, "write_table", write_until_ended)
    assert run("simulate", "flapper", "-o", "out.csv") == (143, "", "")
    assert not [path for path in Path().iterdir() if path.is_file()]


def test_odd_outputs(run, log):
    Path("loop.csv").symlink_to("loop.csv")
    status, _, errors = run("convert", log, "-o", "loop.csv")
    assert status == 2 and "symbolic links" in errors
    assert run("convert", log, "-o", "\N{HELICOPTER}" * 61 + ".csv")[0] == 0


def test_a_file_in_a_folder_that_is_read_is_not_overwritten(run, log):
    status, _, errors = run("convert", ".", "-o", log)
    assert status == 2 and "overwritten" in errors


def test_a_running_recording_is_not_overwritten(run):
    path, link = Path("out.mcap"), f"udp:127.0.0.1:{free_udp_port()}"
    words = "record", link, "-o", path, "--seconds", 0.01, "--budget", 1e308
    with closing(Recorder(path, LinkSettings(link), ReadOptions(), {})):
        before = path.read_bytes()
        status, _, errors = run(*words)
        assert status == 2 and "being recorded" in errors
        assert path.read_bytes() == before
    assert run(*words)[0] == 0
