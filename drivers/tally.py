"""What went wrong with an input, how often and where, in bounded memory."""

from collections.abc import Collection, Sequence
from enum import Enum

from fusion.findings import Finding, Findings, Kind, fault

_PLACES_KEPT = 5
_FINDINGS_KEPT = 40


class Mishap(Enum):
    """A counter's label, and what was done about the mishap."""

    UNREADABLE = ("unreadable lines", "They were skipped.")
    UNNAMED = ("rows before a header", "They were skipped.")
    UNCLEAR = ("rows of unclear meaning", "They were skipped.")
    NO_TIME = ("rows with no readable time", "They were skipped.")
    CRC = ("CRC errors", "Those packets were skipped.")
    LOST = ("lost packets", "Their sequence numbers are missing.")
    DUPLICATE = ("late duplicates", "They came again, as over a second link, and were dropped.")
    JUNK = ("bytes between frames", "They were skipped.")
    LATE = ("late stamps", "Each sample was kept, at the time of the one before it.", Kind.TIMING)
    STRAY = ("stray stamps", "Each sample was kept, at a time beside its neighbours.", Kind.TIMING)
    WRAP = ("clock wraps", "The device's counter overflowed, and time carries on exactly.", Kind.TIMING)
    REBOOT = (
        "reboots",
        "The device's clock started again, and time carries on from where it was.",
        Kind.TIMING,
    )

    def __init__(self, label: str, remedy: str, kind: Kind = Kind.DAMAGE) -> None:
        self.label = label
        self.remedy = remedy
        self.kind = kind


class Tally(Findings):
    """Findings, and a count of each mishap with its first few places.

    `place` is what the places count: "line" (from 1) or "byte" (from 0).
    """

    def __init__(self, place: str = "line") -> None:
        super().__init__()
        self.place = place
        self.counts = dict.fromkeys(Mishap, 0)
        self._places: dict[Mishap, list[int]] = {mishap: [] for mishap in Mishap}
        self._place_counts = dict.fromkeys(Mishap, 0)

    def tally(self, mishap: Mishap, places: Sequence[int], total: int | None = None) -> None:
        """One at each place; or `total` over all of them, as for runs of junk or of lost packets."""
        self.counts[mishap] += len(places) if total is None else total
        self._place_counts[mishap] += len(places)
        # The lowest, since several senders' faults are counted in no fixed order.
        self._places[mishap] = sorted([*self._places[mishap], *places])[:_PLACES_KEPT]

    def add(self, *findings: Finding) -> None:
        for finding in findings:
            if sum(each.severity == finding.severity for each in self) < _FINDINGS_KEPT:
                super().add(finding)

    def describe(self, mishap: Mishap) -> Finding:
        places = self._places[mishap]
        where = f", at {self.place}{'s' * (len(places) > 1)} {', '.join(map(str, places))}" if places else ""
        later = " and later" if self._place_counts[mishap] > len(places) else ""
        if mishap is Mishap.JUNK and places:  # Where later runs begin depends on how the input was cut.
            where, later = f", the first at {self.place} {places[0]}", ""
        label = mishap.label[0].upper() + mishap.label[1:]
        return fault(mishap.kind, f"{label}: {self.counts[mishap]}{where}{later}. {mishap.remedy}")

    def only_at_start(self, mishap: Mishap) -> bool:
        return self._places[mishap] == [1 if self.place == "line" else 0]

    def summed_up(self, excused: Collection[Mishap] = ()) -> list[Finding]:
        """One for each kind of mishap that was counted, then the others."""
        counted = [mishap for mishap, count in self.counts.items() if count and mishap not in excused]
        return [*map(self.describe, counted), *self]
