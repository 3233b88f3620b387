"""Derived signals, kept up with the history that they are computed from."""

import math
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from app.session.expressions import PREFIX, Expression
from app.session.history import History
from fusion.declarations import Envelope, Signal
from fusion.errors import InputError
from fusion.maths.series import wrapped
from fusion.samples import Array

_LONGEST_BRIDGE_S = 2.0  # Between samples further apart than this, a signal has no value.


@lru_cache(maxsize=256)
def inputs_of(name: str) -> tuple[str, ...]:
    """Empty for a signal that is not derived, or whose formula makes no sense."""
    with suppress(InputError):
        return tuple(Expression(name[1:]).inputs) if name.startswith(PREFIX) else ()
    return ()


def read_together(
    history: History, signals: Mapping[str, Signal], start_s: float, end_s: float, clock: str = ""
) -> tuple[str, Array, dict[str, Array]]:
    """The signals at the times of `clock` after `start_s`, as far as they all reach.

    With no `clock`, the signal with the most samples is taken. Gives its name first.
    """
    known = {}
    for name, signal in signals.items():
        t, values = history.series(name, start_s - _LONGEST_BRIDGE_S, end_s + _LONGEST_BRIDGE_S)
        rows = np.isfinite(values)
        known[name] = (t[rows] - signal.delay_s, values[rows])
    clock = clock or max(known, key=lambda name: len(known[name][0]))
    end_s = min(end_s, *(t[-1] if len(t) else -math.inf for t, _ in known.values()))
    rows_taken = slice(*known[clock][0].searchsorted((start_s, end_s), "right"))
    times, own = (column[rows_taken] for column in known[clock])
    if not len(times):
        return clock, times, dict.fromkeys(known, times)
    values_at = {
        name: own if name == clock else _at(times, *known[name], signals[name].wraps) for name in known
    }
    return clock, times, values_at


def _at(times: Array, t: Array, values: Array, wraps: bool) -> Array:
    between = np.interp(times, t, np.unwrap(values, period=360.0) if wraps else values, left=np.nan)
    after = t.searchsorted(times)
    between[(t[after] - t[np.maximum(after - 1, 0)] > _LONGEST_BRIDGE_S) & (t[after] > times)] = np.nan
    return wrapped(between) if wraps else between


def _joint_envelope(inputs: Iterable[Signal]) -> Envelope | None:
    """Inside it, every input is inside its own. Where they differ, its flag is a formula too."""
    envelopes = [signal.envelope for signal in inputs if signal.envelope]
    if len(set(envelopes)) < 2:
        return next(iter(envelopes), None)
    flags = sorted({flag for each in envelopes for flag in inputs_of(each.column) or (each.column,)})
    reasons = dict.fromkeys(reason for each in envelopes for reason in each.reason.split("; "))
    return Envelope(PREFIX + " * ".join(flags), "; ".join(reasons))


@dataclass
class _Progress:
    expression: Expression
    revisions: list[int]
    ends: list[int] | None = None
    clock: str = ""
    until_s: float = -math.inf


class Derived:
    """For the GUI thread. New samples cost only themselves; a signal that was fused again costs the whole."""

    def __init__(self, history: History) -> None:
        self._history = history
        self._kept: dict[str, _Progress] = {}

    def refresh(self, wanted: Collection[str]) -> None:
        """Those of the names that are formulas are put in the history, and any others taken out."""
        names = [name for name in wanted if inputs_of(name)]
        if not (names or self._kept):
            return
        with self._history.lock:
            signals = self._history.signals()
            possible = [name for name in names if signals.keys() >= set(inputs_of(name))]
            envelopes = [_joint_envelope(signals[each] for each in inputs_of(name)) for name in possible]
            flags = {each.column for each in envelopes if each and inputs_of(each.column)}
            possible += [flag for flag in flags if signals.keys() >= set(inputs_of(flag))]
            for name in self._kept.keys() - possible:
                del self._kept[name]
                self._history.drop_derived(name)
            for name in possible:
                self._catch_up(name, {each: signals[each] for each in inputs_of(name)})

    def _catch_up(self, name: str, inputs: dict[str, Signal]) -> None:
        history = self._history
        revisions, ends = map(list, zip(*map(history.revision, inputs), strict=True))
        if name not in self._kept or self._kept[name].revisions != revisions:
            self._kept[name] = _Progress(Expression(name[1:]), revisions)
            history.drop_derived(name)
        progress = self._kept[name]
        if progress.ends == ends:
            return
        progress.ends = ends
        clock, t, values = read_together(history, inputs, progress.until_s, math.inf, progress.clock)
        if len(t):
            progress.clock, progress.until_s, expression = clock, t[-1], progress.expression
            unit = expression.unit({each: signal.unit for each, signal in inputs.items()})
            signal = Signal(name, expression.label, unit, envelope=_joint_envelope(inputs.values()))
            history.append_derived(signal, t, expression.evaluate(t, values))
