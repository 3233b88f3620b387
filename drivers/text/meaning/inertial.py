"""Which columns are the gyro and the accelerometer, and in what units."""

from collections.abc import Sequence

import numpy as np

from drivers.text.meaning import sizes
from drivers.text.meaning.column_roles import ColumnRoles, Source, listed
from drivers.text.meaning.names import VECTORS, WITHOUT_GRAVITY, Name
from drivers.text.meaning.physics import filled, gyro_scale, is_whole, steady_size, usual_step
from drivers.text.units import DEGREE, named_unit
from fusion.errors import AmbiguousInputError
from fusion.findings import Kind
from fusion.maths.frames import GRAVITY
from fusion.samples import Array

Group = list[Source]
# Checks of stated units look at no more rows than this, since every canonical file pays for them.
_CHECKED_ROWS = 30_000


def name_of(source: Source) -> Name:
    return source.name or Name("")


def find_groups(roles: ColumnRoles, kind: str, device: tuple[str, ...] | None = None) -> list[Group]:
    """The sets of axes that may be this sensor, the likeliest first."""
    families: dict[object, dict[str, Source]] = {}
    for source in roles.of_kind(kind):
        name = name_of(source)
        key = name.words
        while name.axis in families.setdefault(key, {}):
            key = (*key, "again")
        families[key][name.axis] = source
    # Axes that are spelled unlike each other still belong together, if none of them is in doubt.
    loose: dict[str, Source] = {}
    for axes in families.values():
        for axis, source in axes.items():
            if len(axes) < 3 and (name_of(source).doubt < 2 or source.chosen):
                first = next(iter(loose.values()), source)
                if name_of(first).device == name_of(source).device and (axis not in loose or source.exact):
                    loose[axis] = source
    order = VECTORS[kind] + "u"
    groups = [
        [axes[axis] for axis in order if axis in axes]
        for axes in (*(axes for axes in families.values() if len(axes) >= 3), loose)
        if axes
    ]

    def faults(group: Group) -> tuple[object, ...]:
        name = name_of(group[0])
        return (
            not any(source.chosen and source.label.startswith(f"{kind}_") for source in group),
            not any(source.label == f"{kind}_{name_of(source).axis}" for source in group)
            or kind == "gravity",
            len(roles.sample) > 0 and bool(np.isnan(roles.sample[:, group[0].position]).all()),
            -len(group),
            device is not None and name.device != device,
            name.words == ("g",) and len(groups) > 1,  # Beside another gyro, gx is likely gravity.
            name.doubt,
            group[0].position,
        )

    return sorted(groups, key=faults)


def assign(roles: ColumnRoles, group: Group, kind: str, sign: float = 1.0) -> None:
    for source in group:
        axis = name_of(source).axis
        source.target = f"{kind}_{axis.replace('u', 'd')}" if axis else kind
        roles.outputs[source.target] = (source.term(-sign if axis == "u" else sign),)


def choose_accel(roles: ColumnRoles, step_s: float) -> Group:
    """Settles the accelerometer's columns and units, and adds gravity where it stands apart."""
    # Kalibr's alpha is the accelerometer, but that of a textbook is angular acceleration.
    groups = [
        found
        for found in find_groups(roles, "accel")
        if "alpha" not in name_of(found[0]).words or _holds_gravity(roles, found, step_s)
    ]
    if not groups:
        return []
    group = groups[0]
    insisted = any(source.label.startswith("accel_") and (source.chosen or source.exact) for source in group)
    gravity = next((found for found in find_groups(roles, "gravity") if len(found) == 3), [])
    if not insisted and (len(groups) > 1 or gravity or _said_to_lack_gravity(group)):
        with_gravity = [found for found in groups if _holds_gravity(roles, found, step_s)]
        if with_gravity:
            group = min(with_gravity, key=_said_to_lack_gravity)
        elif (
            gravity and len(group) == 3 and _size(roles, group, step_s) < 0.6 * _size(roles, gravity, step_s)
        ):
            return _add_gravity(roles, group, gravity, step_s)
        elif _said_to_lack_gravity(group):
            roles.findings.warn(
                Kind.COLUMNS,
                f"{listed(group)} hold acceleration without gravity, which gives no tilt, so they stay "
                "channels. Record the total acceleration or the gravity too; to use them all the same, give "
                f"{roles.columns_option(group, [f'accel_{name_of(source).axis}' for source in group])}.",
                cure={"columns": ""},
            )
            return []
    if all(source.unit for source in group):
        _check_accel(roles, group, step_s)
    else:
        _guess_accel(roles, group, step_s)
    assign(roles, group, "accel", _sign(roles, group))
    return group


def _said_to_lack_gravity(group: Group) -> bool:
    return not WITHOUT_GRAVITY.isdisjoint(name_of(group[0]).words)


def _size(roles: ColumnRoles, group: Group, step_s: float) -> float:
    return steady_size(filled(roles.readings(group)), step_s) or 0.0


def _usual_unit(roles: ColumnRoles, group: Group) -> sizes.Guess | None:
    """That of the header's writer, if the readings then have the size of gravity in lively motion."""
    usual = roles.usual.get("accel")
    if usual is None or not len(values := filled(roles.readings(group))):
        return None
    return (
        usual if 0.5 < np.median(np.linalg.norm(values, axis=1)) * usual.unit.scale / GRAVITY < 5.0 else None
    )


def _holds_gravity(roles: ColumnRoles, group: Group, step_s: float) -> bool:
    size = _size(roles, group, step_s)
    if not group[0].unit and _usual_unit(roles, group):
        return True
    if group[0].unit:
        return 0.6 < size * abs(group[0].unit.scale) / GRAVITY < 2
    return sizes.accel_unit(size, filled(roles.readings(group))) is not None


def _sign(roles: ColumnRoles, group: Group) -> float:
    words = set(name_of(group[0]).words)
    raw = words == {"accelerometer", "acceleration"} and group[0].written[:1].islower()
    core_motion = "user" in words and not words.isdisjoint(("acceleration", "accel", "acc"))
    if (raw or core_motion) and group[0].unit == named_unit("g", "accel"):
        roles.findings.assume(
            Kind.UNITS, f"{listed(group)} are negated, since iOS gives the opposite of specific force."
        )
        return -1.0
    return 1.0


def _add_gravity(roles: ColumnRoles, group: Group, gravity: Group, step_s: float) -> Group:
    if not all(source.unit for source in gravity):
        _guess_accel(roles, gravity, step_s)
    for source, part in zip(group, gravity, strict=True):
        if source.unit is None:
            source.unit, source.reason = part.unit, part.reason
    sign = _sign(roles, group)
    for axis, source, part in zip("xyz", group, gravity, strict=True):
        source.target, part.target = f"linear_accel_{axis}", f"gravity_{axis}"
        roles.outputs[f"accel_{axis}"] = (source.term(sign), part.term(sign))
    roles.findings.assume(
        Kind.COLUMNS, f"{listed(group)} lack gravity, so {listed(gravity)} are added to them."
    )
    shared, alone = (len(filled(roles.readings(columns))) for columns in (group + gravity, group))
    if shared < 0.9 * alone:
        roles.findings.warn(
            Kind.COLUMNS,
            f"Only {shared} of {alone} rows of {listed(group)} have a gravity reading of the same time; "
            "the others give no acceleration. Record the total acceleration instead.",
        )
    return group


def _in_volts(group: Group) -> bool:
    return name_of(group[0]).unit.lower() in ("v", "mv", "volt", "volts")


def _guess_accel(roles: ColumnRoles, group: Group, step_s: float) -> None:
    values = filled(roles.readings(group))
    size = steady_size(values, step_s) if len(group) > 1 and not _in_volts(group) else None
    guess = sizes.accel_unit(size, values)
    at_rest = guess and size and abs(size * guess.unit.scale / GRAVITY - 1.0) < 0.03
    guess = (not at_rest and _usual_unit(roles, group)) or guess
    if not guess or not guess.sure:
        roles.readings(group, 200 if guess else len(roles.sample) + 1)
    if guess:
        roles.accept(group, guess)
        return
    if len(group) < 3:
        cause = "gravity cannot be measured without all three axes"
    elif size is None or size < 0.5:
        cause = "no gravity shows in them. If it was taken out, they can give no tilt"
    else:
        cause = f"they measure {size:.4g}, which is not gravity in any usual unit"
    cause = "they are voltages" if _in_volts(group) else cause
    raise AmbiguousInputError(
        f"The unit of {listed(group)} cannot be told: {cause}. Give {roles.units_option('accel', 'g')} or "
        "accel=m/s2; for counts or volts, a scale such as accel=1/16384g or accel=3.3g@1.65 (zero at 1.65)."
    ).cured_by(units="accel=")


def _check_accel(roles: ColumnRoles, group: Group, step_s: float) -> None:
    values = filled(roles.converted([source.term() for source in group])[:_CHECKED_ROWS])
    if len(group) < 3 or len(values) < 20 or not values.any():
        return
    size, typical = steady_size(values, step_s), float(np.median(np.linalg.norm(values, axis=1)))
    if 0.5 < (size or typical) / GRAVITY < (3 if size else 30) or 0.5 < typical / GRAVITY < 3:
        return
    raw = filled(roles.readings(group)[:_CHECKED_ROWS])
    guess = sizes.accel_unit(steady_size(raw, step_s), raw)
    if guess and (guess.sure or guess.unit.label == "mg") and roles.may_overrule(group):
        roles.overrule(group, guess)
        return
    if guess:
        cure = f"If they are in {guess.unit.label}, give {roles.units_option('accel', guess.unit.label)}."
    else:
        cure = (
            "If gravity was taken out of them, every tilt is wrong: record the total acceleration. If they "
            "are counts or volts, give their scale with --units or sensor.accel_scale."
        )
    roles.findings.warn(
        Kind.UNITS,
        f"{listed(group)} measure about {typical:.4g} m/s², where gravity alone gives {GRAVITY:.2f}. {cure}",
        cure=guess and roles.units_cure("accel", guess.unit.label),
    )


def fits_physics(roles: ColumnRoles, gyro: Group, accel: Sequence[Source], t: Array) -> bool:
    """Whether, with these times, the gyro in its stated unit or a usual one matches gravity's turning."""
    if len(gyro) < 3 or len(accel) < 3:
        return False
    scale = gyro_scale(t, roles.converted([source.term() for source in gyro]), roles.readings(accel))
    expected = (1.0,) if gyro[0].unit and not roles.may_overrule(gyro) else (1.0, DEGREE)
    return scale is not None and any(0.6 < scale.value / value < 1.6 for value in expected)


def settle_gyro(roles: ColumnRoles, group: Group, t: Array | None) -> None:
    """`t` is None where the rows have no times as yet. The accelerometer is already settled."""
    if roles.overruled and roles.may_overrule(group):  # Its writer does not mean SI by these names.
        for source in group:
            source.unit, source.exact = None, False
    stated = all(source.unit for source in group)
    rows = slice(_CHECKED_ROWS if stated else None)
    sample = roles.sample[rows]
    accel, gyro = np.full((len(sample), 3), np.nan), np.zeros((len(sample), 3))
    for index, axis in enumerate("xyz"):
        if terms := roles.outputs.get(f"accel_{axis}"):
            accel[:, index] = sum(term.of(sample) for term in terms)
    # An axis that is empty throughout must not hide the readings of the others.
    present = [
        source for source in group if stated or not np.isnan(sample[:, source.position]).all()
    ] or group
    for source in present:
        gyro[:, "xyz".index(name_of(source).axis)] = sample[:, source.position]
    scale = None if t is None else gyro_scale(t[rows], gyro, accel)
    values = filled(sample[:, [source.position for source in present]])
    guess = sizes.gyro_unit_from_turning(scale, values)
    if stated:
        unit = group[0].unit or named_unit("rad/s", "gyro")
        ratio = scale.value / abs(unit.scale) if scale and all(s.unit == unit for s in group) else 1.0
        peak = (
            float(np.quantile(np.abs(values - unit.zero), 0.99) * abs(unit.scale)) if len(values) >= 20 else 0
        )
        if guess and guess.sure and guess.unit.label == "deg/s" and roles.may_overrule(group):
            roles.overrule(group, guess)
        elif scale and abs(np.log(ratio)) > (0.35 if scale.share > 0.97 else 2.5):
            label = guess.unit.label if guess and guess.unit != unit else f"{scale.value / DEGREE:.3g}deg/s"
            roles.findings.warn(
                Kind.UNITS,
                f"The accelerometer tilts {ratio:.3g} times as fast as {listed(group)} say in {unit.label}. "
                "Check the time's unit or the rate; if that is right, "
                f"give {roles.units_option('gyro', label)}.",
                cure=roles.units_cure("gyro", label),
            )
        elif peak > 75 or (group[0].presumed and not scale and _seems_in_degrees(values, accel)):
            roles.findings.warn(
                Kind.UNITS,
                f"{listed(group)} are read in {unit.label}, and so reach {peak / DEGREE:.0f} °/s, which is "
                f"unlikely here. If they are in degrees, give {roles.units_option('gyro', 'deg/s')}.",
                cure=roles.units_cure("gyro", "deg/s"),
            )
    else:
        if not guess or not guess.sure:
            timed_s = 0.0 if t is None else usual_step(t) * len(t)
            if not roles.live or (len(values) < 100 and (timed_s < 2 or len(values) < 20)):
                roles.wait()
        if (
            not (guess and guess.sure)
            and "gyro" in roles.usual
            and np.abs(values).max(initial=0) * roles.usual["gyro"].unit.scale < 75
        ):
            guess = roles.usual["gyro"]
        if not guess and name_of(group[0]).words == ("gyro", "adc") and "[" in group[0].written:
            guess = sizes.Guess(named_unit("deg/s", "gyro"), "that is the unit which Betaflight logs", False)
        if not guess and _clips_at_power_on_range(roles, values):
            evidence = "it clips at 16 bits, and both sensors then have InvenSense's default ranges"
            guess = sizes.Guess(named_unit("1/131deg/s", "gyro"), evidence, False)
        if not guess and not scale and t is not None:
            rough = gyro_scale(t[rows], gyro, accel / np.linalg.norm(accel, axis=1, keepdims=True))
            if rough and rough.value > 10.0:
                evidence = "it is the largest usual unit, though the accelerometer tilts far faster still"
                guess = sizes.Guess(named_unit("rad/s", "gyro"), evidence)
        if not guess and not (scale and scale.share > 0.9):
            guess = sizes.gyro_unit_from_size(values, filled(accel) / GRAVITY)
        if not guess or _in_volts(group) or not values.any():
            roles.wait()
        if not guess or _in_volts(group):
            raise AmbiguousInputError(
                _ask_for_gyro_unit(roles, group, values, scale and scale.value)
            ).cured_by(units="gyro=")
        roles.accept(group, guess)
    assign(roles, group, "gyro")


def _clips_at_power_on_range(roles: ColumnRoles, gyro: Array) -> bool:
    accel_units = {source.unit.label for source in roles.of_kind("accel") if source.unit}
    return accel_units == {"1/16384g"} and is_whole(gyro) and np.abs(gyro).max(initial=0) in (32767, 32768)


def _seems_in_degrees(values: Array, accel: Array) -> bool:
    accel_g = filled(accel) / GRAVITY
    if len(accel_g) < 20 or accel_g.std(axis=0).max() > 0.03 or values.shape[1] < 3:
        return False
    sideways = np.cross(np.median(values, axis=0), accel_g.mean(axis=0))
    return bool(np.linalg.norm(sideways) > 0.5 and accel_g.std() > 0 and values.std(axis=0).min() > 0.02)


def _ask_for_gyro_unit(roles: ColumnRoles, group: Group, values: Array, scale: float | None) -> str:
    opening = f"The unit of {listed(group)} cannot be told"
    if _in_volts(group):
        option = roles.units_option("gyro", "500deg/s@1.65")
        return f"{opening}: they are voltages. Give the rate per volt and the zero level, as in {option}."
    if scale:
        option = roles.units_option("gyro", f"{scale / DEGREE:.3g}deg/s")
        return (
            f"{opening}: no usual scale matches the accelerometer's tilting. Check the rate or time unit, "
            f"and give the data sheet's scale; the readings suggest {option}."
        )
    if is_whole(values):
        option = roles.units_option("gyro", "1/131deg/s")
        return f"{opening}: they seem to be counts, with little tilting. Give a scale, as in {option}."
    if np.abs(values).max(initial=0.0) > sizes.FASTEST_DEG_S:
        option = roles.units_option("gyro", "mdeg/s")
        return f"{opening}: they are too large for degrees a second. If they are thousandths, give {option}."
    return (
        f"{opening}: comparing them with the accelerometer does not settle it. "
        f"Give {roles.units_option('gyro', 'deg/s')} or {roles.units_option('gyro', 'rad/s')}."
    )
