"""What went wrong with an input, how often and where, in bounded memory."""

from collections.abc import Sequence
from enum import Enum

_PLACES_KEPT = 5
_REMARKS_KEPT = 20


class Fault(Enum):
    """A counter's label, and what was done about the fault."""

    UNREADABLE = ("unreadable lines", "They were skipped.")
    UNNAMED = ("rows before a header", "They were skipped.")
    NO_TIME = ("rows with no readable time", "They were skipped.")
    LATE = ("late stamps", "Each sample was kept, at the time of the one before it.")
    STRAY = ("stray stamps", "Each sample was kept, at a time beside its neighbours.")
    REBOOT = ("reboots", "The device's clock started again, so time carries on from the sample before.")

    def __init__(self, label: str, remedy: str) -> None:
        self.label = label
        self.remedy = remedy


class Findings:
    """Counts faults with their first few places (line numbers), and collects sentences for the user."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(Fault, 0)
        self.remarks: list[str] = []
        self._places: dict[Fault, list[int]] = {fault: [] for fault in Fault}

    def count(self, fault: Fault, places: Sequence[int]) -> None:
        self.counts[fault] += len(places)
        self._places[fault] += places[: _PLACES_KEPT - len(self._places[fault])]

    def remark(self, sentence: str) -> None:
        if sentence not in self.remarks and len(self.remarks) < _REMARKS_KEPT:
            self.remarks.append(sentence)

    def describe(self, fault: Fault) -> str:
        count, places = self.counts[fault], self._places[fault]
        where = ", ".join(map(str, places)) + (" and later" if count > len(places) else "")
        return f"{fault.label.capitalize()}: {count}, at line{'s' * (count > 1)} {where}. {fault.remedy}"
