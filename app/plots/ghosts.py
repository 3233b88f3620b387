"""The estimates as they were under earlier parameters."""

from collections.abc import Collection

from app.session.session import Session
from fusion.declarations import Value
from fusion.pipeline.parameters import Parameters


class Ghosts:
    """`parameters` are those of the pinned curves, or None while there are none."""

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
