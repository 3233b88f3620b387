"""Fit."""

from app.window.panel import Frame, Panel


class FitPanel(Panel):
    name = "fit"
    title = "Fit"

    def refresh(self, frame: Frame) -> None:
        pass
