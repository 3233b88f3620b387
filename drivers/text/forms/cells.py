"""Cutting a line into cells, and reading a cell as a number."""

import csv
import math
import re
from collections.abc import Iterable

from drivers.text.forms.dates import is_date

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
NOISE = re.compile("[\x00-\x08\x0a-\x1f\x7f\ufffd]")
BOTH_MARKS = ".,"

# Arduino prints "ovf" for a float that is too large.
_MISSING = frozenset(["", "ovf", "n/a", "na", "#n/a", "null", "none", "-", "--", "-nan(ind)"])
# A date and its clock time stay one cell, as do a name and its unit in brackets.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|((?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4} (?=\d\d?:))?\S+(?: [AP]M\b| [(\[][^\s)\]]{1,20}[)\]])?)'
)
_SPACES_IN_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '’\xa0\u202f\u2009]\d{3})+(?:[.,]\d*)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_LOOKALIKES = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
_WIDE_NUMBER = re.compile(r"(?<!\w)[－＋]?．?\d[\d.．]*(?:[eE][-+－＋]?\d+)?")
# As spreadsheets can format it: in brackets, or with the sign last.
_NEGATIVE = re.compile(r"\((\d[\d.,]*(?:[eE][-+]?\d+)?)\)|(\d[\d.,]*(?:[eE][-+]?\d+)?)-")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def narrow_numbers(text: str) -> str:
    """With full-width numbers in ASCII, so that none is taken for a shorter one with a unit. Names stay."""
    return text if text.isascii() else _WIDE_NUMBER.sub(lambda found: found[0].translate(_LOOKALIKES), text)


def split_cells(text: str, separator: str) -> list[str]:
    if separator == " ":
        cells = [quoted or plain for quoted, plain in _SPACED_CELL.findall(text)]
        # A script that stamps a device's lines may put its own separator after the stamp.
        if cells and cells[0].endswith((",", ";", ":")) and is_date(cells[0][:-1]):
            cells[0] = cells[0][:-1]
        return cells
    try:
        if '"' in text:
            return [
                cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            ]
    except csv.Error:
        pass
    return [cell.strip() for cell in text.split(separator)]


def filled_width(cells: list[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def read_number(cell: str, decimal: str = ".") -> float | None:
    """The cell's number; NaN if it is empty or not finite; None if it is no number with this decimal mark."""
    if decimal != "," or "." not in cell:
        try:
            value = float(cell if decimal == "." else cell.replace(",", "."))
        except ValueError:
            pass
        else:
            if "_" in cell:  # Only Python takes that for a number.
                return None
            return value if math.isfinite(value) else math.nan
    if cell.lower() in _MISSING:
        return math.nan
    plain = _plain(cell)
    if decimal == BOTH_MARKS:  # Two marks in one number leave no doubt: the last is the decimal one.
        decimal = max(BOTH_MARKS, key=plain.rfind) if "." in plain and "," in plain else decimal
    if decimal in _GROUPED and _GROUPED[decimal].fullmatch(plain):
        plain = plain.replace("," if decimal == "." else ".", "")
    return None if plain == cell else read_number(plain, decimal)


def is_value(cell: str) -> bool:
    """Whether the cell is a number or a date, in any spelling."""
    if not any(sign.isdigit() for sign in cell[:4]):
        return len(cell) > 22 and is_date(cell)
    return read_number(cell) is not None or read_number(cell, ",") is not None or is_date(cell)


def is_missing(cell: str) -> bool:
    value = read_number(cell)
    return value is not None and math.isnan(value)


def decimal_marks(cells: Iterable[str]) -> list[str]:
    """For each number that has marks, its decimal one; "?" for such as 1,234, where it could be either."""
    marks = []
    for cell in cells:
        if "," in cell or "." in cell:
            if _EITHER.fullmatch(_plain(cell)):
                marks += ["?"] * ("," in cell)
            else:
                marks += [mark for mark in BOTH_MARKS if read_number(cell, mark) is not None][:1]
    return marks


def split_row(text: str, given: str | None = None) -> tuple[str, list[str], int]:
    """The separator that makes most sense of a line as a row, its cells, and how many of them are values."""
    best: tuple[str, list[str], int] = (given or ",", [text], 0)
    best_score = -math.inf
    present = [given] if given else [sign for sign in SEPARATORS if sign in text.strip(" ")] or [","]
    for separator in present:
        cells = split_cells(text, separator)
        values = sum(map(is_value, cells))
        words = [cell for cell in cells if not is_value(cell) and not is_missing(cell)]
        # Cutting at the wrong sign leaves the right one inside the cells, between digits.
        score = values - sum(2 if re.search(r"\d[\t;|, ]|[\t;|][-\d]", word) else 0.1 for word in words)
        if values and score > best_score:
            best, best_score = (separator, cells, values), score
    return best


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = cell.translate(_LOOKALIKES)
    if negative := _NEGATIVE.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    return re.sub(r"[^-+.,\d]", "", cell) if _SPACES_IN_NUMBER.fullmatch(cell) else cell
