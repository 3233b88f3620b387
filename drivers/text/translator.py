"""From raw numbers to rows with canonical names and times, holding them until their meaning is known."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from drivers.assembler import Rows
from drivers.limits import MAX_HELD_ROWS
from drivers.options import ReadOptions, parse_columns
from drivers.tally import Mishap, Tally
from drivers.text.forms.headers import CANONICAL, is_sensor, is_time
from drivers.text.meaning.interpretation import Heading, Interpretation, RawRows, join_rows
from drivers.text.meaning.interpreter import interpret
from drivers.text.meaning.names import read_name
from drivers.text.meaning.physics import usual_step
from drivers.text.meaning.timing import NewestFirstError
from drivers.timing.arrival_clock import ArrivalClock, RateClock
from fusion.errors import AmbiguousInputError, InputError
from fusion.findings import Findings, Kind
from fusion.samples import Table, join_streams

# A link is asked after one row, then after this many and each doubling, however the bytes were cut.
_SECOND_TRY_ROWS = 25
_FEWEST_ROWS = 3

_SENSORS = {"gyro", "accel", "mag"}
_APART_STEPS = 5.0


class Translator:
    """A file is judged whole, and raises InputError. A live link gets a remark, and is tried again."""

    def __init__(self, options: ReadOptions, findings: Tally, *, live: bool) -> None:
        self.interpretation: Interpretation | None = None
        self.first: Interpretation | None = None
        self.heading: Heading | None = None
        self.problem = ""
        self.columns: dict[str, None] = {}  # Those that it has given.
        self._options, self._findings, self._live = options, findings, live
        self._given = () if options.columns is None else parse_columns(options.columns)
        self._arrival_clock, self._rate_clock = ArrivalClock(), RateClock()
        self._held: list[RawRows] = []
        self._held_rows = 0
        self._next_try = 1

    @property
    def holding(self) -> bool:
        return bool(self._held)

    def feed(self, raw: RawRows) -> list[Rows]:
        blocks = [] if raw.heading == self.heading else self._change_to(raw.heading)
        self.heading = raw.heading
        while self.interpretation is None and len(raw.values):
            wanted = self._next_try - self._held_rows if self._live else len(raw.values)
            part, raw = raw.select(slice(wanted)), raw.select(slice(wanted, None))
            self._held.append(part._replace(values=part.values.copy()))
            self._held_rows += len(part.values)
            if self._held_rows == self._next_try if self._live else _is_canonical(raw.heading):
                self._next_try = max(_SECOND_TRY_ROWS, 2 * self._next_try)
                blocks += self._settle(final=self._live and self._held_rows >= MAX_HELD_ROWS)
        if self.interpretation and len(raw.values):
            blocks += self._translate(raw, self.interpretation)
        return blocks

    def flush(self) -> list[Rows]:
        return self._settle(final=True) + self._arrival_clock.place([], final=True)

    def names(self) -> tuple[str, ...]:
        """The names in force, each with its unit."""
        heading = self.heading
        if heading is None or heading.names is None or self._options_for(heading).columns:
            return self._given
        units = heading.units or ("",) * len(heading.names)
        return tuple(
            f"{name} ({unit})" if unit else name for name, unit in zip(heading.names, units, strict=True)
        )[: len(heading.names) - heading.stamped]

    def _change_to(self, heading: Heading) -> list[Rows]:
        old, names = self.heading, heading.names or ()
        widened = old is not None and bool(old.names) and names[: len(old.names or ())] == old.names
        if widened and self._held and old and (old.units, old.preamble) == (heading.units, heading.preamble):
            return []
        blocks = []
        if old and self._held and not self._live and old.names is None and not self._given:
            self._give_up(Mishap.UNNAMED)
        elif old and self._held and not self._live and self._held_rows < _FEWEST_ROWS and not self._given:
            self._give_up(Mishap.UNREADABLE)
        else:
            blocks = self._settle(final=True)
        former = self.names()
        self.heading, self.interpretation, self.problem, self._next_try = heading, None, "", 1
        if former and self.names() not in (former, ()):
            source = "--columns" if former == self._given else "the one before"
            self._findings.warn(
                Kind.COLUMNS,
                f"A header differs from {source}, and is used from there on: {','.join(names)[:200]}.",
            )
        return blocks

    def _options_for(self, heading: Heading) -> ReadOptions:
        """On a link, names that were given to join in mid-stream yield to a header that says as much."""
        names = heading.names
        if self._live and self._given and names is not None:
            fits = len(names) - heading.stamped == len(self._given)
            if not fits or _count_known(names) >= _count_known(self._given):
                return replace(self._options, columns=None)
        return self._options

    def _settle(self, *, final: bool) -> list[Rows]:
        if not self._held:
            return []
        raw = join_rows(self._held)
        if final and not self._live and not self._options.columns:
            raw = _on_one_clock(raw, self._findings)
        self._held = [raw]
        try:
            try:
                self.interpretation = self._interpret(raw, final)
            except NewestFirstError:
                if self._live or not final:
                    raise
                raw = raw.select(slice(None, None, -1))
                self.interpretation = self._interpret(raw, final)
                self._findings.assume(
                    Kind.TIMING, "The time falls from row to row, so the last row is read first."
                )
        except InputError as error:
            if not self._live:
                raise
            if not self.problem:
                self.problem = str(error)
                self._findings.warn(Kind.COLUMNS, self.problem, cure=error.cure)
        if self.interpretation is None:
            if final:
                self._give_up(Mishap.UNCLEAR)
            return []
        self._held, self._held_rows, self.problem = [], 0, ""
        self.first = self.first or self.interpretation
        self._findings.add(*self.interpretation.findings)
        return self._translate(raw, self.interpretation)

    def _interpret(self, raw: RawRows, final: bool) -> Interpretation | None:
        options = self._options_for(raw.heading)
        try:
            return interpret(raw.heading, raw.values, options, live=self._live, final=final)
        except AmbiguousInputError:
            if self._live or np.isnan(raw.arrivals).any():
                raise
        # A serial monitor has noted when each row arrived, which serves as it does on a link.
        return interpret(raw.heading, raw.values, options, live=True, final=final)

    def _give_up(self, mishap: Mishap) -> None:
        for raw in self._held:
            self._findings.tally(mishap, raw.places.tolist())
        self._held, self._held_rows, self._next_try = [], 0, _SECOND_TRY_ROWS

    def _translate(self, raw: RawRows, interpretation: Interpretation) -> list[Rows]:
        if interpretation.device:
            position, mark = interpretation.device
            raw = raw.select(raw.values[:, position] == mark)
            if not len(raw.values):
                return []
        table = interpretation.apply(raw.values)
        self.columns.update(dict.fromkeys(table.columns))
        if not interpretation.has_time and interpretation.rate_hz is None:
            self._findings.assume(
                Kind.RATE, "There is no time column; the rows' times are their arrival times, smoothed."
            )
            self._findings.warn(
                Kind.RATE,
                "The rows carry no time, so their arrival times are smoothed and used. For exact times, "
                "send a column such as t (in seconds), time_ms or time_us.",
            )
            return self._arrival_clock.place(
                [Rows(Table(raw.arrivals, table.values, table.columns), raw.places)]
            )
        if not interpretation.has_time and (rate_hz := interpretation.rate_hz):
            if not any(finding.kind is Kind.RATE for finding in interpretation.findings):
                self._findings.assume(
                    Kind.RATE, f"There is no time column; the rows are taken at {rate_hz:g} Hz from t = 0."
                )
            arrivals = raw.arrivals if self._live else np.full(len(table), np.nan)
            table = Table(self._rate_clock.place(arrivals, rate_hz), table.values, table.columns)
        return [*self._arrival_clock.place([], final=True), Rows(table, raw.places, arrivals=raw.arrivals)]


def _is_canonical(heading: Heading) -> bool:
    """Such rows need no look at the whole file, so they are not held."""
    names = heading.names or ()
    return "t" in names and not any(is_sensor(name) and name not in CANONICAL for name in names)


def _count_known(names: tuple[str, ...]) -> int:
    return sum(2 if name in CANONICAL else is_sensor(name) for name in names) + any(map(is_time, names))


def _on_one_clock(raw: RawRows, findings: Findings) -> RawRows:
    """With a row for each moment, if each sensor has a time column of its own and these run apart.

    A clock serves the columns that follow it.
    """
    written, units = raw.heading.names or (), raw.heading.units
    names = [read_name(name, units[index] if units else "") for index, name in enumerate(written)]
    clocks = [index for index, name in enumerate(names) if name and name.kind == "t"]
    groups = [
        range(first, end)
        for first, end in pairwise([*clocks, len(names)])
        if any(name and name.kind in _SENSORS for name in names[first:end])
    ]
    if len(groups) < 2 or len({getattr(names[group[0]], "unit", "") for group in groups}) > 1:
        return raw
    times = raw.values[:, [group[0] for group in groups]]
    with np.errstate(all="ignore"):
        steps, both = np.array([usual_step(each) for each in times.T]), times[np.isfinite(times).all(axis=1)]
        alike = len(both) > 1 and 0 < steps.max() < 200 * steps.min() and np.ptp(both[0]) < np.ptp(both)
        if not (alike and np.ptp(both - both[:, :1], axis=0).max() > _APART_STEPS * steps.max()):
            return raw
    tables = {}
    for group, t in zip(groups, times.T, strict=True):
        # A slower sensor may repeat its last reading, or leave its cells empty.
        fresh = np.isfinite(t) & (np.diff(t, prepend=np.nan) != 0)
        if (np.diff(t[fresh]) < 0).any():
            return raw
        tables[str(group)] = Table(
            t[fresh], raw.values[fresh, group[1] : group.stop], tuple(map(str, group[1:]))
        )
    joined = join_streams(tables)
    kept = [groups[0][0], *map(int, joined.columns)]
    findings.assume(Kind.TIMING, "Each sensor has a time column of its own, and is read by that.")
    if left := [name for index, name in enumerate(written) if index not in kept and index not in clocks]:
        findings.assume(
            Kind.COLUMNS,
            f"These columns belong to no sensor's clock, and are not read: {', '.join(left)[:300]}.",
        )
    heading = replace(
        raw.heading,
        names=tuple(written[index] for index in kept),
        units=units and tuple(units[index] for index in kept),
        date_columns=frozenset([0] * (kept[0] in raw.heading.date_columns)),
        labels={},
    )
    places = raw.places[
        np.minimum(np.searchsorted(np.fmax.accumulate(times[:, 0]), joined.t), len(raw.places) - 1)
    ]
    return RawRows(heading, np.column_stack([joined.t, joined.values]), places, np.full(len(joined), np.nan))
