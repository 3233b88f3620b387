import numpy as np
import pytest

from app.cli import main
from app.session.mailbox import Mailbox
from fusion.pipeline.pipeline import Pipeline


def exhaust(*arguments, **keywords):
    np.empty(2**62, np.uint8)


@pytest.mark.parametrize("command", ["fuse -o out.csv", "score", "tune --only complementary.f_cut"])
def test_a_command_that_runs_out_of_memory_says_so(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "flapper", "--seconds", "20", "-o", "log.csv"]) == 0
    monkeypatch.setattr(Pipeline, "update", exhaust)
    assert main([*command.split(), "log.csv"]) == 2
    assert "not enough free memory" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_the_window_says_so_once_and_logs_no_traceback(caplog):
    mailbox = Mailbox()
    for _ in range(2):
        mailbox.post_failure("The fusion failed", MemoryError())
    (message,) = mailbox.take()
    assert "not enough free memory" in message.text
    assert not caplog.records
