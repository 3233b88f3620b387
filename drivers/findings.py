"""What went wrong with an input, how often and where, in bounded memory."""

from collections.abc import Collection, Sequence
from enum import Enum

_PLACES_KEPT = 5
_REMARKS_KEPT = 40


class Fault(Enum):
    """A counter's label, and what was done about the fault."""

    UNREADABLE = ("unreadable lines", "They were skipped.")
    UNNAMED = ("rows before a header", "They were skipped.")
    UNCLEAR = ("rows of unclear meaning", "They were skipped.")
    NO_TIME = ("rows with no readable time", "They were skipped.")
    CRC = ("CRC errors", "Those packets were skipped.")
    LOST = ("lost packets", "Their sequence numbers are missing.")
    DUPLICATE = ("late duplicates", "They came again, as over a second link, and were dropped.")
    JUNK = ("bytes between frames", "They were skipped.")
    LATE = ("late stamps", "Each sample was kept, at the time of the one before it.")
    STRAY = ("stray stamps", "Each sample was kept, at a time beside its neighbours.")
    WRAP = ("clock wraps", "The device's counter overflowed, and time carries on exactly.")
    REBOOT = ("reboots", "The device's clock started again, so time carries on from the sample before.")

    def __init__(self, label: str, remedy: str) -> None:
        self.label = label
        self.remedy = remedy


class Findings:
    """Counts faults with their first few places, and collects sentences for the user.

    `place` is what the places count: "line" (from 1) or "byte" (from 0).
    """

    def __init__(self, place: str = "line") -> None:
        self.place = place
        self.counts = dict.fromkeys(Fault, 0)
        self.remarks: list[str] = []
        self.assumptions: list[str] = []
        self._places: dict[Fault, list[int]] = {fault: [] for fault in Fault}
        self._place_counts = dict.fromkeys(Fault, 0)

    def count(self, fault: Fault, places: Sequence[int], total: int | None = None) -> None:
        """One fault at each place; or `total` over all of them, as for runs of junk or of lost packets."""
        self.counts[fault] += len(places) if total is None else total
        self._place_counts[fault] += len(places)
        # The lowest, since several senders' faults are counted in no fixed order.
        self._places[fault] = sorted([*self._places[fault], *places])[:_PLACES_KEPT]

    def remark(self, sentence: str) -> None:
        """Something that the user should act on or beware of. A repeat is ignored."""
        _add_once(self.remarks, sentence)

    def assume(self, sentence: str) -> None:
        """Something that the input was taken to mean. A repeat is ignored."""
        _add_once(self.assumptions, sentence)

    def describe(self, fault: Fault) -> str:
        places = self._places[fault]
        where = f", at {self.place}{'s' * (len(places) > 1)} {', '.join(map(str, places))}" if places else ""
        later = " and later" if self._place_counts[fault] > len(places) else ""
        if fault is Fault.JUNK and places:  # Where later runs begin depends on how the input was cut.
            where, later = f", the first at {self.place} {places[0]}", ""
        label = fault.label[0].upper() + fault.label[1:]
        return f"{label}: {self.counts[fault]}{where}{later}. {fault.remedy}"

    def only_at_start(self, fault: Fault) -> bool:
        return self._places[fault] == [self.place == "line"]

    def warnings(self, excused: Collection[Fault] = ()) -> list[str]:
        """A sentence for each kind of fault that was found, then the remarks."""
        faults = [fault for fault, count in self.counts.items() if count and fault not in excused]
        return [*map(self.describe, faults), *self.remarks]


def _add_once(sentences: list[str], sentence: str) -> None:
    if sentence not in sentences and len(sentences) < _REMARKS_KEPT:
        sentences.append(sentence)
