"""Undo, redo, reset and profiles."""

from PyQt6.QtWidgets import QMenu

from app.window.commands import Commands
from app.window.panel import Context


class TuneMenu(QMenu):
    def __init__(self, context: Context, commands: Commands) -> None:
        super().__init__("&Tune", commands.window)

    def refresh(self) -> None:
        pass
