import shutil

import pytest
from PyQt6.QtWidgets import QAbstractButton, QLabel

from app.window.preferences import RecentLink
from layouts.library import PRESET_NAMES, preset
from tests.app.driving import click, panel, settle
from tests.paths import FIXTURES


def in_sight(window):
    return {name for name, dock in window.area.docks.items() if dock.is_seen()}


def test_every_preset_fits_a_small_screen(open_window, flight_log):
    window = open_window()
    window.open_log(flight_log)
    for name in PRESET_NAMES:
        window.layout_menu.preset_actions[name].trigger()
        settle(window)
        assert in_sight(window) == {
            cell.panels[0] for column in preset(name).columns for cell in column.cells
        } - {"offsets"}  # This log has no duty.
        assert (window.width(), window.height()) == (1366, 768)
        for each in in_sight(window):
            assert window.area.docks[each].widget().horizontalScrollBar().maximum() == 0, (name, each)
            scrolls = window.area.docks[each].widget().verticalScrollBar().maximum() > 0
            assert not scrolls or each == "parameters", (name, each)
            for widget in panel(window, each).findChildren((QLabel, QAbstractButton)):
                wraps = isinstance(widget, QLabel) and widget.wordWrap()
                assert wraps or not widget.isVisible() or widget.width() >= widget.sizeHint().width()
    assert not [entry for entry in window.messages.entries if entry.level == "error"]


def test_a_panel_opened_from_the_menu_gets_room(window):
    window.area.docks["link"].toggleViewAction().trigger()
    settle(window)
    assert "link" in in_sight(window)
    assert window.area.docks["link"].width() >= 300


@pytest.mark.parametrize("name", [None, "bench"])
def test_an_arrangement_comes_back_after_a_restart(open_window, flight_log, name):
    first = open_window("pitch")
    first.open_log(flight_log)
    first.area.docks["raw"].close()
    first.commands["light"].trigger()
    settle(first)
    click(panel(first, "pitch").plots["pitch"].entries["theta_acc_deg"])
    width = first.area.docks["pitch"].width()
    if name:
        first.layout_menu.save(name)
        first.layout_menu.apply("link")
    first.close()

    second = open_window(name)
    assert in_sight(second) == {"pitch", "parameters"}
    assert second.area.docks["pitch"].width() == pytest.approx(width, abs=4)
    assert not panel(second, "pitch").plots["pitch"].entries["theta_acc_deg"].isChecked()
    assert second.context.theme.name == "light"


@pytest.mark.parametrize("file", ["last-layout.toml", "window.toml"])
@pytest.mark.parametrize(
    "damage", ["[[oops", "a = " + "[" * 5000, "#" * (16 << 20)], ids=["cut", "nested", "large"]
)
def test_a_damaged_file_gives_a_message_and_the_defaults(open_window, user_folder, file, damage):
    user_folder.mkdir(exist_ok=True)
    (user_folder / file).write_text(f"format = 1\n{damage}")
    window = open_window()
    assert file in window.banner.label.text()
    assert {"pitch", "sliders", "sideslip"} <= in_sight(window)
    window.close()
    assert (user_folder / f"{file}.kept-1").read_text() == f"format = 1\n{damage}"


@pytest.mark.parametrize("fixture", ["layout-v1.toml", "layout-v1-saved.toml"])
def test_format_1_files_still_open(open_window, user_folder, fixture):
    (user_folder / "layouts").mkdir(parents=True)
    shutil.copy(FIXTURES / fixture, user_folder / "layouts" / "old.toml")
    shutil.copy(FIXTURES / "window-v1.toml", user_folder / "window.toml")
    window = open_window("old")
    assert in_sight(window) == {"sideslip", "pitch", "sliders"}
    assert window.area.docks["sideslip"].settings()["curves"] == {"beta_a_deg": True}
    assert window.preferences.recent_links == [RecentLink("COM3", "57600", "text", "t,gyro_y", "flu")]
