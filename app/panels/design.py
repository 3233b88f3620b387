"""Observer design."""

from app.window.panel import Frame, Panel


class DesignPanel(Panel):
    name = "design"
    title = "Observer design"

    def refresh(self, frame: Frame) -> None:
        pass
