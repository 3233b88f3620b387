"""Whether and where the window records live links."""

import itertools
import re
import time
from dataclasses import dataclass
from pathlib import Path

from app.session.folders import user_folder
from recordings.files import make_folder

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
