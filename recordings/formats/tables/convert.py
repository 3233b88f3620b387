"""A program that turns a file on its standard input into tables of CSV, as JSON on its standard output.

The libraries that read these files are compiled, and a damaged file can crash them.
"""

import csv
import io
import json
import re
import struct
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

_MATLAB_HEADER_BYTES = 128
_RATE = re.compile(r"(?i)(?:.*\.)?(?:fs|rate|sampl(?:e|ing)_?(?:rate|freq(?:uency)?))")
_WIDEST = 64


def _as_csv(rows: Any, above: str = "") -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return above + text.getvalue()


def _sheets(data: bytes, notes: list[str]) -> dict[str, str]:
    from python_calamine import CalamineWorkbook

    book, tables = CalamineWorkbook.from_filelike(io.BytesIO(data)), {}
    for name in book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python()
        if rows and len(rows[0]) == 1:  # Lines of text, pasted into one column.
            tables[name] = "".join(f"{row[0]}\n" for row in rows)
        elif rows:
            tables[name] = _as_csv(
                [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row] for row in rows
            )
    return tables


def _variables(data: bytes, notes: list[str]) -> Iterator[tuple[str, Any]]:
    """One at a time, so that a damaged one costs no other."""
    from scipy.io import loadmat

    header, at = data[:_MATLAB_HEADER_BYTES], _MATLAB_HEADER_BYTES
    while at < len(data):
        start, at = at, at + 8
        try:
            at += struct.unpack_from("<I" if header.endswith(b"IM") else ">I", data, start + 4)[0]
            read = loadmat(io.BytesIO(header + data[start:at]), simplify_cells=True)
        except Exception:
            notes.append(f"The variable at byte {start} is cut short or damaged, and was left out.")
        else:
            yield from ((name, value) for name, value in read.items() if not name.startswith("__"))


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays of numbers in a variable, each with a row for each sample."""
    import numpy as np

    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _leaves(f"{name}.{key}", inner)
    elif (
        not isinstance(value, list) and (array := np.asarray(value)).dtype.kind in "biuf" and array.ndim <= 2
    ):
        array = np.atleast_2d(array).astype(float)
        yield name, array.T if array.shape[0] < array.shape[1] else array


def _column_names(name: str, width: int) -> list[str]:
    if width == 1:
        return [name]
    return [f"{name} {axis}" for axis in ("xyz" if width == 3 else range(1, width + 1))]


def _rates_of(array: str, rates: dict[str, float], arrays: list[str]) -> list[float]:
    """Those in the nearest structure around the array, or else those in structures that hold no array."""
    homes = {name: name[: name.rfind(".") + 1] for name in rates}
    nearest = max((home for home in homes.values() if array.startswith(home)), key=len, default=None)
    if nearest is not None:
        return [rates[name] for name, home in homes.items() if home == nearest]
    return [rates[name] for name, home in homes.items() if not any(each.startswith(home) for each in arrays)]


def _matlab(data: bytes, notes: list[str]) -> dict[str, str]:
    """Arrays of one length make a table."""
    import numpy as np

    groups: dict[int, dict[str, Any]] = {}
    rates: dict[str, float] = {}
    for name, array in (leaf for variable in _variables(data, notes) for leaf in _leaves(*variable)):
        if array.size == 1 and _RATE.fullmatch(name):
            rates[name] = array.item()
        elif len(array) > 4 and 0 < array.shape[1] <= _WIDEST:
            groups.setdefault(len(array), {})[name] = array
    tables = {}
    for arrays in groups.values():
        title = max(arrays, key=lambda name: arrays[name].shape[1])
        parents = {name.rpartition(".")[0] for name in arrays}
        strip = len(parents) == 1 and arrays[title].shape[1] > 1
        names = [
            each
            for name, array in arrays.items()
            for each in _column_names(name.rpartition(".")[2] if strip else name, array.shape[1])
        ]
        # A lone matrix does not say what its columns are.
        header = [names] if len(arrays) > 1 or len(names) <= 3 else []
        own = _rates_of(title, rates, [name for group in groups.values() for name in group])
        above = "".join(f"# sample rate: {rate:.9g} Hz\n" for rate in own)
        tables[title] = _as_csv(header + np.hstack(list(arrays.values())).tolist(), above)
    return tables


def main() -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[1]),) * 2)
    warnings.simplefilter("ignore")
    data, notes = sys.stdin.buffer.read(), list[str]()
    try:
        tables = (_matlab if data.startswith(b"MATLAB") else _sheets)(data, notes)
    except Exception as error:
        tables, notes = (
            {},
            [f"It is damaged, or is not a spreadsheet ({type(error).__name__}: {str(error)[:200]})."],
        )
    json.dump({"tables": tables, "notes": notes[:5]}, sys.stdout)


if __name__ == "__main__":
    main()
