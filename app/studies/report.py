"""What a study hands back, and how it reads as text."""

import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 100


class Section(NamedTuple):
    """A table. A heading may hold line breaks."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


class Claim(NamedTuple):
    """A statement of the paper, beside what the run gave."""

    subject: str
    paper: str
    ours: str
    agrees: bool


@dataclass(frozen=True)
class Report:
    title: str
    sections: Sequence[Section]
    claims: Sequence[Claim]
    notes: Sequence[str]
    draw: Callable[["Figure"], None]

    def text(self) -> str:
        rows = [(*claim[:3], agreement(claim.agrees)) for claim in self.claims]
        tables = [*self.sections, Section("Beside the paper", ("", "paper", "ours", ""), rows)]
        notes = [textwrap.fill(note, _WIDTH) for note in self.notes]
        return "\n\n".join([self.title, *map(_table, tables), *notes])


def agreement(agrees: bool) -> str:
    return "agrees" if agrees else "DISAGREES"


def compare(subject: str, paper: str, ours: float, share: float, unit: str = "") -> Claim:
    """Ours agrees if it is within `share` of the number that the paper prints."""
    agrees = abs(ours - float(paper)) <= share * abs(float(paper))
    return Claim(subject, f"{paper}{unit}", f"{ours:#.3g}{unit}", bool(agrees))


def _columns_taken(text: str) -> int:
    """The hat of φ̂ takes none."""
    return sum(not unicodedata.combining(character) for character in text)


def _is_number(cell: str) -> bool:
    return cell.lstrip("+-").replace(".", "", 1).isdigit()


def _table(section: Section) -> str:
    depth = max(heading.count("\n") for heading in section.headings) + 1
    stacked = [(heading.split("\n") + [""] * depth)[:depth] for heading in section.headings]
    columns = []
    for heading, cells in zip(stacked, zip(*section.rows, strict=True), strict=True):
        width = max(map(_columns_taken, [*heading, *cells]))
        justify = str.rjust if any(map(_is_number, cells)) else str.ljust
        lines = [*heading, "-" * width, *cells]
        columns.append([justify(line, width + len(line) - _columns_taken(line)) for line in lines])
    return "\n".join([section.title, *(f"  {'  '.join(row)}".rstrip() for row in zip(*columns, strict=True))])
