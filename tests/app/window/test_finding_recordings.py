import os

from PyQt6.QtCore import QPoint

from app.cli import main
from tests.app.driving import settle


def test_the_file_menu_opens_the_newest_recording(window, user_folder):
    menu = window.file_menu
    menu.popup(QPoint())
    menu.hide()
    assert not menu.recordings.isEnabled()

    (folder := user_folder / "recordings").mkdir(parents=True)
    for age_s in range(1, 12):
        (older := folder / f"older-{age_s}.mcap").touch()
        os.utime(older, (1e9 - age_s, 1e9 - age_s))
    assert main(["simulate", "flapper", "--seconds", "2", "-o", str(newest := folder / "a&b.mcap")]) == 0
    menu.popup(QPoint())
    menu.hide()
    first, second, *others = menu.recordings.actions()
    assert "a&&b" in first.text() and "older-1 " in second.text()
    assert "older-8 " in others[-3].text() and "All recordings" in others[-1].text()
    first.trigger()
    settle(window)
    assert window.session.source.log_path == newest
