"""Refusing a reading option that a log cannot honour."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.findings import Findings, Kind


@dataclass(frozen=True, eq=False)
class ProfileOptions(ReadOptions):
    """Options that remember which of them were `stored` in a profile, also when others are laid over them."""

    stored: ReadOptions = field(default_factory=ReadOptions, repr=False)

    @classmethod
    def of(cls, options: ReadOptions) -> "ProfileOptions":
        return cls(**options.given(), stored=ReadOptions(**options.given()))

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in super().given().items() if name != "stored"}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ReadOptions) and self.given() == other.given()

    __hash__ = ReadOptions.__hash__


def refuse_unused(options: ReadOptions, name: str, reason: str, findings: Findings) -> None:
    """Raises InputError if the option is set. A profile's options serve every log, and only get a note."""
    if (value := getattr(options, name)) is None:
        return
    if not (isinstance(options, ProfileOptions) and getattr(options.stored, name) == value):
        raise InputError(f"--{name} {value} cannot be used: {reason}. Leave it out.")
    findings.assume(Kind.OPTION, f"The profile's --{name} {value} is not used: {reason}.")


def refuse_all_but(options: ReadOptions, used: Collection[str], kind: str, findings: Findings) -> None:
    """Every `kind` of log can be turned by `axes`, and `topic` is checked once it is read."""
    for name in options.given():
        if name not in ("axes", "topic", *used):
            refuse_unused(options, name, f"it does not apply to this kind of log ({kind})", findings)
