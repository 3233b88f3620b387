"""What a file's first and last lines show, which a live link cannot wait for."""

import re
from collections import Counter
from statistics import median
from typing import NamedTuple

from drivers.options import ReadOptions
from drivers.text.forms.cells import BOTH_MARKS, decimal_marks, read_number, split_row
from drivers.text.forms.dates import drops_leading_zeros
from drivers.text.forms.printed_lines import COMMENT, payload, unwrap
from drivers.text.forms.records import TAGGED_FORM, read_record
from fusion.errors import AmbiguousInputError, InputError

_LINES = 400
_BYTES = 1 << 17
# Commas between bare cells leave no doubt about the decimal mark, so fewer such rows settle it.
_PLAIN_ROWS = 40


class Survey(NamedTuple):
    """The separator and the number of cells of most rows, if they form a table; and their decimal mark.

    `unpadded` says that clock times end in milliseconds with no leading zeros.
    """

    shape: tuple[str, int] | None = None
    decimal: str | None = None
    unpadded: bool = False


def survey(head: bytes, options: ReadOptions) -> Survey:
    """Takes UTF-8 and the user's choices. Raises AmbiguousInputError if the decimal mark cannot be told."""
    separator, decimal = options.separator, options.decimal
    rows: dict[tuple[str, int], list[str]] = {}
    votes: Counter[tuple[str, int] | None] = Counter()
    lines = head[:_BYTES].splitlines()[:_LINES]
    unpadded, tagged = drops_leading_zeros(lines), 0
    for line in lines:
        text = line.decode(errors="replace").lstrip("\ufeff")
        text = unwrap(payload(text)[0])
        if text.lstrip().startswith("#") or COMMENT.match(text):
            continue
        try:
            record = read_record(text, tagged=options.columns is None)
        except InputError:
            continue
        sign, cells, values = split_row(text, separator)
        if record and record.form == TAGGED_FORM and (tagged := tagged + 1) > 5:
            return Survey(None, decimal, unpadded)  # Rows of other names may well outnumber these.
        if record:
            votes[None] += len(record.values) * (1 + len(record.rest))
        elif values:
            votes[sign, len(cells)] += values
            rows.setdefault((sign, len(cells)), []).extend(cells)
            plain = sign == "," and '"' not in text and len(cells) > 3
            if plain and len(rows[sign, len(cells)]) == _PLAIN_ROWS * len(cells):
                break
    shape = votes.most_common(1)[0][0] if votes else None
    if shape is None or decimal:
        return Survey(shape, decimal, unpadded)
    marks = Counter(decimal_marks(rows[shape]))
    if marks["?"] and not marks["."] and not marks[","]:
        example = next(cell for cell in rows[shape] if decimal_marks([cell]))
        raise AmbiguousInputError(
            f"The comma in {example} could be a decimal mark or a thousands mark. "
            "Give --decimal comma or --decimal point to say which sign is the decimal mark."
        ).cured_by(decimal="")
    # A mark that is rare beside the other is damage.
    usual = "".join(mark for mark in BOTH_MARKS if marks[mark] > 0.02 * (marks["."] + marks[","]))
    return Survey(shape, usual or None, unpadded)


def may_be_cut(last: str, above: list[str], decimal: str) -> bool:
    """Whether a last line with no line end could have lost digits, judged by how the lines above end."""
    ending = re.compile(rf"(?<![\d{decimal}])(\d*)([{decimal}]\d*)?([eE][-+]?\d*)?$")

    def end(line: str) -> tuple[str, str, str]:
        match = ending.search(line[-80:])
        return (match[1], match[2] or "", match[3] or "") if match else ("", "", "")

    whole, fraction, exponent = end(last)
    others = [parts for parts in map(end, above) if parts[0] or parts[1]]
    if not whole and not fraction:  # An empty last cell is whole only where that is usual.
        return last[-1:] in "+-" or (len(others) == len(above) > 0 and last[-1:] in ",;\t")
    if not others:
        return False
    if exponent:
        return len(exponent) < min((len(parts[2]) for parts in others if parts[2]), default=4)
    if all(parts[2] for parts in others):
        return True
    places = [len(parts[1]) for parts in others if not parts[2]]
    if not any(places):
        return not fraction and len(whole) < max(len(parts[0]) for parts in others[-20:])
    if len(set(places)) == 1 and len(places) > 2:
        if len(fraction) < places[0]:
            return True
    # Where zeros are left off, a number may be a little short, and losing those digits would not matter.
    elif len(fraction) < max(min(places), median(places) - 2) or len(fraction) == 1:
        return True
    sizes = [read_number(parts[0] + parts[1] + parts[2], BOTH_MARKS) or 0.0 for parts in others]
    lost_exponent = any(parts[2] for parts in others) and len(whole) == 1
    return lost_exponent and (read_number(whole + fraction, BOTH_MARKS) or 0.0) > max(sizes)
