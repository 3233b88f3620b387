"""Scores."""

from app.window.panel import Frame, Panel


class ScoresPanel(Panel):
    name = "scores"
    title = "Scores"

    def refresh(self, frame: Frame) -> None:
        pass
