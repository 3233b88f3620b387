"""The dialog that shows how a text log is read, and lets the user correct it."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QSize, Qt, QTimer
from PyQt6.QtWidgets import (
    QDialog,
    QFileDialog,
    QHBoxLayout,
    QPlainTextEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

import recordings
from app.kit.prompts import ask_for_file
from app.kit.widgets import plain_label, shortened
from app.session.jobs import Check, Job
from app.session.mailbox import LogRequest
from app.session.session import Session
from app.window.dialogs.import_choices import (
    chosen_meanings,
    goes_by_name,
    split_units,
    with_meaning,
)
from app.window.dialogs.import_form import ImportForm, ImportTable
from drivers.options import ReadOptions
from drivers.text.meaning.interpretation import Column
from drivers.text.units import QUANTITY_OF
from fusion.errors import InputError
from fusion.findings import Finding, Kind, fault, texts
from recordings.preview import Preview, preview

_SIZE = QSize(1180, 670)
_READ_WHOLE_BYTES = 8 << 20
_POLL_MS = 40
_TYPING_PAUSE_MS = 250
_LONGEST_VERDICT = 600  # characters
# The reader's messages name options of the command line.
_DIRECTIONS = {
    "columns": "pick a meaning over each column",
    "rate": "fill in Rate",
    "units": "pick or type the Units",
    "axes": "fill in Axes",
    "encoding": "pick the Encoding",
    "separator": "pick the Separator",
    "decimal": "pick the Decimal mark",
    "dates": "pick the order of Dates",
}


def title_text(name: str) -> str:
    """In a window's title, Qt takes a single [*] for the place of its mark of unsaved changes."""
    return name.replace("[*]", "[*][*]")


def _with_directions(problem: Finding) -> str:
    steps = "; ".join(step for option, step in _DIRECTIONS.items() if option in problem.cure)
    return f"{problem.text}\nIn this dialog: {steps}." if steps else problem.text


def _size(path: Path) -> int:
    return (
        sum(each.stat().st_size for each in path.iterdir() if each.is_file())
        if path.is_dir()
        else path.stat().st_size
    )


def _findings_of_whole(
    path: Path, options: ReadOptions, otherwise: list[Finding], check: Check
) -> list[Finding]:
    """Only assembled samples show a fault in the axes."""
    try:
        return recordings.read(path, options, progress=check).findings
    except InputError as error:
        return [fault(Kind.FORM, str(error), cure=error.cure), *otherwise]


def _look(path: Path, options: ReadOptions, check: Check) -> tuple[ReadOptions, Preview | str]:
    """The preview, or why there is none."""
    try:
        if path.exists() and not (path.is_file() or path.is_dir()):
            return options, f"{path.name} is a pipe or a device, which can be read only once."
        found = preview(path, options)
        if found and not found.problem and _size(path) <= _READ_WHOLE_BYTES:
            found.findings = _findings_of_whole(path, options, found.findings, check)
    except (InputError, OSError) as error:
        return options, str(error)
    return options, found or f"{path.name} is not a text log, so it has no columns or units to correct."


class ImportDialog(QDialog):
    """The options chosen here serve this log alone, unless they are saved in a profile."""

    def __init__(self, session: Session, request: LogRequest, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle(f"Import {title_text(request.path.name)}")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._session, self._path = session, request.path
        self._job: Job[tuple[ReadOptions, Preview | str]] = Job()
        self._awaited: ReadOptions | None = None
        self._readable: ReadOptions | None = None
        self._opens_when_ready = False
        self._names: Sequence[str] = ()
        self._targets: list[str | None] = []
        self._offer: tuple[str, str] | None = None  # An option's name, and a value for it.
        self.table = ImportTable()
        self.form = ImportForm(request.options)
        self.verdict = plain_label("Reading the first rows…", wrap=True)
        self.verdict.setMargin(6)
        self.notes = QPlainTextEdit()
        self.notes.setReadOnly(True)
        self.notes.setTabChangesFocus(True)
        self.notes.setPlaceholderText("What is assumed is listed here, once the log can be read.")
        self.fix_button, self.save_button = QPushButton(), QPushButton("&Save in a profile…")
        self.open_button = QPushButton("&Open")
        self.fix_button.hide()
        self._lay_out()
        self._pause, self._poll = QTimer(self), QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._preview)
        self._poll.timeout.connect(self._take_preview)
        self.form.changed.connect(self._edited)
        self.table.chosen.connect(self._set_meaning)
        self.fix_button.clicked.connect(self._take_offer)
        self.save_button.clicked.connect(self._ask_for_profile)
        self.open_button.clicked.connect(self.accept)
        self._preview()

    @property
    def busy(self) -> bool:
        """Whether what is shown has yet to catch up with the fields."""
        return self._pause.isActive() or self._awaited is not None

    def accept(self) -> None:
        if self.busy:
            self._opens_when_ready = True
        elif self._readable is not None:
            self._session.source.open_log(self._path, self._readable)
            super().accept()

    def _edited(self) -> None:
        self._awaited, self._opens_when_ready = None, False
        self.open_button.setEnabled(True)  # Or Enter, straight after the last missing answer, would be lost.
        self.save_button.setEnabled(False)
        self._pause.start(_TYPING_PAUSE_MS)

    def _preview(self) -> None:
        try:
            path, options = self._path, self.form.options()
        except InputError as error:
            self._conclude(None, "error", str(error))
            return
        self._awaited = options
        self._job.start(partial(_look, path, options))
        self._poll.start(_POLL_MS)

    def _take_preview(self) -> None:
        try:
            outcome = self._job.take()
        except Exception as error:
            self._session.mailbox.post_failure("The preview failed", error)
            self._conclude(None, "error", f"The preview failed: {error}")
            return
        if outcome is None or outcome[0] != self._awaited:
            return
        options, found = outcome
        if isinstance(found, str):
            self._conclude(None, "error", found)
        else:
            self._show(options, found)

    def _show(self, options: ReadOptions, found: Preview) -> None:
        numbered = all(name == f"column {number}" for number, name in enumerate(found.names, 1))
        self._names = () if numbered else found.names
        known = found.interpretation.columns if found.interpretation else ()
        count = max(len(self._names), len(known), *map(len, found.rows), 0)
        columns: list[Column | None] = [*known, *[None] * (count - len(known))]
        self._targets = [column.target if column else None for column in columns]
        given = chosen_meanings(options.columns or "", self._names, count)
        by_name = goes_by_name(options.columns or "", self._names)
        self.table.show_rows(self._names, found.rows, columns, given, by_name)
        # Lines that could not be split into cells have no meaning to pick.
        self.table.setRowHidden(0, found.names == ("line",) and not known)
        needed = [QUANTITY_OF[name] for name in given if name in QUANTITY_OF]
        cure = found.problem.cure if found.problem else {}
        self.form.show_units(known, needed + list(split_units(cure.get("units"))))
        findings, source = found.findings, self._session.source
        if source.log and (source.log_path, source.options) == (self._path, options):
            findings = source.findings  # They cover the whole log, and not just its start.
        warnings, assumptions = texts(findings, "fault"), texts(findings, "note")
        lines = [f"Warning: {text}" for text in warnings] + [f"Assumed: {text}" for text in assumptions]
        self.notes.setPlainText("\n".join(lines))
        if found.problem:
            names = cure.get("columns")
            self._conclude(
                None, "error", _with_directions(found.problem), ("columns", names) if names else None
            )
        elif turned := next((finding for finding in findings if "axes" in finding.cure), None):
            self._conclude(options, "warning", turned.text, ("axes", turned.cure["axes"]))
        elif warnings:
            self._conclude(options, "warning", warnings[0])
        else:
            self._conclude(options, "info", "The log can be read as shown.")

    def _conclude(
        self, readable: ReadOptions | None, level: str, text: str, offer: tuple[str, str] | None = None
    ) -> None:
        self._poll.stop()
        self._awaited, self._readable, self._offer = None, readable, offer
        self._say(level, text)
        self.fix_button.setText(f"&Use these {offer[0]}" if offer else "")
        self.fix_button.setVisible(offer is not None)
        for button in (self.open_button, self.save_button):
            button.setEnabled(readable is not None)
        opens, self._opens_when_ready = self._opens_when_ready, False
        if opens:
            self.accept()

    def _say(self, level: str, text: str) -> None:
        self.verdict.setText(shortened(text, _LONGEST_VERDICT))
        self.verdict.setProperty("level", level)
        self.verdict.setStyleSheet("/* */")  # Makes Qt match the style sheet against the new level.

    def _set_meaning(self, position: int, meaning: str) -> None:
        with suppress(InputError):  # The typed columns are at fault, and the verdict says how.
            columns = self.form.columns.text().strip()
            self.form.columns.setText(with_meaning(columns, self._names, self._targets, position, meaning))
        self._edited()
        self._pause.start(0)

    def _take_offer(self) -> None:
        if self._offer:
            option, value = self._offer
            (self.form.axes if option == "axes" else self.form.columns).setText(value)

    def _ask_for_profile(self) -> None:
        suggested = self._session.source.profile_path or self._path.absolute().with_name("vehicle.toml")
        dialog = ask_for_file(self, "Save in a profile", {"toml": "Profiles"}, self._save, suggested)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)  # Its parameters stay.

    def _save(self, path: Path) -> None:
        try:
            self._session.profile.save_read_options(path, self.form.options())
        except InputError as error:
            self._say("error", str(error))
        else:
            self._say(
                "info", f"Saved in {path}. Open that profile, or give it to --profile, to read such logs."
            )

    def _lay_out(self) -> None:
        cancel = QPushButton("Cancel")
        cancel.clicked.connect(self.reject)
        for button in (self.fix_button, self.save_button, cancel):
            button.setAutoDefault(False)
        self.open_button.setDefault(True)
        self.save_button.setEnabled(False)
        verdict, buttons = QHBoxLayout(), QHBoxLayout()
        verdict.addWidget(self.verdict, 1)
        verdict.addWidget(self.fix_button)
        buttons.addWidget(self.save_button)
        buttons.addStretch()
        buttons.addWidget(self.open_button)
        buttons.addWidget(cancel)
        column = QVBoxLayout(self)
        column.setSpacing(8)
        column.addLayout(verdict)
        column.addWidget(self.table, 3)
        column.addWidget(self.form)
        column.addWidget(self.notes, 1)
        column.addLayout(buttons)
        screen = self.screen()
        room = screen.availableSize() - QSize(20, 50) if screen else _SIZE
        self.resize(_SIZE.boundedTo(room))
