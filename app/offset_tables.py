"""The offset table as people see it, save it, and carry it from run to run."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from app.folders import user_folder
from app.fusion_run import FusionRun, offsets_of
from app.history import ESTIMATES, History
from app.mailbox import Mailbox
from fusion.aligner import SHORTEST_GAP_S
from fusion.declarations import Value
from fusion.errors import InputError
from fusion.estimators.offsets import ROWS, Offsets
from fusion.parameters import Parameters
from recordings.files import make_folder, set_aside
from recordings.profiles import read_settings, write_settings


@dataclass(frozen=True)
class OffsetTable:
    """Ten offsets, how long each has learned, and the row in use (1 to 10), if any."""

    offsets_deg_s: tuple[float, ...] = (0.0,) * ROWS
    learned_s: tuple[float, ...] = (0.0,) * ROWS
    current_row: int | None = None

    @classmethod
    def from_parameters(cls, parameters: Parameters) -> "OffsetTable":
        return cls(parameters["offsets.table"], parameters["offsets.learned"])

    def as_parameters(self) -> dict[str, Value]:
        return {"offsets.table": self.offsets_deg_s, "offsets.learned": self.learned_s}

    def save(self, path: Path) -> None:
        """As a profile that holds nothing else, so `--profile` takes it too."""
        write_settings(path, self.as_parameters())

    @classmethod
    def load(cls, path: Path) -> "OffsetTable":
        """From a saved table or any profile that holds one. Raises InputError."""
        values, _ = read_settings(path)
        if "offsets.table" not in values:
            raise InputError(f"{path} holds no offset table: it has no `table` under [offsets].")
        return cls.from_parameters(Parameters(values))


def table_at(run: FusionRun, history: History, at_s: float | None) -> OffsetTable:
    """The table at a time, or now: the checkpoint before it, and what the rows since have learned."""
    with history.lock:
        track = history.track(ESTIMATES)
        if track is None:
            end, checkpoint = 0, None
        elif at_s is None or at_s >= track.t.rows[-1]:
            end, checkpoint = track.t.end, None
        else:
            end = track.t.first + int(track.t.rows.searchsorted(at_s, "right"))
            checkpoint = [candidate for candidate in run.checkpoints if candidate.row <= end][-1]
        offsets = offsets_of(checkpoint.pipeline if checkpoint else run.pipeline)
        table, learned_s = offsets.table_deg_s.copy(), offsets.learned_s.copy()
        current = np.nan
        if track is not None and end > track.t.first:
            outputs = track.parts[Offsets.name]
            current = outputs.numbered(end - 1, end)[0, 1]
            if checkpoint is not None and not offsets.settings["offsets.frozen"]:
                _, rows, values = outputs.numbered(checkpoint.row, end).T
                t = track.t.numbered(checkpoint.row, end)
                steps = np.diff(t, prepend=t[:1])
                steps[steps > 4.0 * SHORTEST_GAP_S] = 0.0
                known = np.isfinite(rows)
                entries = rows[known].astype(np.intp) - 1
                table[entries] = values[known]  # The last one written stays.
                learned_s += np.bincount(entries, steps[known], ROWS)
    return OffsetTable(
        tuple(table.tolist()), tuple(learned_s.tolist()), int(current) if current >= 1 else None
    )


class KeptTable:
    """The table that a profile carries from run to run. Giving it a new table to start from starts anew."""

    def __init__(self, owner: str, start: OffsetTable) -> None:
        self._start = start
        digest = hashlib.sha256(repr((owner, start.offsets_deg_s)).encode(errors="replace")).hexdigest()[:10]
        name = re.sub(r"[^\w-]", "_", Path(owner).stem)[:40]
        self._path = user_folder() / "offsets" / f"{name}-{digest}.toml"

    def load(self, mailbox: Mailbox) -> OffsetTable:
        try:
            return OffsetTable.load(self._path) if self._path.exists() else self._start
        except InputError as error:
            mailbox.post("warning", f"{error} {set_aside(self._path)} The table starts afresh.")
            return self._start

    def save(self, table: OffsetTable) -> None:
        if table.as_parameters() != self._start.as_parameters() or self._path.exists():
            make_folder(self._path.parent)
            table.save(self._path)
