"""Every preset, in both themes and at both common sizes, on a simulated flight and on a real log."""

import pytest
from PyQt6.QtWidgets import QAbstractButton, QLabel, QPushButton, QScrollArea

from app.kit.theme import THEMES
from app.panels.base.plot_panel import PlotPanel
from app.session.mailbox import LogRequest
from layouts.library import PRESET_NAMES
from tests.app.driving import settle
from tests.fusion.made import flown


def is_clipped(widget):
    if isinstance(widget, QLabel) and widget.wordWrap():
        return widget.heightForWidth(widget.width()) > widget.height()
    if isinstance(widget, QPushButton):  # Its size hint has a generous least width.
        return widget.fontMetrics().horizontalAdvance(widget.text()) + 8 > widget.width()
    return widget.sizeHint().width() > widget.width() or widget.sizeHint().height() > widget.height()


def faults(window):
    for dock in window.area.docks.values():
        if not dock.is_seen():
            continue
        if dock.findChild(QScrollArea).horizontalScrollBar().maximum():
            yield f"{dock.objectName()} is cut off at the side"
        for widget in dock.findChildren((QLabel, QAbstractButton)):
            if widget.isVisible() and widget.text() and is_clipped(widget):
                yield f"{widget.text()!r} is clipped"
        if isinstance(dock.panel, PlotPanel):
            plots = [plot for plot in dock.panel.plots.values() if plot.isVisible()]
            drawn = [any(len(curve.x) for curve in plot.curves.values()) for plot in plots]
            if not (drawn and all(drawn)) and not dock.panel.notice.text():
                yield f"{dock.objectName()} is empty, and does not say why"
            for plot in plots:
                top = plot.canvas.mapTo(plot, plot.canvas.rect().topLeft()).y()
                for entry in plot.entries.values():
                    if entry.isVisible() and entry.mapTo(plot, entry.rect().bottomLeft()).y() > top:
                        yield f"{dock.objectName()} has its legend over the data"


@pytest.mark.parametrize("size", [(1366, 768), (1920, 1080)])
@pytest.mark.parametrize("source", ["tour", "real"])
def test_nothing_is_clipped_covered_or_empty_without_a_word(
    open_window, session, request, tmp_path, size, source
):
    if source == "real":
        session.source.open_log(request.getfixturevalue("real_data") / "ulog" / "quad_battery_brownout.ulg")
    else:
        session.source.show_log(
            LogRequest(tmp_path / "tour", session.source.profile_options), flown("tour", 20)
        )
    window = open_window("overview", size)
    for name in PRESET_NAMES:
        window.layout_menu.apply(name)
        for theme in THEMES:
            window.set_theme(theme)
            settle(window)
            assert (window.width(), window.height()) == size
            assert list(faults(window)) == [], f"{name}, {theme}"
    assert [entry.text for entry in window.messages.entries if entry.level == "error"] == []
