"""Names and notes from files and devices stay text, wherever they go."""

import csv
import json
import re
import socket
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from mcap.reader import make_reader
from PyQt6.QtCore import QPointF, Qt
from PyQt6.QtGui import QAction, QTextDocumentFragment
from PyQt6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QApplication,
    QGraphicsTextItem,
    QGraphicsView,
    QLabel,
    QMenu,
    QTabBar,
    QTextEdit,
    QWidget,
)

from app.kit.pictures import save_picture
from app.session.export import Export
from app.window.timeline.strip import Timeline
from drivers.links.link import LinkSettings
from recordings.export.c_header import header_text
from tests.app.driving import PATIENCE_S, panel, settle
from tests.app.waiting import free_port
from tests.app.window.test_import import import_dialog

# Wherever ZQ shows, its tags and its ampersand must show with it.
MARK = "<b>ZQ</b>&Z"
FORMULAS = ("=1+cmd|ZZ", "@SUM(A1)", "+ZZ(2)", "-ZZ(2)")
NAMES = (MARK, *FORMULAS, "*/ #include <zz>", "]]><zz/>", "%s%(zz)b{0}")
FILE_MARK = "<i>ZF&Z" if sys.platform != "win32" else "plain"
PLACEHOLDER = "[*]" if sys.platform != "win32" else ""
ESCAPE = "\x1b]0;zz\x07\x1b[2J"


def hostile_text():
    rows = (f"{row / 100},0,0,0,0,0,-9.8" + f",{row}" * len(NAMES) for row in range(150))
    header = ",".join(("t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z", *NAMES))
    return "\n".join((f"# {MARK}", header, *rows, f"said {MARK}", ""))


def escaped_json():
    """A text header with control characters is taken for noise, but JSON can spell them."""
    names = dict.fromkeys((*NAMES, f"a{ESCAPE}b", "c\x9b2J"), 1)
    return "".join(json.dumps({"t": row / 100, "gyro_y": 0, **names}) + "\n" for row in range(150))


def as_rendered(text):
    return QTextDocumentFragment.fromHtml(text).toPlainText() if Qt.mightBeRichText(text) else text


def without_mnemonics(text):
    return re.sub("&(.)", r"\1", text)


def model_texts(model, parent):
    for row in range(model.rowCount(parent)):
        for column in range(model.columnCount(parent) if hasattr(model, "setHeaderData") else 1):
            index = model.index(row, column, parent)
            yield str(index.data() or "")
            yield as_rendered(str(index.data(Qt.ItemDataRole.ToolTipRole) or ""))
        if model.hasChildren(first := model.index(row, 0, parent)):
            yield from model_texts(model, first)


def shown_texts(widget):
    """What a user would read in a widget, once Qt has applied its markup and mnemonics."""
    yield as_rendered(widget.toolTip())
    yield as_rendered(widget.whatsThis())
    if isinstance(widget, QLabel):
        text = widget.text() if widget.textFormat() == Qt.TextFormat.PlainText else as_rendered(widget.text())
        yield without_mnemonics(text) if widget.buddy() else text
    elif isinstance(widget, QAbstractButton):
        yield without_mnemonics(widget.text())
    elif isinstance(widget, QTabBar):
        for tab in range(widget.count()):
            yield from (without_mnemonics(widget.tabText(tab)), as_rendered(widget.tabToolTip(tab)))
    elif isinstance(widget, QGraphicsView):
        yield from (item.toPlainText() for item in widget.items() if isinstance(item, QGraphicsTextItem))
        yield from (as_rendered(item.toolTip()) for item in widget.items())
    elif isinstance(widget, QAbstractItemView) and widget.model().inherits("QAbstractListModel"):
        yield from (str(widget.model().index(row, 0).data()) for row in range(widget.model().rowCount()))
    elif isinstance(widget, QAbstractItemView) and widget.inherits("QTreeWidget"):
        yield from model_texts(widget.model(), widget.rootIndex())
    elif isinstance(widget, QTextEdit) or widget.inherits("QPlainTextEdit"):
        yield widget.toPlainText()
    for action in widget.actions():
        yield without_mnemonics(action.text())
        if action.toolTip() != QAction(action.text()).toolTip():  # Menus show no tip that was not set.
            yield as_rendered(action.toolTip())


def inspect(window):
    """Gives the kinds of widget in which a hostile name showed, all of it intact."""
    kinds, altered = set(), set()
    for dock in window.area.docks.values():
        dock.show()
        dock.raise_()
        settle(window)
        window.refresh(force=True)
    for menu in window.findChildren(QMenu):
        menu.aboutToShow.emit()
    for widget in (window, *window.findChildren(QWidget)):
        for text in shown_texts(widget):
            for word, whole in (("ZQ", MARK), ("ZF", FILE_MARK)):
                if word in text.removesuffix("…")[: -3 if text.endswith("…") else None]:
                    if text.count(word) != text.count(whole):
                        altered.add(f"{type(widget).__name__}: {text}")
                    kinds.add(type(widget).__name__)
    assert not altered
    return kinds


def plot_everywhere(window):
    session = window.session
    [name] = [name for name in session.history.signals() if MARK in name]
    window.area.docks["raw"].show()
    panel(window, "raw").show_trace("extra", name)
    session.source.mark(0.5, MARK)
    window.messages.add("warning", MARK)
    return name


def test_hostile_names_from_a_file_and_a_link_stay_text_in_every_widget(qtbot, window, tmp_path):
    path = tmp_path / f"{FILE_MARK}{PLACEHOLDER}.csv"
    path.write_text(hostile_text())
    window.tune_menu.save_profile(tmp_path / f"{FILE_MARK}.toml")
    window.layout_menu.save(FILE_MARK)
    window.open_log(path)
    settle(window)
    plot_everywhere(window)
    window.commands["correct"].trigger()
    dialog = import_dialog(qtbot, window)
    dialog.form.axes.setText(MARK)
    import_dialog(qtbot, window)
    window.assumption_bar.show_all()
    window.banner.show_all()
    assert inspect(window) >= {"QLabel", "QMenu", "QPlainTextEdit"}
    assert dialog.table.horizontalHeaderItem(7).text() == MARK
    assert path.name in window.windowHandle().title()
    timeline = window.findChild(Timeline)
    tips = [as_rendered(timeline.tip_at(QPointF(x, 4))) for x in range(timeline.width())]
    assert any(MARK in tip for tip in tips)
    dialog.reject()

    port = free_port()
    window.session.source.open_link(LinkSettings(f"udp:127.0.0.1:{port}"))
    with socket.socket(type=socket.SOCK_DGRAM) as board:
        board.sendto(hostile_text().encode(), ("127.0.0.1", port))
    health = window.session.source.link_health
    qtbot.waitUntil(
        lambda: health().device_text != [] and "imu" in health().streams, timeout=1000 * PATIENCE_S
    )
    settle(window)
    plot_everywhere(window)
    assert inspect(window) >= {"QLabel", "QPlainTextEdit"}
    assert MARK in panel(window, "link").text.toPlainText()


def test_the_title_of_a_panel_from_a_layout_stays_text(window):
    board = window.area.plot_state
    board.rename_panel(name := board.add_panel(), MARK)
    settle(window)
    window.area.tabifyDockWidget(window.area.docks["pitch"], window.area.docks[name])
    assert "QMenu" in inspect(window)


def test_the_inspection_notices_markup_and_a_lost_ampersand(window):
    for careless in (QLabel(MARK), QMenu()):
        careless.setParent(window)
        if isinstance(careless, QMenu):
            careless.addAction(MARK)
        assert any("ZQ" in text and MARK not in text for text in shown_texts(careless))


@pytest.fixture
def hostile_session(window, tmp_path):
    path = tmp_path / "hostile.csv"
    path.write_text(escaped_json())
    window.open_log(path)
    settle(window)
    plot_everywhere(window)
    return window.session


def picture_of(window, word, path):
    """The raw panel as SVG, with the channels whose names hold `word`."""
    for name in window.session.history.signals():
        if word in name:
            panel(window, "raw").show_trace("extra", name)
    window.area.docks["raw"].raise_()
    window.refresh(force=True)
    QApplication.processEvents()
    save_picture(panel(window, "raw"), path)
    return ElementTree.parse(path).getroot()


def test_hostile_names_stay_text_in_every_export(window, hostile_session, tmp_path):
    session = hostile_session
    Export(session, 0, 2).write(tmp_path / "out.csv", estimates=False)
    cells = next(csv.reader((tmp_path / "out.csv").read_text("utf-8").splitlines()))
    assert all(f"'{formula}" in cells for formula in FORMULAS)
    assert not any(cell.startswith(tuple("=+-@\t")) or "\x1b" in cell for cell in cells)

    Export(session, 0, 2).write(tmp_path / "out.mcap", estimates=False)
    with (tmp_path / "out.mcap").open("rb") as stream:
        keys = {
            key for _, _, message in make_reader(stream).iter_messages() for key in json.loads(message.data)
        }
    assert keys >= set(NAMES)

    assert not re.search("zz|zq", header_text(session.offsets.learned_parameters(), 100.0), re.IGNORECASE)

    picture = picture_of(window, "<zz", tmp_path / "out.svg")
    assert MARK in "".join(picture.itertext())
    assert not [each.tag for each in picture.iter() if each.tag.rpartition("}")[2] in ("b", "zz")]


def test_a_control_character_leaves_a_picture_readable(window, hostile_session, tmp_path):
    assert "[2Jb" in "".join(picture_of(window, ESCAPE, tmp_path / "out.svg").itertext())


@pytest.mark.skipif(sys.platform == "win32", reason="a file's name cannot hold an escape there")
@pytest.mark.parametrize(
    ("name", "content"), [("names", escaped_json()), (ESCAPE, "")], ids=["column names", "file name"]
)
def test_no_terminal_escape_reaches_the_terminal(tmp_path, name, content):
    path = tmp_path / f"{name}.csv"
    path.write_text(content, "utf-8")
    script = (
        "import sys; from app.cli import main; "
        "main(['info', sys.argv[1]]); main(['convert', sys.argv[1], '-o', sys.argv[2]])"
    )
    command = [sys.executable, "-c", script, str(path), str(tmp_path / "out.csv")]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=PATIENCE_S, check=True)
    assert "zz" in result.stderr
    assert not re.search("[\x1b\x07\x9b]", result.stdout + result.stderr)
