"""What is wrong with some data, or was assumed about them. Code goes by the fields, never by the words."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum, auto
from typing import Literal, TypeAlias

Severity: TypeAlias = Literal["fault", "note"]
# The reading options or parameters that put a thing right, by name. A value is empty where only the user
# can know it.
Cure: TypeAlias = Mapping[str, str]


class Kind(StrEnum):
    """What a finding is about."""

    FORM = auto()  # How text is laid out: its encoding, separators, dates and last line.
    COLUMNS = auto()  # What a column holds.
    CANONICAL = auto()  # Columns that bear our own names, and so needed no guess.
    CHANNELS = auto()  # Columns that are only plotted.
    UNITS = auto()
    RATE = auto()  # Rows that have no time of their own.
    TIMING = auto()
    MOUNTING = auto()  # The axes that are in force.
    AXES = auto()  # What the data say against those.
    PROTOCOL = auto()
    SOURCE = auto()  # Which file, vehicle or message is read.
    OPTION = auto()  # One that has no effect.
    DAMAGE = auto()
    SENSOR = auto()
    LINK = auto()
    RECORDING = auto()
    LIMIT = auto()
    INPUTS = auto()  # What an estimator has to do without.
    ENVELOPE = auto()  # Where an estimator cannot be trusted.
    # What the checks find, beside TIMING.
    GYRO_BIAS = auto()
    GYRO_CLIPPING = auto()
    ACCEL_CLIPPING = auto()
    FROZEN = auto()
    SCALE = auto()
    MAGNETOMETER = auto()
    LATENCY = auto()
    VIBRATION = auto()
    UNCHECKED = auto()  # What the log does not let a check judge.


@dataclass(frozen=True)
class Finding:
    """`text` is whole sentences for the user. `span` is in seconds, or None where it holds throughout."""

    kind: Kind
    severity: Severity
    text: str
    span: tuple[float, float] | None = None
    cure: Cure = field(default_factory=dict, hash=False)

    def overlaps(self, start_s: float | None, end_s: float | None) -> bool:
        """None leaves that end open."""
        return self.span is None or (
            (start_s is None or self.span[1] >= start_s) and (end_s is None or self.span[0] <= end_s)
        )


def note(kind: Kind, text: str) -> Finding:
    """Something that the data were taken to mean."""
    return Finding(kind, "note", text)


def fault(
    kind: Kind, text: str, span: tuple[float, float] | None = None, cure: Cure | None = None
) -> Finding:
    """Something that the user should act on or beware of."""
    return Finding(kind, "fault", text, span, cure or {})


def texts(findings: Iterable[Finding], severity: Severity | None = None) -> list[str]:
    return [finding.text for finding in findings if severity in (None, finding.severity)]


def shell_word(text: str) -> str:
    """Quoted where a shell would otherwise take it apart."""
    plain = all(letter.isalnum() or letter in "_-=,./@" for letter in text)
    return text if plain else '"' + "".join("?" if letter in '"$`\\' else letter for letter in text) + '"'


def spelled(values: Iterable[float], within: float = math.inf) -> str:
    """A vector as the value of a cure: to four figures, or more where rounding must stay `within` so much."""

    def spell(value: float) -> str:
        spellings = (f"{value:z.{figures}g}" for figures in range(4, 17))
        return next((text for text in spellings if abs(float(text) - value) <= within), str(value))

    return ",".join(map(spell, values))


def as_options(cure: Cure) -> str:
    """As they are typed. A parameter's name has a dot, and a reading option's has none."""
    return " ".join(
        f"--set {name}={value}" if "." in name else f"--{name} {shell_word(value)}"
        for name, value in cure.items()
        if value
    )


def guesses(findings: Iterable[Finding]) -> list[Finding]:
    """The notes that canonical input would not have."""
    routine = (Kind.PROTOCOL, Kind.CANONICAL, Kind.CHANNELS, Kind.MOUNTING)
    return [each for each in findings if each.severity == "note" and each.kind not in routine]


class Findings(list[Finding]):
    """In the order found. A repeat is ignored."""

    def add(self, *findings: Finding) -> None:
        for finding in findings:
            if finding not in self:
                self.append(finding)

    def assume(self, kind: Kind, text: str) -> None:
        self.add(note(kind, text))

    def warn(
        self, kind: Kind, text: str, span: tuple[float, float] | None = None, cure: Cure | None = None
    ) -> None:
        self.add(fault(kind, text, span, cure))
