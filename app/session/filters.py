"""The user's own filters in the window: adding one, and loading it again when its file is saved."""

import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from app.session.fusion_thread import FusionThread
from app.session.jobs import Check, Job
from app.session.mailbox import Mailbox
from drivers.user_filters.loading import load_filter, name_of, process_of
from fusion.errors import InputError
from fusion.estimators.user_filter import UserFilter
from fusion.pipeline.parameters import Parameters

_LOOK_PERIOD_S = 0.25


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _load(path: Path, _: Check) -> type[UserFilter]:
    return load_filter(path)


@dataclass
class Watched:
    """`problem` says why the file, as last saved, is not the one that runs."""

    path: Path
    stamps: dict[Path, tuple[int, int] | None]
    job: Job[type[UserFilter]] = field(default_factory=Job)
    touched: bool = False
    problem: str = ""


class Filters:
    """For the GUI thread. `replaced` are the parameters under which a reload last pinned the ghosts."""

    def __init__(self, fusion: FusionThread, mailbox: Mailbox) -> None:
        self.watched: dict[str, Watched] = {}
        self.replaced: Parameters | None = None
        self._fusion, self._mailbox = fusion, mailbox
        self._due_s = 0.0
        for name, kind in fusion.parameters.registry.filters.items():
            files = process_of(kind).files
            self.watched[name] = Watched(files[0], {file: _stamp(file) for file in files})

    @property
    def loading(self) -> list[Watched]:
        return [each for each in self.watched.values() if each.job.busy]

    @property
    def state(self) -> object:
        """Differs whenever what is to be shown of the filters does."""
        return self._fusion.parameters.registry, [each.problem for each in self.watched.values()]

    def add(self, path: Path) -> None:
        """Only for a file that the user has chosen. It replaces a filter of that name. Raises InputError."""
        self.watched[name_of(path)] = watched = Watched(path, {path: _stamp(path)})
        watched.job.start(partial(_load, path))

    def remove(self, name: str) -> None:
        """Its parameters are kept, for the profile and for its return."""
        if self.watched.pop(name, None):
            self._swap(name, None)

    def poll(self) -> None:
        if look := time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _LOOK_PERIOD_S
        for name, watched in self.watched.items():
            if look:
                self._look(watched)
            try:
                if (kind := watched.job.take()) is not None:
                    self._swap(name, kind)
                    watched.problem = ""
                    watched.stamps = {file: _stamp(file) for file in process_of(kind).files} | watched.stamps
            except Exception as error:
                runs = name in self._fusion.parameters.registry.filters
                watched.problem = f"{error}" + "\nIts last working version still runs." * runs
                self._mailbox.post_failure(
                    "Loading a filter failed",
                    InputError(watched.problem) if isinstance(error, InputError) else error,
                )

    def close(self) -> None:
        for kind in self._fusion.parameters.registry.filters.values():
            process_of(kind).close()

    def _look(self, watched: Watched) -> None:
        """An editor saves in several steps, so the files must first stand still."""
        stamps = {file: _stamp(file) for file in watched.stamps}
        if stamps != watched.stamps:
            watched.stamps, watched.touched = stamps, True
        elif watched.touched:
            watched.touched = False
            watched.job.start(partial(_load, watched.path))

    def _swap(self, name: str, kind: type[UserFilter] | None) -> None:
        fusion = self._fusion
        with fusion.changed:
            before = fusion.parameters
            former = before.registry.filters.get(name)
            after, refusals = before.under(before.registry.without(name).extended(*filter(None, [kind])))
            if former and kind:
                fusion.history.pin()
                self.replaced = before
            fusion.retune(after)
            if former:
                fusion.order(process_of(former).close)
        if kind:
            self._mailbox.post("info", f"Loaded {kind.title}{' again' * bool(former)}.")
        self._mailbox.post("warning", *refusals)
