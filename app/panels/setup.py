"""Sensor set-up."""

from app.window.panel import Frame, Panel


class SetupPanel(Panel):
    name = "setup"
    title = "Sensor set-up"

    def refresh(self, frame: Frame) -> None:
        pass
