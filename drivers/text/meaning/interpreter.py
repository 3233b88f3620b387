"""Working out what columns mean: first the time, then the IMU, then the rest."""

from functools import partial

import numpy as np

from drivers.options import ReadOptions
from drivers.text.meaning import dialects, inertial, sizes
from drivers.text.meaning.column_roles import ColumnRoles, Source, TooFewRowsError, listed
from drivers.text.meaning.devices import choose_device
from drivers.text.meaning.headerless import ask_for_columns
from drivers.text.meaning.inertial import Group, assign, find_groups, name_of
from drivers.text.meaning.interpretation import Heading, Interpretation, Term
from drivers.text.meaning.misprints import mend_sample
from drivers.text.meaning.names import VECTORS, is_lesser, kind_of
from drivers.text.meaning.physics import USUAL_STEP_S, filled, usual_step
from drivers.text.meaning.timing import find_time
from drivers.text.units import QUANTITY_OF, UNITS, named_unit
from fusion.findings import Kind, note
from fusion.samples import CANONICAL_COLUMNS, STREAM_COLUMNS, Array

_MOST_ROWS = 400_000
_EARTH_FIELD_UT = 50.0
_OTHERS = dict.fromkeys(
    kind_of(column)
    for column in CANONICAL_COLUMNS
    if column in QUANTITY_OF and column not in STREAM_COLUMNS["imu"]
)
_ORIGINS = {
    "name": "the name says",
    "units row": "the header says",
    "option": "given",
    "physics": "judged from the data",
}


def interpret(
    heading: Heading, sample: Array, options: ReadOptions, *, live: bool, final: bool
) -> Interpretation | None:
    """What the columns of `sample`, raw numbers of shape (n, k), mean. Raises InputError.

    None asks for more rows, which happens only if `final` is false, and never for canonical names.
    """
    if heading.names is None and options.columns is None:
        if not final and len(sample) < 200:
            return None
        raise ask_for_columns(
            sample[:20_000, : sample.shape[1] - heading.stamped], options, live or heading.stamped
        )
    try:
        with np.errstate(all="ignore"):
            return _interpret(ColumnRoles(heading, sample[:_MOST_ROWS], options, live, final))
    except TooFewRowsError:
        return None


def _interpret(roles: ColumnRoles) -> Interpretation:
    axes = dialects.apply(roles)
    chosen_device = choose_device(roles)
    gyro, accel = (next(iter(find_groups(roles, kind)), []) for kind in ("gyro", "accel"))
    rows = np.ones(len(roles.sample), bool)
    if (sensor := gyro or accel) and not np.isnan(roles.sample[:, sensor[0].position]).all():
        rows = ~np.isnan(roles.sample[:, sensor[0].position])
    periods = mend_sample(roles, gyro, accel)
    timing = find_time(roles, rows, partial(inertial.fits_physics, roles, gyro, accel))
    t = roles.converted(timing.terms).sum(axis=1) if timing.terms else None
    if t is None and timing.rate_hz:
        t = np.arange(len(roles.sample)) / timing.rate_hz

    accel = inertial.choose_accel(roles, (0.0 if t is None else usual_step(t[rows][:5000])) or USUAL_STEP_S)
    device = name_of(accel[0]).device if accel else None
    gyro = next(iter(find_groups(roles, "gyro", device)), [])
    if gyro:
        inertial.settle_gyro(roles, gyro, t)
    used = [source for source in roles.sources if source.target]
    canonical = any(source.exact for source in roles.sources) and all(source.exact for source in used)
    for kind in _OTHERS:
        _settle_other(roles, kind, device, canonical)
    for source in roles.sources:
        if source.exact and source.name is None:
            source.target, roles.outputs[source.label] = source.label, (Term(source.position),)
    _summarize(roles, canonical)
    return Interpretation(
        timing.terms,
        _with_channels(roles),
        tuple(source.describe() for source in roles.sources),
        timing.rate_hz,
        timing.wrap_periods_s,
        tuple(roles.findings),
        chosen_device,
        periods,
        axes,
    )


def _settle_other(roles: ColumnRoles, kind: str, device: tuple[str, ...] | None, canonical: bool) -> None:
    """None of these stops a log from being read: a column whose unit is in doubt stays a channel."""
    if kind in VECTORS:
        groups = find_groups(roles, kind, device)
        group = _calibrated(roles, groups) if kind == "mag" else next(iter(groups), [])
    else:
        group = sorted(roles.of_kind(kind), key=lambda s: (s.label != kind, not s.chosen, name_of(s).doubt))[
            :1
        ]
    if not group:
        return
    first, quantity = group[0], group[0].quantity or ""
    wanted = first.chosen and first.label.startswith(kind)
    if not (wanted or first.exact) and (len(group) == 2 or (len(group) == 1 and name_of(first).axis)):
        return
    if all(source.unit for source in group):
        if first.presumed:
            _check_canonical(roles, group, quantity)
    elif canonical and not wanted and len(group) == 1:
        return  # Beside canonical names, another name is the user's own.
    else:
        values = filled(roles.readings(group))
        guess = sizes.other_unit(quantity, values, whole_log=not roles.live)
        if UNITS[quantity][0] == "m/s" and "/" in name_of(first).unit:
            guess = None  # The header states an unknown unit, so m/s cannot be assumed.
        if not guess and kind == "mag" and values.any() and not {"b", "h"} & set(name_of(first).words):
            size = float(np.linalg.norm(values, axis=1).mean())
            if 1e-20 < size < 1e20:
                unit = named_unit(f"{_EARTH_FIELD_UT / size:.3g}uT", "mag")
                guess = sizes.Guess(unit, "it fits no usual unit, so it is scaled to the Earth's usual field")
        if not guess:
            roles.findings.warn(
                Kind.UNITS,
                f"The unit of {listed(group)} cannot be told, so no estimator reads it. Give it, as in "
                f"{roles.units_option(quantity, _example(quantity))}.",
            )
            return
        roles.accept(group, guess)
    assign(roles, group, kind)


def _calibrated(roles: ColumnRoles, groups: list[Group]) -> Group:
    """The likeliest magnetometer, unless it measures a phone's magnets and another the Earth's field."""
    first = next(iter(groups), [])
    if len(groups) < 2 or any(source.chosen or source.exact for source in first):
        return first
    for group in sorted(groups, key=lambda group: is_lesser(name_of(group[0]))):
        values = filled(roles.readings(group))
        if len(group) == 3 and len(values):
            guess = sizes.other_unit("mag", values, whole_log=True)
            unit = group[0].unit or (guess and guess.unit)
            if (
                unit
                and 0.4 < np.median(np.linalg.norm(values, axis=1)) * abs(unit.scale) / _EARTH_FIELD_UT < 1.5
            ):
                return group
    return first


def _example(quantity: str) -> str:
    examples = {"mag": "gauss", "duty": "%", "angle": "deg", "pressure": "hPa", "temperature": "degC"}
    return examples.get(quantity, UNITS[quantity][0])


def _check_canonical(roles: ColumnRoles, group: Group, quantity: str) -> None:
    values = filled(roles.sample[:30_000, [source.position for source in group]])
    guess = sizes.other_unit(quantity, values, whole_log=True) if values.any() and quantity != "mag" else None
    if guess and guess.unit != group[0].unit and np.quantile(np.abs(values), 0.9) > 3.2:
        if guess.sure and roles.may_overrule(group):
            roles.overrule(group, guess)
            return
        roles.findings.warn(
            Kind.UNITS,
            f"The name {listed(group)} means SI units, but {guess.evidence}. If it is in {guess.unit.label}, "
            f"give {roles.units_option(quantity, guess.unit.label)}.",
            cure=roles.units_cure(quantity, guess.unit.label),
        )


def _summarize(roles: ColumnRoles, canonical: bool) -> None:
    if any(source.presumed and source.target for source in roles.sources):
        roles.findings.insert(
            0, note(Kind.CANONICAL, "Canonical names mean SI units and radians, with t in seconds.")
        )
    stated: dict[tuple[str, str, str], list[Source]] = {}
    for source in roles.sources:
        if source.target not in (None, "t") and source.unit and not source.presumed:
            stated.setdefault((source.quantity or "", source.unit.label, source.reason), []).append(source)
    for (_, label, reason), sources in stated.items():
        targets = ", ".join(source.target or "" for source in sources)
        verb = "are" if len(sources) > 1 else "is"
        roles.findings.assume(
            Kind.COLUMNS, f"{listed(sources)} {verb} read as {targets}, in {label}, as {_ORIGINS[reason]}."
        )
    if canonical:
        return
    spare = [source for kind in ("gyro", "accel") for source in roles.of_kind(kind) if not source.target]
    if spare and any(name.startswith(("gyro", "accel")) for name in roles.outputs):
        roles.findings.assume(
            Kind.COLUMNS, f"{listed(spare[:12])} stay channels; --columns can choose them instead."
        )
    if quaternion := roles.of_kind("quaternion")[:4]:
        roles.findings.assume(
            Kind.COLUMNS,
            f"{listed(quaternion)} stay channels, since their frames are not known. If they turn "
            "forward-right-down into north-east-down, name them q_w, q_x, q_y and q_z with --columns.",
        )
    if not roles.outputs and not spare:
        roles.findings.warn(
            Kind.COLUMNS,
            "No column is named like a sensor's, so all are channels. Say what they are with --columns, "
            "as in --columns NAME=gyro_x,OTHER=accel_x.",
            cure={"columns": ""},
        )


def _with_channels(roles: ColumnRoles) -> dict[str, tuple[Term, ...]]:
    """Every output in the order of the source, with channels under names that are theirs alone."""
    outputs = dict(roles.outputs)
    taken = {"t", *CANONICAL_COLUMNS}
    for source in roles.sources:
        if source.target is None and source.label != "-" and source.position not in roles.heading.labels:
            name = source.label
            while name in taken:
                name = f"{name} ({source.position + 1})"
            taken.add(name)
            outputs[name] = (Term(source.position),)
    return dict(sorted(outputs.items(), key=lambda entry: entry[1][0].position))
