"""The line at the foot of the window: what is open, how the link is, and work in progress."""

from PyQt6.QtWidgets import QProgressBar, QSizePolicy, QStatusBar

from app.kit.widgets import plain_label, plain_tip, tool_button
from app.session.session import Session


class StatusBar(QStatusBar):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.cancel = tool_button("Cancel", "Stop opening this log", session.source.cancel_loading)
        self.cancel.setStyleSheet("QToolButton { padding: 0 4px; }")
        self.cancel.hide()
        self.source = plain_label()
        self.source.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.link = plain_label(muted=True)
        self.progress = QProgressBar()
        self.progress.setFixedSize(140, 10)
        self.progress.setTextVisible(False)
        self.setSizeGripEnabled(False)
        self.setContentsMargins(6, 0, 6, 0)
        self.addWidget(self.source, 1)
        self.addPermanentWidget(self.progress)
        self.addPermanentWidget(self.cancel)
        self.addPermanentWidget(self.link)
        self.setMinimumHeight(self.cancel.sizeHint().height() + 5)  # No jump when the button comes.

    def refresh(self) -> None:
        session = self._session
        status, health = session.status, session.source.link_health()
        self.source.setText(
            " · ".join(dict.fromkeys(text for text in (session.source.title, status.text) if text))
        )
        self.progress.setVisible(status.phase in ("compiling", "loading") or status.progress is not None)
        self.progress.setRange(0, 0 if status.progress is None else 100)
        self.progress.setValue(round(100 * (status.progress or 0)))
        self.cancel.setVisible(status.phase == "loading")
        parts = []
        if health:
            parts = [str(health.state)[:80], f"{health.bytes_per_s / 1e3:.1f} kB/s"]
            if "imu" in health.streams and (rate_hz := health.streams["imu"].rate_hz):
                parts.append(f"IMU {rate_hz:.0f} Hz")
        if recording := session.recording.status:
            size = f"{recording.size_bytes / 1e6:.1f} MB"
            parts.append(f"● recording, {size}" if recording.active else f"recording stopped at {size}")
        self.link.setToolTip(plain_tip(str(recording.path)) if recording else "")
        self.link.setText(" · ".join(parts))
