"""Recording the live link: whether, where, and with which parameters."""

import itertools
import re
import time
from dataclasses import dataclass
from pathlib import Path

from app.session.fusion_thread import FusionThread
from app.session.link_reader import LinkReader
from app.session.system import user_folder
from fusion.declarations import Value
from fusion.errors import InputError
from recordings.files import make_folder
from recordings.recorder.writer import Recorder, RecorderStatus

DEFAULT_BUDGET_MB = 2000.0


@dataclass
class RecordingPlan:
    """`folder` None is the user's own. The budget is for the whole folder: it warns, and never deletes."""

    enabled: bool = True
    folder: Path | None = None
    budget_mb: float = DEFAULT_BUDGET_MB

    @property
    def place(self) -> Path:
        return self.folder or user_folder() / "recordings"

    def new_file(self, address: str) -> tuple[Path, int]:
        """A free name for a recording, and the bytes left of the budget. Raises InputError."""
        folder = self.place
        make_folder(folder)
        link = re.sub(r"[^A-Za-z0-9.]+", "-", address).strip("-")[-40:]
        stem = f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{link}"
        names = (folder / f"{stem}{f'_{number}' if number > 1 else ''}.mcap" for number in itertools.count(1))
        used = sum(path.stat().st_size for path in folder.glob("*.mcap") if path.is_file())
        return next(name for name in names if not name.exists()), max(1, round(self.budget_mb * 1e6) - used)


class Recording:
    """For the GUI thread. It also hears of retunings, on whichever thread makes them."""

    def __init__(self, fusion: FusionThread) -> None:
        self.plan = RecordingPlan()
        self.link: LinkReader | None = None
        self._fusion = fusion
        fusion.watchers.append(self._note_retuning)

    @property
    def status(self) -> RecorderStatus | None:
        return recorder.status if (recorder := self._recorder) else None

    def start(self) -> None:
        """Raises InputError."""
        if self.link is None:
            raise InputError("There is no live link to record. Connect one first.")
        path, budget_bytes = self.plan.new_file(self.link.settings.address)
        self.link.start_recording(path, self._fusion.parameters, budget_bytes)

    def stop(self) -> None:
        if self.link is not None:
            self.link.stop_recording()

    def mark(self, t: float, note: str) -> None:
        if recorder := self._recorder:
            recorder.mark(t, note)

    @property
    def _recorder(self) -> Recorder | None:
        return link.recorder if (link := self.link) else None

    def _note_retuning(self, moved: dict[str, Value]) -> None:
        if recorder := self._recorder:
            recorder.note_parameters((self._fusion.history.span() or (0.0, 0.0))[1], moved)
