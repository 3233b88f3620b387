"""An interpretation in the making: the columns as named and as overruled, and what is decided so far."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivers.options import ReadOptions, parse_column_map, parse_columns
from drivers.text.meaning.interpretation import Column, Heading, Term
from drivers.text.meaning.names import TARGETS, VECTORS, Name, quantity_of, read_name, respell_axes
from drivers.text.meaning.sizes import Guess
from drivers.text.units import QUANTITY_OF, Unit, canonical_unit, parse_unit, parse_units
from fusion.errors import AmbiguousInputError, InputError, did_you_mean
from fusion.findings import Cure, Findings, Kind, shell_word
from fusion.samples import Array

_FEWEST_ROWS = 20
_EXACT = frozenset(name for name in TARGETS if not name.startswith(("linear", "gravity", "counter")))
# Gyroflow's logs give the size of one count above the header.
_SCALE_LINE = re.compile(r"\s*([tgam])scale[,=]\s*([\d.eE+-]{1,30})\s*")
_SCALED = {"t": ("time", "s"), "g": ("gyro", "rad/s"), "a": ("accel", "g"), "m": ("mag", "gauss")}


class TooFewRowsError(Exception):
    """More rows may settle the matter."""


@dataclass
class Source:
    """A column. `exact` if its label is a canonical name, and `chosen` if the user said what it is."""

    position: int
    written: str
    label: str
    name: Name | None = None
    exact: bool = False
    chosen: bool = False
    unit: Unit | None = None
    reason: str = "name"
    target: str | None = None

    @property
    def quantity(self) -> str | None:
        return quantity_of(self.name.kind) if self.name else None

    @property
    def presumed(self) -> bool:
        """Whether the unit is SI only because the name is canonical."""
        return self.exact and self.reason == "name"

    def term(self, sign: float = 1.0) -> Term:
        return (
            Term(self.position, sign * self.unit.scale, self.unit.zero) if self.unit else Term(self.position)
        )

    def describe(self) -> Column:
        if self.target is None:
            return Column(self.written, reason="option" if self.label == "-" else "name")
        return Column(self.written, self.target, self.quantity, self.unit and self.unit.label, self.reason)


def listed(sources: Sequence[Source]) -> str:
    return ", ".join(source.written[:60] for source in sources)


class ColumnRoles:
    def __init__(
        self, heading: Heading, sample: Array, options: ReadOptions, live: bool, final: bool
    ) -> None:
        self.heading, self.sample, self.options = heading, sample, options
        self.live, self.final = live, final
        self.outputs: dict[str, tuple[Term, ...]] = {}
        self.findings = Findings()
        self._units = parse_units(options.units) if options.units else {}
        self._scales = _stated_scales(heading.preamble)
        self.overruled = False
        self.usual: dict[str, Guess] = {}  # By quantity: the unit that the header's writer is known to use.
        self.sources = self._label_columns()
        exact = [
            source.label
            for source in self.sources
            if source.exact or (source.label in _EXACT and not options.columns)
        ]
        if len(set(exact)) < len(exact):
            raise AmbiguousInputError(
                f"The header names {max(exact, key=exact.count)!r} more than once. "
                "Name the columns in order with --columns, and skip one with -."
            ).cured_by(columns="")

    def of_kind(self, kind: str) -> list[Source]:
        return [source for source in self.sources if source.name and source.name.kind == kind]

    def readings(self, sources: Sequence[Source], rows: int = _FEWEST_ROWS) -> Array:
        """Raw values, to decide something by. Raises TooFewRowsError while fewer than `rows` have come."""
        if len(self.sample) < rows:
            self.wait()
        return self.sample[:, [source.position for source in sources]]

    def converted(self, terms: Sequence[Term]) -> Array:
        return np.column_stack([term.of(self.sample) for term in terms])

    def wait(self) -> None:
        if not self.final:
            raise TooFewRowsError

    def units_option(self, quantity: str, label: str) -> str:
        """The option that sets this unit and keeps the others that were given."""
        return "--units " + self.units_cure(quantity, label)["units"]

    def units_cure(self, quantity: str, label: str) -> Cure:
        labels = {key: unit.label for key, unit in self._units.items() if QUANTITY_OF.get(key) != quantity}
        return {"units": ",".join(f"{key}={text}" for key, text in (labels | {quantity: label}).items())}

    def columns_option(self, sources: Sequence[Source], targets: Sequence[str]) -> str:
        """The option that gives these columns these meanings and keeps the others that were given."""
        if self.options.columns and (given := parse_columns(self.options.columns)):
            changes = {source.position: target for source, target in zip(sources, targets, strict=False)}
            given += ("-",) * (len(self.sources) - len(given))
            return "--columns " + shell_word(",".join(changes.get(*entry) for entry in enumerate(given)))
        mapping = parse_column_map(self.options.columns or "")
        mapping |= {source.written[:120]: target for source, target in zip(sources, targets, strict=False)}
        return "--columns " + shell_word(",".join(map("=".join, mapping.items())))

    def accept(self, sources: Sequence[Source], guess: Guess) -> None:
        """Give the guessed unit to the columns that have none, and say so."""
        sources = [source for source in sources if source.unit is None]
        for source in sources:
            source.unit, source.reason = guess.unit, "physics"
        sentence = f"The unit of {listed(sources)} is taken as {guess.unit.label}: {guess.evidence}."
        if guess.sure:
            self.findings.assume(Kind.UNITS, sentence)
        else:
            option = self.units_option(sources[0].quantity or "", guess.unit.label)
            self.findings.warn(
                Kind.UNITS, f"{sentence} That is likely, not certain; confirm or correct it with {option}."
            )

    def may_overrule(self, sources: Sequence[Source]) -> bool:
        """Whether the names may be canonical by chance, since the header's time or IMU has other names."""
        if not all(source.presumed and not source.chosen for source in sources):
            return False
        return self.has_foreign_imu() or all(source.label != "t" for source in self.sources)

    def has_foreign_imu(self) -> bool:
        """Whether there is an IMU, and none of its names is canonical."""
        inertial = {source.label for kind in ("gyro", "accel") for source in self.of_kind(kind)}
        return bool(inertial) and inertial.isdisjoint(_EXACT)

    def overrule(self, sources: Sequence[Source], guess: Guess) -> None:
        """Give the guessed unit to columns whose names would mean SI, and warn of it."""
        quantity = sources[0].quantity or ""
        for source in sources:
            source.unit, source.reason, source.exact = guess.unit, "physics", False
        self.overruled |= quantity == "accel"
        self.findings.warn(
            Kind.UNITS,
            f"The unit of {listed(sources)} is taken as {guess.unit.label}, not SI: {guess.evidence}. "
            "To keep the numbers as written, give "
            f"{self.units_option(quantity, canonical_unit(quantity).label)}.",
        )

    def _label_columns(self) -> list[Source]:
        width = self.sample.shape[1]
        header = [*(self.heading.names or ()), *[""] * width][:width]
        row = [*(self.heading.units or ()), *[""] * width][:width]
        written = [name or f"column {number}" for number, name in enumerate(header, 1)]
        given = parse_columns(self.options.columns) if self.options.columns else ()
        if len(given) > width:
            raise InputError(
                f"The rows have {width} cells, but --columns names {len(given)} columns."
            ).cured_by(columns="")
        mapping = self._find_mapped(written)
        respelled = {} if given else respell_axes(written)
        if respelled:
            names = ", ".join(written[position][:60] for position in respelled)
            self.findings.assume(Kind.COLUMNS, f"{names} are taken for x, y and z, in this order.")
        sources = []
        for position, text in enumerate(written):
            cell = (
                row[position].strip().strip("[]") if row[position].count("[") == 1 else row[position].strip()
            )
            label = given[position] if position < len(given) else mapping.get(position, text)
            source = Source(position, text if header[position] or label == "-" else label, label)
            source.chosen = position < len(given) or position in mapping
            if label != "-" and (source.chosen or not given):
                spelled = label if source.chosen else respelled.get(position, label)
                source.name = _exact_name(label) if label in TARGETS else read_name(spelled, cell)
                source.exact = label in TARGETS and (source.name is None or label in _EXACT)
            self._find_unit(source, cell, mapped=position in mapping)
            sources.append(source)
        claimed = {source.label for source in sources if source.chosen}
        for source in sources:
            if not source.chosen and source.label in TARGETS and (given or source.label in claimed):
                source.name, source.exact = None, False
        return sources

    def _find_mapped(self, written: list[str]) -> dict[int, str]:
        mapping = {}
        folded = [name.casefold() for name in written]
        for key, meaning in parse_column_map(self.options.columns or "").items():
            if key in written or key.casefold() in folded:
                mapping[written.index(key) if key in written else folded.index(key.casefold())] = meaning
            elif key.isdecimal() and len(key) < 6 and 1 <= int(key) <= len(written):
                mapping[int(key) - 1] = meaning
            else:
                raise InputError(
                    f"--columns names {key!r}, but no column has that name.{did_you_mean(key, written)}"
                ).cured_by(columns="")
        return mapping

    def _find_unit(self, source: Source, cell: str, *, mapped: bool) -> None:
        if source.name is None or (quantity := source.quantity) is None:
            return
        name = source.name
        column = f"{name.kind}_{name.axis}" if name.axis else name.kind
        former = read_name(source.written) if source.chosen else None
        bracketed = source.written.replace("[", "(").partition("(")[2].rstrip(")]") if source.chosen else ""
        for unit, reason in (
            (canonical_unit("time") if source.position in self.heading.date_columns else None, "name"),
            (self._units.get(column) or self._units.get(quantity), "option"),
            (parse_unit(name.unit, quantity), "units row" if name.unit == cell else "name"),
            (parse_unit(cell, quantity), "units row"),
            (self._scales.get(quantity), "units row"),
            (parse_unit(former.unit if former else bracketed, quantity), "name"),
        ):
            if unit and (quantity == "time" or source.position not in self.heading.date_columns):
                source.unit, source.reason = unit, reason
                source.exact = source.exact and unit == canonical_unit(quantity)
                return
        # A name that is mapped to a canonical one says what the column is, but not in what unit.
        source.exact = source.exact and not mapped
        if source.exact:
            source.unit = canonical_unit(quantity)


def _stated_scales(preamble: Sequence[str]) -> dict[str, Unit | None]:
    scales = {}
    for found in filter(None, map(_SCALE_LINE.fullmatch, preamble)):
        quantity, symbol = _SCALED[found[1]]
        scales[quantity] = parse_unit(found[2] + symbol, quantity)
    return scales


def _exact_name(label: str) -> Name | None:
    kind, _, axis = label.rpartition("_")
    if kind == "linear_accel":
        return Name("accel", axis, words=("linear", "accel"))
    if kind in VECTORS:
        return Name(kind, axis, words=(kind,))
    return Name(label) if label in QUANTITY_OF or label == "counter" else None
