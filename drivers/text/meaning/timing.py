"""Which column is the time, and in what unit."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.text.meaning.column_roles import ColumnRoles, Source
from drivers.text.meaning.interpretation import Term
from drivers.text.meaning.names import Name, clock_preference
from drivers.text.meaning.physics import filled, is_whole, usual_step
from drivers.text.meaning.sizes import Guess
from drivers.text.units import Unit, canonical_unit, named_unit
from fusion.errors import AmbiguousInputError, InputError
from fusion.findings import Kind
from fusion.samples import Array

_SPELLED = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_UNITS = [named_unit(label, "time") for label in _SPELLED]
_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|freq\w*)|(?:update|output|data|log)[ _]?rate"
    r"|^\W*(?:rate|fs|odr|frequency)|date format \S+ at|abtastrate|采样率|采样频率|サンプリング周波数)"
    r"(\W{0,3}k?hz)?[^\w.]{1,6}"
    r"(?!\d[, ']\d{3}(?!\d| ?k))"  # 1,000 Hz could be one or a thousand.
    r"(\d{1,6}(?:[.,]\d{1,9})?) ?([a-z]*)"
)
_YEARS_2000_TO_2100_S = (9.4e8, 4.1e9)
_SPREADSHEET_DAYS = named_unit("86400s@25569", "time")
_CLOCK_PARTS = (
    (re.compile(r"(?i)(?:utc.?)?min(?:ute)?s?"), 60.0),
    (re.compile(r"(?i)(?:utc.?)?hours?"), 3600.0),
)


class NewestFirstError(InputError):
    """The time falls from row to row. A whole file can be turned round."""


class Timing(NamedTuple):
    terms: tuple[Term, ...] = ()
    rate_hz: float | None = None
    wrap_periods_s: tuple[float, ...] | None = None


def stated_rate(roles: ColumnRoles) -> float | None:
    """From the option, or from the lines above the header if they agree."""
    rates = {
        float(found[2].replace(",", ".")) * (1000 if "khz" in f"{found[1]}{found[3]}" else 1)
        for line in roles.heading.preamble
        for found in _RATE.finditer(line[:300].lower())
        if found[3] in ("", "hz", "khz", "sps", "samples")
    }
    return roles.options.rate or (rates.pop() or None if len(rates) == 1 else None)


def rising_share(stamps: Array) -> float:
    """The share of steps that rise; zero if more than a few fall."""
    steps = np.diff(filled(stamps[:, None])[:, 0])
    return float((steps > 0).mean()) if (steps < 0).sum() < 0.25 * (steps > 0).sum() else 0.0


def find_time(roles: ColumnRoles, rows: NDArray[np.bool_], fits_physics: Callable[[Array], bool]) -> Timing:
    """`rows` marks those with IMU readings. `fits_physics` says if the IMU bears out times in seconds."""
    rate = stated_rate(roles)
    source, fraction = _choose(roles, rows)
    _refuse_falling(roles, [source] if source else roles.of_kind("t"), rows)
    if source is None:
        return _without_clock(roles, rate)
    live_rate = roles.live and roles.options.rate  # In a file, `even_stamps` applies a given rate.
    if live_rate or (not source.exact and source.reason != "option"):
        stamps = roles.readings([source], 25 if live_rate else 0)[rows, 0]
        if fraction is None and len(stamps) >= 20 and rising_share(stamps) < 0.5:
            if rate:
                return _without_clock(roles, rate)
            roles.findings.warn(
                Kind.TIMING,
                f"Most rows repeat the time of the one before in {source.written}. If the rows are "
                "evenly spaced, give their rate with --rate HZ.",
            )
    if source.unit is None:
        stamps = roles.readings([source])[:, 0]
        if rate and is_whole(filled(stamps[:, None])) and (np.diff(stamps[rows]) == 1).sum() > rows.sum() / 2:
            return _count(roles, source, rate)
        roles.accept([source], _guess_unit(roles, source, stamps, rows, rate, fits_physics))
    elif source.exact:
        _check_seconds(roles, source, rows, rate, fits_physics)
    elif source.position not in roles.heading.date_columns:
        label = source.unit.label
        roles.findings.assume(
            Kind.TIMING, f"The column {source.written} is the time, in {_SPELLED.get(label, label)}."
        )
    source.target = "t"
    terms = (source.term(), *_minutes_and_hours(roles, source))
    if fraction:
        fraction.target = "t"
        terms += (fraction.term(),)
    if len(terms) > 1:
        return Timing(terms, rate, (3600.0, 86400.0) if terms[1].scale == 60 else None)
    tick_s = terms[0].scale
    return Timing(terms, rate, None if tick_s >= 1 else tuple(2**bits * tick_s for bits in (16, 24, 32)))


def _refuse_falling(roles: ColumnRoles, sources: list[Source], rows: NDArray[np.bool_]) -> None:
    for source in sources:
        # A name in doubt may be that of a countdown.
        trusted = source.name and not source.name.doubt and (not source.exact or roles.has_foreign_imu())
        if trusted and rows.sum() >= 20 and rising_share(-roles.sample[rows, source.position]) > 0.9:
            raise NewestFirstError(
                f"The time in {source.written} falls from row to row. Sort the rows with the oldest first."
            )


def _minutes_and_hours(roles: ColumnRoles, seconds: Source) -> list[Term]:
    """The columns before that of the seconds, where a clock's parts each have their own."""
    terms: list[Term] = []
    before = reversed(roles.sources[: seconds.position])
    for part, (pattern, scale) in zip(before, _CLOCK_PARTS, strict=False):
        if seconds.unit != _UNITS[0] or not pattern.fullmatch(part.label):
            break
        readings = filled(roles.sample[:, [seconds.position, part.position]])
        if not len(readings) or readings[:, 0].max() >= 61 or not is_whole(readings[:, 1]):
            break
        part.target, part.unit = "t", named_unit(f"{scale:g}s", "time")
        terms.append(Term(part.position, scale))
        roles.findings.assume(Kind.TIMING, f"The column {part.written} is added to the time.")
    return terms


def _choose(roles: ColumnRoles, rows: NDArray[np.bool_]) -> tuple[Source | None, Source | None]:
    """The best clock, and the column of its nanoseconds where they stand apart, as in ROS."""
    for source in roles.sources:
        if (
            source.position in roles.heading.date_columns
            and source.label != "-"
            and source.quantity != "time"
        ):
            source.name, source.unit = Name("t", words=("date",)), canonical_unit("time")
    for source in roles.of_kind("t"):
        if source.label == "t" and _is_no_clock(roles, source, rows):
            source.name, source.unit, source.exact = None, None, False
            roles.findings.assume(
                Kind.TIMING, "The column t does not rise like a time, so it stays a channel."
            )
    sources = roles.of_kind("t")
    sources = [source for source in sources if source.chosen] or sources
    sources = [source for source in sources if source.label == "t"] or sources
    names = {source.position: source.name for source in sources if source.name}
    if len(sources) == 1 and (
        sources[0].label == "t" or (sources[0].unit and not names[sources[0].position].doubt)
    ):
        return sources[0], None
    ranked = []
    fraction = None
    for source in sources:
        if source is fraction:  # It rises in most rows too, but is only a part of the clock before it.
            continue
        name, stamps = names[source.position], roles.readings([source], 3)[rows, 0]
        fraction = None
        in_seconds = source.unit == _UNITS[0] or (source.unit is None and "unix" in name.words)
        for other in sources:
            if in_seconds and other.unit in _UNITS[1:] and other.position == source.position + 1:
                parts = filled(roles.converted([source.term(), other.term()]))
                whole = len(parts) and is_whole(parts[:, 0]) and parts[:, 0].max() < _YEARS_2000_TO_2100_S[1]
                if whole and parts[:, 1].max() < 1 and _is_part(parts):
                    source.unit = _UNITS[0]
                    fraction, stamps = other, stamps + other.term().of(roles.sample)[rows]
        known = filled(stamps[:, None])[:, 0]
        share = rising_share(known) * len(known) / max(len(stamps), 1)
        if share > (0.5 if name.doubt else 0) or (len(known) and not name.doubt and len(known) < 3):
            steps = np.diff(known)
            uneven = share > 0 and np.mean(np.abs(steps / usual_step(known) - 1) > 0.5) > 0.1
            dated = source.position in roles.heading.date_columns
            # Times since 1970 have coarser steps in floating point.
            faults = (-round(share, 1), uneven, clock_preference(name), name.doubt, dated, known[0] > 1e9)
            ranked.append(
                ((*faults, fraction is None, source.unit is None, source.position), source, fraction)
            )
    if not ranked:
        if sources:
            roles.readings(sources)
        return None, None
    return min(ranked, key=lambda entry: entry[0])[1:]


def _is_no_clock(roles: ColumnRoles, source: Source, rows: NDArray[np.bool_]) -> bool:
    """Beside names such as ax and p, a t may be the temperature."""
    if roles.live or source.chosen or not roles.has_foreign_imu():
        return False
    stamps = roles.sample[rows, source.position]
    return len(stamps) >= 20 and not rising_share(stamps) and not rising_share(-stamps) > 0.9


def _is_part(parts: Array) -> bool:
    """Whether seconds and their fraction make a time that rises."""
    return len(parts) < 3 or rising_share(parts.sum(axis=1)) > 0.5


def _guess_unit(
    roles: ColumnRoles,
    source: Source,
    stamps: Array,
    rows: NDArray[np.bool_],
    rate: float | None,
    fits_physics: Callable[[Array], bool],
) -> Guess:
    known = filled(stamps[rows, None])[:, 0]
    step = usual_step(known)
    if not step > 1e-30:
        roles.wait()
        raise AmbiguousInputError(
            f"The column {source.written} has too few times to tell their unit. "
            f"Give it, as in {roles.units_option('time', 'ms')}."
        ).cured_by(units="time=")

    def guess(unit: Unit, why: str = "", sure: bool = True) -> Guess:
        return Guess(unit, f"its steps of {step:.4g} then make {1 / (step * unit.scale):.4g} Hz{why}", sure)

    units = _UNITS
    if source.name and "fine" in source.name.words:  # Xsens counts at 10 kHz, and its DOT in microseconds.
        units = [named_unit("0.1ms" if step <= 2500 else "us", "time")]
    for unit in units:
        if rate and abs(math.log(step * unit.scale * rate)) < 0.2:
            return guess(unit, ", as stated")
    possible = [unit for unit in units if 1.2e-4 < step * unit.scale < 2.5]
    earliest, latest = _YEARS_2000_TO_2100_S
    for unit in units:
        dated = earliest < np.median(known) * unit.scale < latest
        # Microseconds since boot reach the size of seconds since 1970 within the hour.
        if dated and 1e-5 < step * unit.scale < 100:
            return guess(unit, ", counted from 1970")
    days_s = (np.median(known) - _SPREADSHEET_DAYS.zero) * _SPREADSHEET_DAYS.scale
    if not possible and earliest < days_s < latest and 1e-4 < step * _SPREADSHEET_DAYS.scale < 2.5:
        return guess(_SPREADSHEET_DAYS, ", in days as a spreadsheet counts them")
    counts = is_whole(known) and np.median(np.diff(known)) == 1
    if len(possible) == 1 and not counts:
        return guess(possible[0])
    if len(proven := [unit for unit in possible if fits_physics(stamps * unit.scale)]) == 1:
        return guess(proven[0], ", at which the gyro agrees with the accelerometer")
    if not roles.live or len(known) < 200:
        roles.wait()
    usual = [unit for unit in possible if 0.9e-3 < step * unit.scale < 0.21]
    usual = usual or [unit for unit in possible if unit.scale == 1 and not is_whole(known)]
    if usual and not counts:
        return guess(usual[0], sure=False)
    choices = [
        f"{roles.units_option('time', unit.label)} for {1 / (step * unit.scale):.4g} Hz"
        for unit in possible or _UNITS[:2]
    ]
    raise AmbiguousInputError(
        f"The column {source.written} rises by {step:.4g} a row, which does not tell its unit. "
        f"Give {' or '.join(choices)}{'; if it counts samples, give --rate HZ' if counts else ''}."
    ).cured_by(**{"units": "time="} | ({"rate": ""} if counts else {}))


def _check_seconds(
    roles: ColumnRoles,
    source: Source,
    rows: NDArray[np.bool_],
    rate: float | None,
    fits_physics: Callable[[Array], bool],
) -> None:
    stamps = roles.sample[rows, source.position]
    step = usual_step(stamps[:2000])
    has_imu = any(roles.of_kind(kind) for kind in ("gyro", "accel", "quaternion"))
    if has_imu and len(stamps) >= 20 and step >= 1 and source.reason != "option":
        if roles.may_overrule([source]):
            with suppress(AmbiguousInputError):
                guess = _guess_unit(roles, source, roles.sample[:, source.position], rows, rate, fits_physics)
                if guess.sure and guess.unit != source.unit:
                    roles.overrule([source], guess)
                    return
        unit = next((unit for unit in _UNITS if step * unit.scale < 0.5), _UNITS[-1])
        roles.findings.warn(
            Kind.UNITS,
            f"The name t means seconds, so the rows are {step:.4g} s apart. If they come at "
            f"{1 / (step * unit.scale):.4g} Hz, give {roles.units_option('time', unit.label)}.",
            cure=roles.units_cure("time", unit.label),
        )


def _without_clock(roles: ColumnRoles, rate: float | None) -> Timing:
    if rate is None:
        if roles.live:
            return Timing()
        rising = [s for s in roles.sources if not s.name and rising_share(roles.sample[:, s.position]) > 0.9]
        option = roles.columns_option(rising[:1], ["time"])
        hint = f"; or, if {rising[0].written} is the time, {option}" if rising else ""
        hint = hint or ", or name one with --columns"
        raise AmbiguousInputError(
            f"There is no time column. Give the sample rate with --rate HZ{hint}."
        ).cured_by(rate="")
    if roles.options.rate is None:
        roles.findings.assume(Kind.RATE, f"The lines above the header give the rate as {rate:g} Hz.")
    for source in roles.of_kind("counter"):
        counts = filled(roles.sample[:, [source.position]])[:, 0]
        if len(counts) > 2 and is_whole(counts) and np.mean(np.diff(counts) == 1) > 0.7:
            return _count(roles, source, rate)
    return Timing((), rate)


def _count(roles: ColumnRoles, source: Source, rate: float) -> Timing:
    counts = filled(roles.sample[:, [source.position]])[:, 0]
    periods = [2.0**bits for bits in (8, 16, 24, 32)]
    if len(falls := np.flatnonzero(np.diff(counts) < 0)):
        seen = counts[falls].max() + 1 - counts[falls + 1].min()
        if not any(0 <= period - seen < period / 16 for period in periods):
            periods.append(seen)
    source.name, source.target, source.unit = Name("counter"), "counter", None
    roles.findings.assume(Kind.RATE, f"The column {source.written} counts samples, at {rate:g} Hz.")
    return Timing((Term(source.position, 1 / rate),), rate, tuple(float(period / rate) for period in periods))
