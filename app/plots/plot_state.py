"""What all plot panels share: the user's curves and limits, the alarms, and the ghosts."""

import secrets
from collections.abc import Collection, Iterable, Sequence
from itertools import count

from PyQt6.QtCore import QObject, pyqtSignal

from app.kit.panel import Context, Frame, Panel
from app.kit.theme import free_shade
from app.plots.limits import LimitWatch
from app.session.derived import Derived, inputs_of
from app.session.session import Session
from fusion.declarations import Value
from fusion.pipeline.parameters import Parameters
from layouts.plots import LONGEST_TITLE, OWN_PREFIX, Limit, UserPlots


class Ghosts:
    """The estimates as they were under earlier `parameters`, which are None while nothing is pinned."""

    def __init__(self, session: Session) -> None:
        self.parameters: Parameters | None = None
        self._session = session
        self._source = session.source.number
        self._asked = False
        self._replaced = session.filters.replaced

    def pin(self) -> None:
        self._asked, self._source = True, self._session.source.number
        self.refresh()

    def unpin(self) -> None:
        self._asked, self.parameters = False, None
        self._session.history.unpin()

    def refresh(self) -> None:
        session = self._session
        if self._source != session.source.number:
            self._source = session.source.number
            self.unpin()
        if self._replaced is not session.filters.replaced:
            self.parameters = self._replaced = session.filters.replaced
        # During a re-run the curves are not yet those of the parameters, so pinning waits for its end.
        if self._asked and session.wait_idle(0.0):
            self._asked, self.parameters = False, session.parameters
            session.history.pin()
        if self.parameters is not None and not session.history.has_ghosts():
            self.parameters = None

    def describe(self, signals: Collection[str]) -> str:
        """How the ghosts of these signals differ from their curves; empty if none can be seen."""
        registry = self._session.registry
        estimators = {registry.makers[signal] for signal in signals if signal in registry.makers}
        if self.parameters is None or not estimators:
            return ""
        now = self._session.parameters
        differences = [
            f"{kind.title} before it was saved"
            for name, kind in self.parameters.registry.filters.items()
            if name in estimators and kind is not registry.filters[name]
        ]
        if not (moved := self.parameters.differences(now)) and self.parameters.registry is registry:
            return "Ghost: pinned. Move a slider to compare."
        differences += [
            f"{registry.parameters[name].label} {_spell(then)} {registry.parameters[name].unit}".strip()
            + f" (now {_spell(now[name])})"
            for name, then in moved.items()
            if estimators.intersection(registry.affected_by([name]))
        ]
        return "Ghost: " + "; ".join(differences) if differences else ""


def _spell(value: Value) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ", ".join(map(_spell, value))
    return value if isinstance(value, str) else f"{value:.4g}"


class PlotState(QObject):
    """It outlives any arrangement of the docks, and works while its plots are out of sight."""

    titles_changed = pyqtSignal(arguments=[])
    # Signals to put in the plot last added to, or in a new panel.
    plot_asked = pyqtSignal(list, bool, arguments=["signals", "in_new_panel"])

    def __init__(self, context: Context) -> None:
        super().__init__()
        self.plots = UserPlots()
        self.ghosts = Ghosts(context.session)
        self.last_used: tuple[str, str] = ("", "")  # A panel, and one of its plots.
        self.also_wanted: dict[str, list[str]] = {}  # By panel: fields and formulas beside its added curves.
        self._session = context.session
        self._derived = Derived(context.session.history)
        self._watch = LimitWatch(context.session)
        self._edits = 0
        self._fields_source = -1
        self._fields_asked: set[str] = set()

    @property
    def broken(self) -> dict[str, str]:
        """A few words on each signal that is beyond its limit."""
        return self._watch.broken

    @property
    def state(self) -> tuple[object, ...]:
        """Differs whenever the plots have to be drawn again."""
        return self._edits, self.broken, self.ghosts.parameters

    def watch(self, frame: Frame) -> None:
        self.ghosts.refresh()
        self._watch.check(self.plots.limits, frame)
        self._load_fields()
        self.derive()

    def derive(self) -> None:
        self._derived.refresh(wanted := self._wanted())
        self._session.comparison.provide(wanted)

    def take_in(self, settings: dict[str, object]) -> list[str]:
        """Add a layout's plots and limits. Returns the entries that could not be used."""
        refused = self.plots.take_in(settings)
        self._edits += 1
        self.titles_changed.emit()
        return refused

    def add_panel(self) -> str:
        name = unused_name()
        titles = (f"Plot {number}" for number in count(1))
        self.rename_panel(name, next(title for title in titles if title not in self.plots.titles.values()))
        self.last_used = (name, "")
        return name

    def rename_panel(self, name: str, title: str) -> None:
        if title := " ".join(title.split())[:LONGEST_TITLE]:
            self.plots.titles[name] = title
            self.titles_changed.emit()

    def remove_panel(self, name: str) -> None:
        self.plots.titles.pop(name, None)
        self.plots.curves.pop(name, None)
        self.titles_changed.emit()

    def add_curves(self, panel: str, plot: str, signals: Sequence[str], taken: Iterable[int]) -> None:
        """`taken` are the shades that the plot has already. A curve keeps for life the one that it gets."""
        shades = self.plots.curves.setdefault(panel, {}).setdefault(plot, {})
        for signal in signals:
            if signal not in shades:
                shades[signal] = free_shade(self._session.signals.get(signal), {*taken, *shades.values()})
        self.last_used = (panel, plot)
        self._edits += 1
        self._load_fields()

    def remove_curve(self, panel: str, plot: str, signal: str) -> None:
        plots = self.plots.curves.get(panel, {})
        plots.get(plot, {}).pop(signal, None)
        if not plots.get(plot):
            plots.pop(plot, None)
        self._edits += 1

    def set_limit(self, signal: str, limit: Limit) -> None:
        """A limit with both sides open is none."""
        self.plots.limits[signal] = limit
        if not limit.sides:
            del self.plots.limits[signal]
        self._edits += 1

    def _wanted(self) -> set[str]:
        names = self.plots.signals().union(*self.also_wanted.values())
        return names.union(*map(inputs_of, names))

    def _load_fields(self) -> None:
        session = self._session
        # A field asked for while a log is being read would go into the history that is about to be cleared.
        if (log := session.source.log) is None or session.status.phase != "ready":
            return
        if self._fields_source != session.source.number:
            self._fields_source, self._fields_asked = session.source.number, set()
        for name in self._wanted() - self._fields_asked:
            self._fields_asked.add(name)
            if name in log.fields:
                session.source.show_field(name)


def unused_name() -> str:
    """Random, so that plots from two layouts never take each other's place."""
    return OWN_PREFIX + secrets.token_hex(4)


class PlotStatePanel(Panel):
    """A panel that works with the plots' shared state."""

    def __init__(self, context: Context, plot_state: PlotState) -> None:
        super().__init__(context)
        self.plot_state = plot_state
