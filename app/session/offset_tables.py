"""The offset table as people see it, save it and carry it from run to run, and which one is in use."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from app.session.fusion_run import FusionRun, offsets_of
from app.session.fusion_thread import FusionThread
from app.session.history import ESTIMATES, History
from app.session.link_reader import LinkReader
from app.session.mailbox import Mailbox
from app.session.system import user_folder
from drivers.links.peers import is_simulator
from fusion.declarations import Value
from fusion.errors import InputError
from fusion.estimators.offsets import ROWS, TABLE_PARAMETERS, Offsets, doubt
from fusion.gaps import TimeSteps
from fusion.pipeline.parameters import Parameters
from recordings.files import make_folder, set_aside
from recordings.profiles import read_settings, write_settings

# Only the flapper shows a table that improves; a loop would leave the next run a false one.
DEMO_OWNER = "demo-flapper"


@dataclass(frozen=True)
class OffsetTable:
    """Ten offsets, how long each has learned, the row in use (1 to 10), and whose they are if known.

    A deviation of 0 is unknown.
    """

    offsets_deg_s: tuple[float, ...] = (0.0,) * ROWS
    learned_s: tuple[float, ...] = (0.0,) * ROWS
    current_row: int | None = None
    device: str = ""
    deviations_deg_s: tuple[float, ...] = (0.0,) * ROWS

    @classmethod
    def from_parameters(cls, parameters: Parameters, device: str = "") -> "OffsetTable":
        offsets, learned_s, deviations = (parameters[name] for name in TABLE_PARAMETERS)
        return cls(offsets, learned_s, None, device, deviations)

    def as_parameters(self) -> dict[str, Value]:
        rows = self.offsets_deg_s, self.learned_s, self.deviations_deg_s
        return dict(zip(TABLE_PARAMETERS, rows, strict=True))

    def save(self, path: Path) -> None:
        """As a profile that holds nothing else, so `--profile` takes it too."""
        write_settings(path, self.as_parameters(), table_device=self.device)

    @classmethod
    def load(cls, path: Path) -> "OffsetTable":
        """From a saved table or any profile that holds one. Raises InputError."""
        values, _, device = read_settings(path)
        if "offsets.table" not in values:
            raise InputError(f"{path} holds no offset table: it has no `table` under [offsets].")
        return cls.from_parameters(Parameters.stored(values), device)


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
        table, learned_s, deviations = map(np.array, offsets.table_parameters().values())
        current = np.nan
        if track is not None and end > track.t.first:
            outputs = track.parts[Offsets.name]
            current = outputs.numbered(end - 1, end)[0, 1]
            if checkpoint is not None and not offsets.settings["offsets.frozen"]:
                _, rows, values, sigmas = outputs.numbered(checkpoint.row, end).T
                t = track.t.numbered(checkpoint.row, end)
                steps = TimeSteps().update(t)[0]
                # Outside its envelope it learned nothing.
                steps[np.diff(values, prepend=np.nan) == 0.0] = 0.0
                known = np.isfinite(rows)
                entries = rows[known].astype(np.intp) - 1
                table[entries] = values[known]  # The last one written stays.
                deviations[entries] = np.nan_to_num(sigmas[known])
                learned_s += np.bincount(entries, steps[known], ROWS)
    row = int(current) if current >= 1 else None
    return OffsetTable(tuple(table.tolist()), tuple(learned_s.tolist()), row, "", tuple(deviations.tolist()))


def admit(table: OffsetTable, device: str, mailbox: Mailbox) -> OffsetTable:
    """A table that the user gave, as far as it may serve on a device."""
    if table.device in ("", device) or not any(table.offsets_deg_s):
        return table
    if is_simulator(table.device) and not is_simulator(device):
        mailbox.post("warning", f"The offset table was learned from {table.device}, so it is not used here.")
        return OffsetTable()
    if not is_simulator(device):
        text = f"The offset table was learned from {table.device}, but this is {device}."
        mailbox.post("warning", f"{text} If that is another gyro, press Reset in the offset table.")
    return table


class KeptTables:
    """The tables that a profile carries from run to run, one a device. A new `start` starts them anew."""

    def __init__(self, owner: str, start: OffsetTable) -> None:
        self.start = start
        self._owner = owner

    def load(self, device: str, mailbox: Mailbox) -> OffsetTable | None:
        """A table from before devices were told apart goes to the first real one, and then stays with it."""
        for path in (self._path(device), self._path()):
            try:
                table = OffsetTable.load(path) if path.exists() else None
            except InputError as error:
                mailbox.post("warning", f"{error} {set_aside(path)} The table starts afresh.")
                return None
            if table and table.device == device:
                mailbox.post("info", f"The offset table goes on from what it learned of {device}.")
                return table
            if table and not table.device and (self._owner == DEMO_OWNER or not is_simulator(device)):
                text = (
                    f"The kept offset table does not say which device it came from. It is taken for {device}."
                )
                mailbox.post("warning", f"{text} If that is wrong, press Reset in the offset table.")
                replace(table, device=device).save(path)
                return table
        return None

    def save(self, table: OffsetTable) -> None:
        path = self._path(table.device)
        if table.as_parameters() != self.start.as_parameters() or path.exists() or self._path().exists():
            make_folder(path.parent)
            table.save(path)

    def _path(self, *device: str) -> Path:
        key = repr((self._owner, self.start.offsets_deg_s, *device))
        digest = hashlib.sha256(key.encode(errors="replace")).hexdigest()[:10]
        name = re.sub(r"[^\w-]", "_", Path(self._owner).stem)[:40]
        return user_folder() / "offsets" / f"{name}-{digest}.toml"


class LiveOffsets:
    """For the GUI thread, but for `meet` and `_keep`, which the fusion thread calls.

    `device` is whose table it is, if that is known.
    """

    def __init__(self, fusion: FusionThread, mailbox: Mailbox, device: str) -> None:
        self.device = device
        self._fusion, self._mailbox = fusion, mailbox
        self._start = OffsetTable.from_parameters(fusion.parameters, device)
        self._kept: KeptTables | None = None
        self._link: LinkReader | None = None
        self._met: LinkReader | None = None

    def table(self, at_s: float | None = None) -> OffsetTable:
        fusion = self._fusion
        if not fusion.warm:
            return OffsetTable.from_parameters(fusion.parameters, self.device)
        with fusion.history.lock:
            return replace(table_at(fusion.run, fusion.history, at_s), device=self.device)

    def learned_parameters(self) -> Parameters:
        """The parameters, with the table that they learn from every sample so far. For saving.

        While the history lags behind them, this waits for that table to be worked out.
        """
        fusion = self._fusion
        if fusion.idle or not fusion.warm:
            return fusion.parameters.replace(self.table().as_parameters())
        replay = fusion.look(lambda run: run.replay((*Offsets.upstream, Offsets.name))).result()
        for _ in replay:
            pass
        return replay.pipeline.parameters.replace(offsets_of(replay.pipeline).table_parameters())

    def save(self, path: Path) -> None:
        learned = self.learned_parameters()
        OffsetTable.from_parameters(learned, self.device).save(path)
        self.warn_if_doubtful(learned)

    def warn_if_doubtful(self, learned: Parameters) -> None:
        self._mailbox.post("warning", *filter(None, [doubt(learned)]))

    def freeze(self, frozen: bool) -> None:
        """Freezing keeps the table as it stands now, and shows the whole history with it."""
        self._use(self.table(), {"offsets.frozen": frozen})

    def reset(self) -> None:
        self._use(OffsetTable())

    def load(self, path: Path) -> None:
        self._use(self._admitted(OffsetTable.load(Path(path))))

    def take_profile(self, parameters: Parameters, device: str, owner: str) -> None:
        """Set all these parameters. Their table is the one to start from, from now on."""
        self._start = OffsetTable.from_parameters(parameters, device)
        table = self._admitted(self._start)
        self._use(table, {**parameters, **table.as_parameters()})
        if self._kept is not None:
            self._kept = KeptTables(owner, self._start)

    def start_afresh(self) -> None:
        self._use(self._start)

    def begin_link(self, link: LinkReader, owner: str | None) -> None:
        """What the link teaches is kept for its `owner`'s next run, if it has one."""
        self._kept = KeptTables(owner, self._start) if owner else None
        self.start_afresh()
        self._link = link

    def end_link(self) -> None:
        link, self._link = self._link, None
        if link is not None and self._kept is not None:
            self._fusion.order(partial(self._keep, self._kept, link))

    def meet(self, link: LinkReader, device: str) -> None:
        """Choose the table for a device, once the link's first samples have shown which it is."""
        with self._fusion.changed:
            if link is not self._link:
                return
            self._met, self.device, start = link, device, self._start
            fixed = self._fusion.parameters["offsets.frozen"] and any(start.offsets_deg_s)
            kept = self._kept.load(device, self._mailbox) if self._kept and not fixed else None
            if (table := kept or admit(start, device, self._mailbox)) is not start:
                self._fusion.change(table.as_parameters())

    def _admitted(self, table: OffsetTable) -> OffsetTable:
        device = self._link.device() if self._link else ""
        return admit(table, device, self._mailbox) if device else table

    def _use(self, table: OffsetTable, changes: Mapping[str, object] | None = None) -> None:
        with self._fusion.changed:
            self._fusion.change({**table.as_parameters(), **(changes or {})})
            self.device = (self._link.device() if self._link else "") or table.device
            if self._link is not None:
                self._fusion.reload_table()

    def _keep(self, kept: KeptTables, link: LinkReader) -> None:
        # A link that ended before its device was met has not taken up the table that it would overwrite.
        if link is self._met and (device := link.device()):
            kept.save(replace(table_at(self._fusion.run, self._fusion.history, None), device=device))
