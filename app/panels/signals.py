"""Signals."""

from app.window.panel import Frame, Panel


class SignalsPanel(Panel):
    name = "signals"
    title = "Signals"

    def refresh(self, frame: Frame) -> None:
        pass
