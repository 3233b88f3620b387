"""The offset table in use: which one a source starts from, and what the user does to it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from app.session.fusion_run import offsets_of
from app.session.fusion_thread import FusionThread
from app.session.link_reader import LinkReader
from app.session.mailbox import Mailbox
from app.session.offset_tables import KeptTables, OffsetTable, admit, table_at
from fusion.estimators.offsets import Offsets
from fusion.pipeline.parameters import Parameters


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
        state = offsets_of(replay.pipeline).table[0]
        table = OffsetTable(tuple(state["offsets"].tolist()), tuple(state["learned_s"].tolist()))
        return replay.pipeline.parameters.replace(table.as_parameters())

    def save(self, path: Path) -> None:
        learned = self.learned_parameters()
        OffsetTable.from_parameters(learned, self.device).save(path)
        self.warn_if_implausible(learned)

    def warn_if_implausible(self, learned: Parameters) -> None:
        self._mailbox.post("warning", *filter(None, [OffsetTable.from_parameters(learned).warning]))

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
