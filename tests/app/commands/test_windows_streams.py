"""Standard streams as Windows hands them to a command that is piped or redirected."""

import errno
import io
import sys

import pytest

from app.commands.console import guarded_streams


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)


@pytest.mark.parametrize("name", ["stdout", "stderr"])
@pytest.mark.parametrize(("chosen", "written"), [("", "θ in °".encode()), ("cp1252", b"? in \xb0")])
def test_a_pipe_gets_utf8_unless_the_user_chose_otherwise(monkeypatch, name, chosen, written):
    monkeypatch.setenv("PYTHONIOENCODING", chosen)
    monkeypatch.setattr(sys, name, io.TextIOWrapper(pipe := io.BytesIO(), "cp1252"))
    with guarded_streams():
        print("θ in °", end="", file=getattr(sys, name), flush=True)
    assert pipe.getvalue() == written


def test_a_reader_that_has_left_is_no_fault(monkeypatch):
    class Unread(io.StringIO):
        def write(self, _text):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Unread())
    with guarded_streams(), pytest.raises(BrokenPipeError):
        print("result")
