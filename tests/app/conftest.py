import pytest
from PyQt6 import sip

from app.cli import main
from app.session.session import Session
from app.window.main_window import MainWindow
from tests.app.driving import PATIENCE_S, flight_rows, settle


@pytest.fixture
def session():
    session = Session()
    session.start()
    assert session.wait_idle(PATIENCE_S)
    yield session
    session.close()


@pytest.fixture
def open_window(qtbot, session):
    windows = []

    def open_window(layout=None, size=(1366, 768)):
        windows.append(window := MainWindow(session, layout))
        window.resize(*size)
        window.show()
        settle(window)
        return window

    yield open_window
    for window in windows:
        if not sip.isdeleted(window):
            window.close()
    qtbot.wait(1)


@pytest.fixture
def window(open_window):
    return open_window("overview")


@pytest.fixture
def flight_log(tmp_path):
    path = tmp_path / "flight.csv"
    path.write_text("".join(flight_rows(seconds=10)))
    return path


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
