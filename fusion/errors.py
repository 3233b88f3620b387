"""The one exception that stands for a user's mistake or bad input."""

from collections.abc import Iterable
from difflib import get_close_matches
from types import MappingProxyType
from typing import Self

from fusion.findings import Cure

OUT_OF_MEMORY = "There is not enough free memory for this. Close other programs, or use a shorter log."


class InputError(ValueError):
    """Bad input. The message is shown to the user as it is, so it names the cause and the cure."""

    cure: Cure = MappingProxyType({})

    def cured_by(self, **cure: str) -> Self:
        """The reading options that settle it; each with its value, or as much of one as can be told."""
        self.cure = cure
        return self


class AmbiguousInputError(InputError):
    """Input that can be read in more than one way. The message names the option that settles it."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, with a leading space; empty if none is near."""
    known, word = list(known), word[:100].lower()
    # A key without its group, or under the wrong one, is nearest to those that end as it does.
    nearest = [each for each in known if "." in each and each.endswith(f".{word.rpartition('.')[2]}")]
    if "." in word or not nearest:
        nearest = get_close_matches(word, nearest or known, n=1, cutoff=0.0 if nearest else 0.5)
    return f" Did you mean {' or '.join(nearest)}?" if nearest else ""


def printable(text: str) -> str:
    """Safe for a terminal: names from files and devices may hold escape codes."""
    return "".join(sign if sign.isprintable() or sign == "\n" else "?" for sign in text)
