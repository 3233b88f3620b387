"""A panel as a picture."""

import re
from pathlib import Path

from PyQt6.QtCore import QBuffer, QIODevice, QPoint
from PyQt6.QtGui import QPainter
from PyQt6.QtWidgets import QWidget

from fusion.errors import InputError
from recordings.files import atomic_write

# The name of a property that keeps a control out of pictures.
NOT_PICTURED = "notPictured"


def save_picture(panel: QWidget, path: Path) -> None:
    """Write the panel as it is on screen, as PNG or SVG by the suffix. Raises InputError."""
    path = Path(path)
    draw = {".png": _draw_png, ".svg": _draw_svg}.get(path.suffix.lower())
    if draw is None:
        raise InputError(f"Cannot tell the kind of picture from {path.name!r}. End the name in .png or .svg.")
    controls = [
        each for each in panel.findChildren(QWidget) if each.property(NOT_PICTURED) and not each.isHidden()
    ]
    buffer = QBuffer()
    buffer.open(QIODevice.OpenModeFlag.WriteOnly)
    try:
        for control in controls:
            control.hide()
        drawn = not panel.size().isEmpty() and draw(panel, buffer)
    finally:
        for control in controls:
            control.show()
    if not drawn:
        raise InputError(f"Cannot draw {path.name}: the panel has no size. Show it first.")
    content = buffer.data().data()
    if draw is _draw_svg:  # Qt passes on the control characters of a name, which XML forbids.
        content = re.sub(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", b"?", content)
    with atomic_write(path) as stream:
        stream.write(content)


def _draw_png(panel: QWidget, buffer: QBuffer) -> bool:
    return panel.grab().save(buffer, "PNG")


def _draw_svg(panel: QWidget, buffer: QBuffer) -> bool:
    from PyQt6.QtSvg import QSvgGenerator

    # Qt's default, SVG Tiny, has no clipping, and curves would run over the axes.
    generator = QSvgGenerator(QSvgGenerator.SvgVersion.Svg11)
    generator.setOutputDevice(buffer)
    generator.setResolution(panel.logicalDpiX())
    generator.setSize(panel.size())
    generator.setViewBox(panel.rect())
    generator.setTitle(str(getattr(panel, "title", "Gyrodeck")))
    generator.setDescription("Drawn by Gyrodeck")
    with QPainter(generator) as painter:
        panel.render(painter, QPoint())
    return True
