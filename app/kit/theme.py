"""Dark and light themes. The hues are Okabe and Ito's colour-blind-safe set, adjusted for each ground."""

import zlib
from collections.abc import Collection
from dataclasses import dataclass

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QPalette, QPen

from fusion.declarations import Signal

ALARM_COLOUR = "#b3261e"
GHOST_WIDTH = 3  # pixels


@dataclass(frozen=True)
class Theme:
    name: str
    window: str
    surface: str
    control: str
    border: str
    text: str
    muted: str
    hues: dict[str, str]

    @property
    def accent(self) -> str:
        return self.hues["blue"]

    def level_colour(self, level: str) -> str:
        return self.hues[{"error": "red", "warning": "orange", "good": "green"}.get(level, "blue")]

    def ghost_colour(self, colour: QColor | str) -> QColor:
        # Mixed rather than see-through, which costs more to draw.
        return blend(colour, self.surface, 0.55)

    def pen(self, signal: Signal, shade: int | None = None) -> QPen:
        """The pen that a signal has wherever no `shade` is given. Wider pens cost three times as much."""
        line, hue = divmod(own_shade(signal) if shade is None else shade, len(_HUE_NAMES))
        colour, style = QColor(self.hues[_HUE_NAMES[hue]]), _LINES[line % len(_LINES)]
        if style == Qt.PenStyle.DashLine:
            colour = blend(colour, self.text, 0.55)
        pen = QPen(colour, 1, style)
        pen.setCosmetic(True)
        return pen

    def palette(self) -> QPalette:
        role = QPalette.ColorRole
        palette = QPalette(QColor(self.control), QColor(self.window))
        for colour, roles in (
            (self.surface, (role.Base, role.ToolTipBase, role.HighlightedText)),
            (self.window, (role.AlternateBase,)),
            (self.text, (role.Text, role.WindowText, role.ButtonText, role.ToolTipText)),
            (self.muted, (role.PlaceholderText,)),
            (self.accent, (role.Highlight, role.Link, role.Accent)),
        ):
            for each in roles:
                palette.setColor(each, QColor(colour))
        for each in (role.Text, role.WindowText, role.ButtonText):
            palette.setColor(QPalette.ColorGroup.Disabled, each, blend(self.muted, self.window, 0.45))
        return palette

    def style_sheet(self) -> str:
        lit = blend(self.surface, self.accent, 0.25).name()
        levels = "".join(
            f'QFrame[level="{level}"] {{ border-left: 4px solid {self.level_colour(level)};'
            f" background: {blend(self.surface, self.level_colour(level), 0.16).name()}; }}"
            for level in ("info", "warning", "error")
        )
        return f"""{levels}
            QMainWindow::separator {{ background: {self.window}; width: 5px; height: 5px; }}
            QMainWindow::separator:hover {{ background: {self.accent}; }}
            QDockWidget {{ font-weight: bold; }}
            QDockWidget::title {{ background: {self.control}; padding: 3px 8px; }}
            QToolBar {{ border: none; background: {self.window}; spacing: 3px; padding: 2px 4px; }}
            QToolBar::separator {{ background: {self.border}; width: 1px; margin: 5px 6px; }}
            QToolButton {{ border: 1px solid transparent; border-radius: 4px; padding: 1px 4px; }}
            QToolBar QToolButton {{ padding: 3px 7px; }}
            QToolButton:hover, QToolButton:focus {{ border-color: {self.muted}; }}
            QToolButton:checked, QToolButton:pressed {{ background: {lit}; }}
            QToolButton::menu-indicator {{ image: none; }}
            QLineEdit {{ border: 1px solid {self.border}; border-radius: 3px; padding: 1px 3px; }}
            QLineEdit:focus {{ border-color: {self.accent}; }}
            QCheckBox::indicator {{ border: 1px solid {self.muted}; width: 12px; height: 12px; }}
            QCheckBox::indicator:checked {{ background: {self.accent}; }}
            QPlainTextEdit, QListWidget, QTreeWidget {{ border: 1px solid {self.border}; }}
            QTabBar::tab {{ background: {self.window}; color: {self.muted}; padding: 3px 12px; }}
            QTabBar::tab:selected {{ background: {self.control}; color: {self.text}; }}
            QMenu {{ border: 1px solid {self.border}; }}
            QMenu::separator {{ height: 1px; margin: 3px 0; background: {self.border}; }}
            QStatusBar::item {{ border: none; }}
            QLabel[muted="true"] {{ color: {self.muted}; }}
        """


def see_through(colour: str, opacity: float) -> QColor:
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result


def blend(colour: QColor | str, other: QColor | str, share: float) -> QColor:
    """`colour` with `share` (0 to 1) of `other` mixed in."""
    a, b = QColor(colour), QColor(other)
    pairs = ((a.red(), b.red()), (a.green(), b.green()), (a.blue(), b.blue()))
    red, green, blue = (round(first + (second - first) * share) for first, second in pairs)
    return QColor(red, green, blue)


def own_shade(signal: Signal) -> int:
    """A shade numbers a hue and a kind of line together, and means the same in both themes."""
    if signal.hue is None:
        return zlib.crc32(signal.name.encode(errors="replace")) % len(_SPARE_HUES)
    line = {
        "ref": Qt.PenStyle.DashLine,
        "onboard": Qt.PenStyle.DotLine,
        "smooth": Qt.PenStyle.DashDotLine,
    }.get(signal.name.split("_")[0], _LINES[0])
    return _LINES.index(line) * len(_HUE_NAMES) + _HUE_NAMES.index(signal.hue)


def filter_shade(place: int) -> int:
    """That of the user's first filter, the second, and so on. The hues of the axes are left to ours."""
    line, hue = divmod(place, len(_FILTER_HUES))
    return line * len(_HUE_NAMES) + _HUE_NAMES.index(_FILTER_HUES[hue])


def free_shade(signal: Signal | None, taken: Collection[int]) -> int:
    """The signal's own shade if it is known by one and that is free, or else the first free one."""
    own = [own_shade(signal)] if signal and signal.hue else []
    return next(shade for shade in (*own, *range(len(taken) + 1)) if shade not in taken)


# Layouts store shades, so the order of lines and hues is part of their format.
_LINES = (
    Qt.PenStyle.SolidLine,
    Qt.PenStyle.DashDotLine,
    Qt.PenStyle.DashDotDotLine,
    Qt.PenStyle.DashLine,
    Qt.PenStyle.DotLine,
)
_FILTER_HUES = ("purple", "red", "yellow", "ink")
_SPARE_HUES = ("blue", "orange", "green", "purple", "yellow", "red")
_HUE_NAMES = (*_SPARE_HUES, "grey", "ink")
_DARK_HUES = ("#56b4e9", "#f0a818", "#22c397", "#dc8cba", "#f0e442", "#f2703a", "#66717f", "#ffffff")
_LIGHT_HUES = ("#0072b2", "#cc8400", "#008f68", "#b8558e", "#857b00", "#c94a00", "#a5adb8", "#000000")
THEMES = {
    "dark": Theme(
        "dark",
        window="#0e1116",
        surface="#171b22",
        control="#252b35",
        border="#39424f",
        text="#e1e6ed",
        muted="#96a1b0",
        hues=dict(zip(_HUE_NAMES, _DARK_HUES, strict=True)),
    ),
    "light": Theme(
        "light",
        window="#eef0f4",
        surface="#ffffff",
        control="#dfe3ea",
        border="#bfc6d1",
        text="#1b2129",
        muted="#596473",
        hues=dict(zip(_HUE_NAMES, _LIGHT_HUES, strict=True)),
    ),
}
