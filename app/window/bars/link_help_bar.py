"""A bar over the panels that says why a link gives no samples, with a button for what to do next."""

from collections.abc import Callable

from PyQt6.QtWidgets import QFrame, QHBoxLayout

from app.kit.column_dialog import ask_for_columns
from app.kit.panel import Context
from app.kit.widgets import plain_label, push_button


class LinkHelpBar(QFrame):
    """`show_console` is called once for each link whose bytes make no sense."""

    def __init__(
        self, context: Context, change_settings: Callable[[], object], show_console: Callable[[], object]
    ) -> None:
        super().__init__()
        self.setProperty("level", "warning")
        self._context, self._show_console = context, show_console
        self._console_shown_for: int | None = None
        self.label = plain_label(wrap=True)
        self.try_mavlink = push_button("Try MAVLink")
        self.try_mavlink.setToolTip("Send the heartbeat that some autopilots wait for")
        self.try_mavlink.clicked.connect(self._greet)
        self.name_columns = push_button("Name the columns…")
        self.name_columns.clicked.connect(self._name_columns)
        self.settings = push_button("")
        self.settings.clicked.connect(lambda: change_settings())
        row = QHBoxLayout(self)
        row.setContentsMargins(10, 4, 4, 4)
        row.addWidget(self.label, 1)
        for button in (self.try_mavlink, self.name_columns, self.settings):
            row.addWidget(button)
        self.hide()

    def refresh(self) -> None:
        session = self._context.session
        link, settings = session.source.link, session.source.link_settings
        trouble = link.trouble() if link and settings else None
        self.setVisible(trouble is not None)
        if not (link and settings and trouble):
            return
        self.label.setText(trouble.text)
        can_greet = (
            settings.protocol == "auto" and settings.scheme in ("", "tcp") and not settings.listen_only
        )
        self.try_mavlink.setVisible(trouble.look == "nothing" and can_greet and not link.greets)
        self.name_columns.setVisible(trouble.look == "text")
        wrong_baud = trouble.look == "garbage" and not settings.scheme
        self.settings.setText(f"Change the baud rate ({settings.baud})…" if wrong_baud else "Link settings…")
        if trouble.look != "nothing" and self._console_shown_for != session.source.number:
            self._console_shown_for = session.source.number
            self._show_console()

    def _greet(self) -> None:
        if link := self._context.session.source.link:
            link.greets = True

    def _name_columns(self) -> None:
        if link := self._context.session.source.link:
            ask_for_columns(self._context, link.raw.latest()[0], self)
