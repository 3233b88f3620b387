"""Spectrum."""

from app.window.panel import Frame, Panel


class SpectrumPanel(Panel):
    name = "spectrum"
    title = "Spectrum"

    def refresh(self, frame: Frame) -> None:
        pass
