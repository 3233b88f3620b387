"""Taking results away."""

from PyQt6.QtWidgets import QMenu

from app.window.commands import Commands
from app.window.docks import DockArea
from app.window.panel import Context


class ExportMenu(QMenu):
    def __init__(self, context: Context, commands: Commands, area: DockArea) -> None:
        super().__init__("&Export", commands.window)
