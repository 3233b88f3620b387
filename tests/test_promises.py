"""What was released keeps working, and what it stored keeps opening."""

import json
import shutil

import pytest

import recordings
from app.session.offset_tables import OffsetTable
from app.window.preferences import load_preferences
from drivers.transports import Chunk
from layouts.document import from_toml
from tests.drivers.decoding import run
from tests.paths import FIXTURES
from tests.surface import surface


def breaks(released, now, path=()):
    """Whatever has gone or changed, and any new argument that has to be given."""
    if not isinstance(released, dict):
        return [] if released == now else [path]
    found = [(*path, name) for name in released.keys() - now.keys()]
    if path and path[-1] == "arguments":
        found += [(*path, name) for name in now.keys() - released.keys() if now[name]["needed"]]
    for name in released.keys() & now.keys():
        found += breaks(released[name], now[name], (*path, name))
    return found


def test_every_released_command_flag_name_parameter_column_and_key_is_still_there(tmp_path):
    released, now = json.loads((FIXTURES / "surface-v1.json").read_text()), surface(tmp_path)
    assert breaks(released, now) == []
    del now["commands"]["fuse"]["--all"]
    now["names"]["fusion:fuse"]["arguments"]["new"] = {"position": 2, "needed": True}
    assert len(breaks(released, now)) == 2


def preferences(path, home):
    home.mkdir()
    shutil.copy(path, home / "window.toml")
    return load_preferences().theme == "light"


OPENERS = {
    "binary": lambda path, _: len(run([[Chunk(path.read_bytes(), 0.0)]])[0]["imu"]),
    "layout": lambda path, _: (layout := from_toml(path.read_bytes())).columns or layout.dock_state,
    "profile": lambda path, _: recordings.Profile.load(path).options.rate and OffsetTable.load(path),
    "recording": lambda path, _: len(recordings.read(path).streams["imu"]),
    "surface": lambda path, _: json.loads(path.read_text()),
    "window": preferences,
}


@pytest.mark.parametrize("path", sorted(FIXTURES.iterdir()), ids=lambda path: path.name)
def test_every_frozen_fixture_opens(path, user_folder):
    """The tests of each format check what it holds."""
    assert OPENERS[path.name.partition("-")[0]](path, user_folder)
