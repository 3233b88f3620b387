"""A flight whose estimates have closed forms, and a user's hands on the window."""

import math

from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QGraphicsView

PATIENCE_S = 200
RATE_HZ = 200
GRAVITY = 9.80665
GYRO_OFFSET_DEG_S = 1.0
SWAY_G, SWAY_RAD_S = 0.05, math.pi
BOOM_DEG, BOOM_HZ = 1.0, 6.1


def flight_rows(seconds):
    """Straight and level, with an offset on the pitch gyro, a sideways sway, and a ringing probe."""
    yield (
        "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z,eas,alpha,beta,vel_n,vel_e,vel_d,q_w,q_x,q_y,q_z,"
        "volts\n"
    )
    for index in range(seconds * RATE_HZ + 1):
        t = index / RATE_HZ
        sway = SWAY_G * GRAVITY * math.sin(SWAY_RAD_S * t)
        beta = math.radians(BOOM_DEG) * math.sin(math.tau * BOOM_HZ * t)
        offset = math.radians(GYRO_OFFSET_DEG_S)
        yield f"{t:.3f},0,{offset:.7f},0,0,{sway:.5f},{-GRAVITY},30,0,{beta:.6f},30,0,0,1,0,0,0,11.1\n"


def settle(window):
    """Let the fusion finish and the window show its result."""
    for _ in range(3):  # A frame can ask for more, such as a log's field.
        assert window.session.wait_idle(PATIENCE_S)
        window.refresh()
        QApplication.processEvents()


def show(window, path):
    window.open_log(path)
    settle(window)


def trigger(menu, text):
    if not menu.isVisible():
        menu.popup(QPoint())
    action = next(each for each in menu.actions() if each.text() == text)
    QTest.mouseClick(menu, Qt.MouseButton.LeftButton, pos=menu.actionGeometry(action).center())


def panel(window, name):
    return window.area.docks[name].panel


def click(widget):
    QTest.mouseClick(widget, Qt.MouseButton.LeftButton)


def drag(widget, start, end, button=Qt.MouseButton.LeftButton):
    widget = widget.viewport() if isinstance(widget, QGraphicsView) else widget
    QTest.mousePress(widget, button, pos=start)
    for share in (0.5, 1.0):
        QTest.qWait(15)  # So that the window answers each move.
        QTest.mouseMove(widget, start + (end - start) * share)
    QTest.mouseRelease(widget, button, pos=end)


def turn_wheel(canvas, point):
    """By one notch, away from the user."""
    none = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False)
    wheel = QWheelEvent(point, canvas.mapToGlobal(point), QPoint(), QPoint(0, 120), *none)
    QApplication.sendEvent(canvas.viewport(), wheel)


def double_click(canvas, point):
    """QTest's own sends neither the first click nor the last release."""
    for act in (QTest.mouseClick, QTest.mouseDClick, QTest.mouseRelease):
        act(canvas.viewport(), Qt.MouseButton.LeftButton, pos=point)


def slide(window, name, value):
    """Drag a main slider to about `value`, and give the value that its entry then shows."""
    control = panel(window, "sliders").controls[name]
    slider = control.slider
    places = (slider.value(), slider.position_of(value))
    drag(slider, *(QPoint(round(slider.x_of(place)), slider.height() // 2) for place in places))
    settle(window)
    return float(control.editor.text())


def type_into(entry, text):
    entry.selectAll()
    QTest.keyClicks(entry, text)
    QTest.keyClick(entry, Qt.Key.Key_Return)
