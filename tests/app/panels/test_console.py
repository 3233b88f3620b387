"""What a user is shown, and can do next, when a link gives no samples."""

import select

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

import recordings
from app.kit.column_dialog import ColumnDialog
from app.session import link_reader
from app.window.dialogs.connect_dialog import ConnectDialog
from app.window.preferences import Preferences
from drivers.links.link import LinkSettings
from tests.app.driving import PATIENCE_S, click, panel, type_into
from tests.drivers.mavlink_senders import version_2
from tests.drivers.support import open_terminal


@pytest.fixture
def plug_in(window, monkeypatch):
    monkeypatch.setattr(link_reader, "_TROUBLE_AFTER_S", 0.1)
    board, name = open_terminal()

    def plug_in(**settings):
        window.session.source.open_link(LinkSettings(name, **settings))
        return board

    with board:
        yield plug_in
        window.session.source.close()


def wait(qtbot, condition):
    qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * PATIENCE_S)


def lines(first, count):
    return b"".join(
        b"@%d <b>|%.2f/0.50/-9.80|\r\n" % (10 * step, step / 100) for step in range(first, first + count)
    )


def test_a_silent_port_can_be_greeted_with_a_click(qtbot, window, plug_in):
    board = plug_in()
    wait(qtbot, window.link_help.try_mavlink.isVisible)
    assert "Nothing has come" in window.link_help.label.text()
    assert not select.select([board], [], [], 0)[0]
    click(window.link_help.try_mavlink)
    assert version_2.MAVLink(None).parse_buffer(board.read(17))[0].get_type() == "HEARTBEAT"


def test_garbage_is_shown_in_hex_and_leads_to_the_baud_rate(qtbot, window, plug_in):
    plug_in().write(b"\xf0\x80\x00\x98" * 100)
    wait(qtbot, lambda: "baud rate" in window.link_help.label.text())
    wait(qtbot, lambda: "00000010  f0 80 00 98" in panel(window, "console").text.toPlainText())
    assert not window.link_help.name_columns.isVisible()
    click(window.link_help.settings)
    window.findChild(ConnectDialog).reject()


def test_unknown_text_is_shown_paused_copied_and_named(qtbot, window, plug_in):
    board = plug_in()
    board.write(lines(0, 10))
    wait(qtbot, window.link_help.name_columns.isVisible)
    assert "baud" not in window.link_help.label.text()
    console = panel(window, "console")
    wait(qtbot, lambda: "@90 <b>|0.09/0.50/-9.80|" in console.text.toPlainText())
    click(console.pause)
    board.write(lines(10, 10))
    wait(qtbot, lambda: b"@190" in window.session.source.link.raw.latest()[0])
    window.refresh(force=True)
    click(console.copy)
    assert QApplication.clipboard().text() == lines(0, 10).decode().replace("\r", "")

    click(window.link_help.name_columns)
    dialog = window.findChild(ColumnDialog)
    for box, steps in zip(dialog.meanings, (2, 4), strict=False):
        for _ in range(steps):
            QTest.keyClick(box, Qt.Key.Key_Down)
    assert dialog.option.text().endswith("--columns=time_ms,ax,ay,az")
    dialog.accept()
    board.write(lines(20, 60))
    wait(
        qtbot, lambda: (window.session.history.span() or (0, 0))[1] > 0.7 and not window.link_help.isVisible()
    )
    assert window.session.source.samples().streams["imu"]["accel_y"][-1] == 0.5


def test_a_typed_line_is_sent_and_kept_in_the_recording(qtbot, window, plug_in):
    board = plug_in(allow_send=True)
    window.area.show_panel("console")
    board.write(b"t,duty\n" + b"".join(b"%d,0.5\n" % second for second in range(9)))
    entry = panel(window, "console").entry
    wait(qtbot, lambda: entry.isEnabled() and window.session.history.span())
    type_into(entry, "gain 2")
    assert board.read(99) == b"gain 2\n"
    path = window.session.recording.status.path
    window.session.source.close()
    assert [marker.note for marker in recordings.read(path).markers] == ["Sent: gain 2"]


def test_consent_to_send_belongs_to_the_address_that_it_was_given_for(window, plug_in):
    plug_in(allow_send=True)
    dialog = ConnectDialog(window.session, Preferences(), window)
    assert dialog.allow_send.isChecked()
    other, name = open_terminal()
    with other:
        dialog.address.setText(name)
        assert not dialog.allow_send.isChecked()
        dialog.accept()
        settings = window.session.source.link_settings
        assert (settings.address, settings.allow_send) == (name, False)
        window.session.source.close()
