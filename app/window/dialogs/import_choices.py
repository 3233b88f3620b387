"""Turning what is picked in the import dialog into reading options. No Qt in here."""

from collections.abc import Sequence

from drivers.options import parse_column_map, parse_columns
from drivers.text.meaning.names import TARGETS
from drivers.text.units import units_key

SKIP = "-"
# Leaves a named column to the reader, and makes a channel of one that is known only by its place.
UNCHOSEN = ""
FILLER = "column"


def split_units(units: str | None) -> dict[str, str]:
    """The `units` option as it was typed, by quantity or column."""
    pairs = (part.partition("=") for part in (units or "").split(",") if part)
    return {units_key(key): unit.strip() for key, _, unit in pairs}


def goes_by_name(columns: str, names: Sequence[str]) -> bool:
    """Whether the option can say what names mean, or must list every column in order."""
    if columns and not parse_column_map(columns):
        return False
    usable = {name.strip() for name in names if name.strip() and "=" not in name}
    return bool(names) and len(usable) == len(names)


def chosen_meanings(columns: str, names: Sequence[str], count: int) -> list[str]:
    """What the option `columns` says of each column. Raises InputError."""
    mapping = parse_column_map(columns)
    listed = [mapping.get(name.strip(), UNCHOSEN) for name in names] if mapping else []
    if columns and not mapping:
        listed = list(parse_columns(columns))
    return [*listed, *[UNCHOSEN] * count][:count]


def with_meaning(
    columns: str, names: Sequence[str], targets: Sequence[str | None], position: int, meaning: str
) -> str:
    """The option `columns`, once the column at `position` has `meaning`. Raises InputError.

    `targets` are the meanings in force. A column that held the meaning gives it up, and an x
    brings its y and z along if the next two columns are free.
    """
    by_name = goes_by_name(columns, names)
    chosen = chosen_meanings(columns, names, len(targets))
    held = [given or target or UNCHOSEN for given, target in zip(chosen, targets, strict=True)]
    changes = {position: meaning}
    if meaning.endswith("_x"):
        others = {position + step: meaning[:-1] + axis for step, axis in ((1, "y"), (2, "z"))}
        if all(
            place < len(held)
            and not targets[place]
            and (not held[place] or held[place].startswith(FILLER))
            and name not in held
            for place, name in others.items()
        ):
            changes |= others
    taken = set(changes.values()) - {SKIP, UNCHOSEN}
    result = chosen if by_name else held
    for place, target in enumerate(targets):
        if place in changes:
            result[place] = changes[place]
        elif held[place] in taken or (target in taken and chosen[place] not in TARGETS):
            result[place] = SKIP if by_name else UNCHOSEN
    if by_name:
        return ",".join(f"{name.strip()}={given}" for name, given in zip(names, result, strict=True) if given)
    return ",".join(given or f"{FILLER}{number}" for number, given in enumerate(result, 1))
