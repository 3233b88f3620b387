"""Spectrogram."""

from app.window.panel import Frame, Panel


class SpectrogramPanel(Panel):
    name = "spectrogram"
    title = "Spectrogram"

    def refresh(self, frame: Frame) -> None:
        pass
