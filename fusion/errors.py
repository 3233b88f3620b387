"""The one exception that stands for a user's mistake or bad input."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message is shown to the user as it is, so it names the cause and the cure."""


class AmbiguousInputError(InputError):
    """Input that can be read in more than one way. The message names the option that settles it."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, with a leading space; empty if none is near."""
    nearest = get_close_matches(word.lower(), list(known), n=1, cutoff=0.5)
    return f" Did you mean {nearest[0]}?" if nearest else ""
