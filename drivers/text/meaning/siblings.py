"""Axes that only their siblings explain: acc_1 beside acc_2 and acc_3, or gyro_y beside gyro_r and gyro_p."""

import re
from collections.abc import Iterator, Sequence

from drivers.text.meaning.names import read_name

_UNIT = r"( ?[(\[].{1,20}[)\]])?"
_NUMBERED = re.compile(rf"(\D{{1,60}}?)[ _.]?([0-9]|[(\[][0-9][)\]]){_UNIT}")
_INITIALS = re.compile(rf"(?i)(.{{1,60}}?)[ _.]?([pqrxyz]){_UNIT}")


def respell_axes(names: Sequence[str]) -> dict[int, str]:
    """Names with x, y and z, by position, for axes that are numbered or named after roll, pitch and yaw."""
    numbered = list(_triples(names, _NUMBERED, ("012", "123")))
    # Three numbered accelerometers could be three devices, so the gyro must be numbered too.
    if not {"gyro", "accel"} <= {kind for kind, _ in numbered}:
        numbered = []
    triples = (*numbered, *_triples(names, _INITIALS, ("rpy",)))
    return {position: name for _, triple in triples for position, name in triple.items()}


def _triples(
    names: Sequence[str], pattern: re.Pattern[str], orders: tuple[str, ...]
) -> Iterator[tuple[str, dict[int, str]]]:
    """The kind and the new names of each sensor whose axes have just the marks of one of `orders`."""
    families: dict[tuple[str, str], dict[str, int]] = {}
    for position, name in enumerate(names):
        if found := pattern.fullmatch(name):
            families.setdefault((found[1], found[3] or ""), {})[found[2].strip("([])").lower()] = position
    for (stem, unit), positions in families.items():
        for order in orders:
            if set(order) == positions.keys():
                first, meaning = read_name(names[positions[order[0]]]), read_name(f"{stem} x{unit}")
                if meaning and meaning.doubt < 2 and not (first and first.axis == "x"):
                    axes = zip(order, "xyz", strict=True)
                    yield meaning.kind, {positions[mark]: f"{stem} {axis}{unit}" for mark, axis in axes}
