import pytest

from app.cli import main
from app.session import Session


@pytest.fixture
def new_session():
    sessions = []

    def make(*arguments, **keywords):
        sessions.append(Session(*arguments, **keywords))
        sessions[-1].start()
        assert sessions[-1].wait_idle(200)
        return sessions[-1]

    yield make
    for session in sessions:
        session.close()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command in a scratch folder, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def command(*words):
        return (main([str(word) for word in words]), *capsys.readouterr())

    return command
