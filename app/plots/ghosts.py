"""The estimates as they were under earlier parameters."""

from collections.abc import Collection

from app.session.session import Session
from fusion.declarations import Value
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.registry import ESTIMATORS, PARAMETERS, affected_by

_ESTIMATOR_OF = {signal.name: estimator.name for estimator in ESTIMATORS for signal in estimator.outputs}


class Ghosts:
    """`parameters` are those of the pinned curves, or None while there are none."""

    def __init__(self, session: Session) -> None:
        self.parameters: Parameters | None = None
        self._session = session
        self._source = session.source_number
        self._asked = False

    def pin(self) -> None:
        self._asked, self._source = True, self._session.source_number
        self.refresh()

    def unpin(self) -> None:
        self._asked, self.parameters = False, None
        self._session.history.unpin()

    def refresh(self) -> None:
        session = self._session
        if self._source != session.source_number:
            self._source = session.source_number
            self.unpin()
        # During a re-run the curves are not yet those of the parameters, so pinning waits for its end.
        if self._asked and session.wait_idle(0.0):
            self._asked, self.parameters = False, session.parameters
            session.history.pin()
        if self.parameters is not None and not session.history.has_ghosts():
            self.parameters = None

    def describe(self, signals: Collection[str]) -> str:
        """How the ghosts of these signals differ from their curves; empty if none can be seen."""
        estimators = {_ESTIMATOR_OF[signal] for signal in signals if signal in _ESTIMATOR_OF}
        if self.parameters is None or not estimators:
            return ""
        now = self._session.parameters
        if not (moved := self.parameters.differences(now)):
            return "Ghost: pinned. Move a slider to compare."
        differences = [
            f"{PARAMETERS[name].label} {_spell(then)} {PARAMETERS[name].unit}".strip()
            + f" (now {_spell(now[name])})"
            for name, then in moved.items()
            if estimators.intersection(affected_by([name]))
        ]
        return "Ghost: " + "; ".join(differences) if differences else ""


def _spell(value: Value) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple):
        return ", ".join(map(_spell, value))
    return value if isinstance(value, str) else f"{value:.4g}"
