"""The dialog that opens a live link."""

from dataclasses import replace

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLineEdit,
    QListWidget,
    QListWidgetItem,
    QVBoxLayout,
    QWidget,
)

from app.kit.widgets import plain_label
from app.session.jobs import Job
from app.session.session import Session
from app.window.preferences import Preferences, RecentLink
from drivers.links.link import LinkSettings, list_ports
from drivers.options import ReadOptions
from drivers.protocols import READABLE_PROTOCOLS
from fusion.errors import InputError

_BAUD_RATES = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600, 2000000)
_DTR_CHOICES = {"as suits the board": None, "on": True, "off": False}
_RESCAN_MS = 2000
_LINK_ROLE = Qt.ItemDataRole.UserRole


def entry_with_hint(placeholder: str, text: str | None = None) -> QLineEdit:
    entry = QLineEdit(text or "")
    entry.setPlaceholderText(placeholder)
    return entry


def parse_rate(text: str) -> float | None:
    """Raises InputError."""
    try:
        return float(text) if text else None
    except ValueError:
        raise InputError(f"The rate must be a number of rows a second, not {text!r}.") from None


class ConnectDialog(QDialog):
    """Stays open, with the reason and all that was typed, if the link cannot be opened."""

    def __init__(self, session: Session, preferences: Preferences, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Connect")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._session = session
        self._preferences = preferences
        self._ports: list[tuple[str, str]] | None = None
        self.choices = QListWidget()
        self.address = entry_with_hint("/dev/ttyUSB0, COM3, udp:0.0.0.0:14550 or tcp:127.0.0.1:5760")
        self.baud = QComboBox()
        self.baud.setEditable(True)
        self.baud.addItems(map(str, _BAUD_RATES))
        self.protocol = QComboBox()
        self.protocol.addItems(("auto", *READABLE_PROTOCOLS))
        self.columns = entry_with_hint("only if no header is sent: t,gyro_x,gyro_y,…")
        self.units = entry_with_hint("only if not told or guessed right: gyro=deg/s,accel=1/16384g")
        self.axes = entry_with_hint("only if not forward, right, down: x,-y,-z")
        self.rate = entry_with_hint("only if there is no time column")
        self.listen_only = QCheckBox("Listen o&nly, and send nothing")
        self.reset = QCheckBox("Re&set the board on connecting")
        self.allow_send = QCheckBox("Allow sen&ding the console's lines and the sliders' values")
        self.dtr = QComboBox()
        self.dtr.addItems(_DTR_CHOICES)
        self.record = QCheckBox("R&ecord")
        self.record.setChecked(session.recording.plan.enabled)
        self.problem = plain_label(wrap=True)
        self.problem.setProperty("level", "error")
        self.problem.setMargin(6)
        self.problem.hide()
        self._lay_out()

        live = session.source.link_settings
        self._base = session.source.options if live else session.source.profile_options
        shown = _as_typed(live, self._base)
        self._fill_fields(shown if live else next(iter(preferences.recent_links), shown))
        if live:  # Permission to send is not remembered with the recent links.
            self.allow_send.setChecked(live.allow_send)
            self.dtr.setCurrentIndex(list(_DTR_CHOICES.values()).index(live.dtr))
        # That permission holds only for the address that it was given for.
        self.address.textChanged.connect(lambda: self.allow_send.setChecked(False))
        self._list_choices("Looking for serial ports…")
        self.address.setFocus()
        self.choices.currentItemChanged.connect(self._chosen)
        self.choices.itemDoubleClicked.connect(self.accept)
        self._scan: Job[list[tuple[str, str]]] = Job()  # Some drivers take seconds to answer.
        self._scan.start(lambda _: list_ports())
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll_scan)
        self._timer.start(50)

    def accept(self) -> None:
        link = RecentLink(
            self.address.text().strip(),
            self.baud.currentText().strip(),
            self.protocol.currentText(),
            self.columns.text().strip(),
            self.axes.text().strip(),
            self.rate.text().strip(),
            self.listen_only.isChecked(),
            self.reset.isChecked(),
            self.units.text().strip(),
        )
        self._session.recording.plan.enabled = self.record.isChecked()
        try:
            live = self._session.source.link_settings
            same = live is not None and live.address == link.address
            settings, options = _settings(link, self._base if same else self._session.source.profile_options)
            settings = replace(
                settings,
                dtr=_DTR_CHOICES[self.dtr.currentText()],
                allow_send=self.allow_send.isChecked(),
                legacy_rates=same and live is not None and live.legacy_rates,
            )
            self._session.source.open_link(settings, options)
        except InputError as error:
            self.problem.setText(str(error))
            self.problem.show()
            self.resize(self.width(), max(self.height(), self.heightForWidth(self.width())))
            return
        self._preferences.remember(link)
        super().accept()

    def _lay_out(self) -> None:
        form = QFormLayout()
        form.addRow("&Link", self.address)
        form.addRow("&Baud", self.baud)
        form.addRow("&Protocol", self.protocol)
        form.addRow("C&olumns", self.columns)
        form.addRow("&Units", self.units)
        form.addRow("&Axes", self.axes)
        form.addRow("&Rate (Hz)", self.rate)
        form.addRow("D&TR", self.dtr)
        for box in (self.listen_only, self.allow_send, self.reset, self.record):
            form.addRow("", box)
        buttons = QDialogButtonBox()
        buttons.addButton("Connect", QDialogButtonBox.ButtonRole.AcceptRole)
        buttons.addButton("Cancel", QDialogButtonBox.ButtonRole.RejectRole)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        column = QVBoxLayout(self)
        column.addWidget(plain_label("Serial ports and recent links", muted=True))
        column.addWidget(self.choices, 1)
        column.addLayout(form)
        column.addWidget(self.problem)
        column.addWidget(buttons)
        self.resize(560, 620)

    def _fill_fields(self, link: RecentLink) -> None:
        self.address.setText(link.address)
        self.baud.setCurrentText(link.baud)
        self.protocol.setCurrentText(link.protocol or "auto")
        self.columns.setText(link.columns)
        self.units.setText(link.units)
        self.axes.setText(link.axes)
        self.rate.setText(link.rate)
        self.listen_only.setChecked(link.listen_only)
        self.reset.setChecked(link.reset)

    def _chosen(self, item: QListWidgetItem | None) -> None:
        if item and (address := item.data(_LINK_ROLE)):
            self.address.setText(address)
            for link in self._preferences.recent_links:
                if link.address == address:
                    self._fill_fields(link)

    def _poll_scan(self) -> None:
        """Scans again and again, so that a board plugged in now turns up by itself."""
        if not self._scan.busy:
            self._scan.start(lambda _: list_ports())
            self._timer.start(50)
        elif self._scan.wait(0.0):
            try:
                ports, without_ports = self._scan.take(), "No serial port is plugged in."
            except Exception as error:
                ports, without_ports = [], f"Cannot list serial ports: {error}"
            self._timer.start(_RESCAN_MS)
            if ports != self._ports:
                self._ports = ports
                self._list_choices(without_ports)

    def _list_choices(self, without_ports: str) -> None:
        rows = [
            (f"{address}  –  {description or 'serial port'}", address)
            for address, description in self._ports or []
        ]
        rows = rows or [(without_ports, "")]
        rows += [(f"{link.address}  –  recent", link.address) for link in self._preferences.recent_links]
        self.choices.clear()
        for text, address in rows:
            item = QListWidgetItem(text, self.choices)
            item.setData(_LINK_ROLE, address)
            if not address:
                item.setFlags(Qt.ItemFlag.NoItemFlags)


def _as_typed(settings: LinkSettings | None, options: ReadOptions) -> RecentLink:
    rate = f"{options.rate:.12g}" if options.rate else ""
    link = RecentLink(
        "", columns=options.columns or "", axes=options.axes or "", rate=rate, units=options.units or ""
    )
    if settings is None:
        return link
    link = replace(link, address=settings.address, baud=str(settings.baud), protocol=settings.protocol)
    return replace(link, listen_only=settings.listen_only)


def _settings(link: RecentLink, base: ReadOptions) -> tuple[LinkSettings, ReadOptions]:
    try:
        baud = int(link.baud)
    except ValueError:
        raise InputError(f"{link.baud!r} is not a baud rate. Give one such as 115200.") from None
    typed = {name: getattr(link, name) or None for name in ("columns", "units", "axes")}
    options = replace(base, rate=parse_rate(link.rate), **typed)
    return LinkSettings(link.address, baud, link.protocol, link.listen_only, link.reset), options
