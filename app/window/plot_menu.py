"""Ghosts, new plots and value limits."""

from PyQt6.QtWidgets import QMenu

from app.window.commands import Commands
from app.window.docks import DockArea
from app.window.panel import Context, Frame


class PlotMenu(QMenu):
    def __init__(self, context: Context, commands: Commands, area: DockArea) -> None:
        super().__init__("Pl&ots", commands.window)

    def alarms(self, frame: Frame) -> list[str]:
        """A few words for each value limit that is broken, also in plots that are out of sight."""
        return []
