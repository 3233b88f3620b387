"""Lines as sketches and scripts print them, rewritten as plain rows or as name:value pairs."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import reduce
from operator import xor

from drivers.text.forms.cells import is_value, split_row
from drivers.text.meaning.names import is_known_name

NUMBER = r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|nan|inf|ovf)"
UNIT = (
    r"m/s(?:\^?[2²]|/s)|(?:rad(?:ian)?s?|deg(?:ree)?s?|°)/s(?:ec)?|m?dps|[uµμ]T(?:esla)?|[gG]auss|m[gG]|g|ms"
    r"|(?:°|deg ?)?C|degrees Celsius"
)
# A spreadsheet's error, such as #DIV/0!, starts a row and no comment. The lists that ROS echoes are no rows.
COMMENT = re.compile(r"\s*(?://|#(?!N/A|[A-Z/0]+[!?])|- \S+$|\w+_covariance:)")
_LIST = re.compile(r"\(([-+\w. ]*(?:,[-+\w. ]*){2,})\)|\[([-+\w. ]*(?:,[-+\w. ]*){2,})\]")
_ARRAY_ROW = re.compile(r" ?\[\[?([-+.\de ]+)\]\]?")  # As NumPy prints one.
_SENTENCE = re.compile(r"\$([ -~]+)\*([0-9A-F]{2})")
_TITLE = r"(?<![^\s,;|])([^\W\d][\w ]{0,30}?) ?(?:[(\[]([^\d\s()\[\]][^()\[\]]{0,15})[)\]])?"
_GAP = r"(?: ?,\s{0,4}|\s{1,8})"
_TRIPLE = re.compile(
    rf"{_TITLE}(?: ?[:=]\s{{0,8}}[(\[]?| ?[(\[])\s{{0,4}}({NUMBER}){_GAP}({NUMBER}){_GAP}({NUMBER})"
    rf"(?: {{0,4}}[)\]])?(?: ?({UNIT}))?(?=[\s,;|]|$)(?![\s,;|]*[-+.\d])"
)
_TITLED_AXES = re.compile(rf"{_TITLE} ?:\s{{0,8}}(?=[xX] ?[:=])")
_BRACKETED = re.compile(rf"(?<=\)) ?\[ {{1,4}}({NUMBER}) {{1,4}}\]")
_LONGEST_PRINT = 400
_LISTED_AXES = re.compile(r"(?i)[ _(]?\bx ?[,/] ?y ?[,/] ?z\b\)?")

_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
# A buffer that is sent whole is padded with zeros. Those of a card's lost sector are more, and cut a line.
PADDING = re.compile(r"^\0{1,255}(?!\0)|(?<!\0)\0{1,255}$")
_LEVEL = r"(?:DEBUG|INFO|WARN(?:ING)?|ERROR)"
_SOURCE = r"(?:[\w./-]{1,40}: )"
# What a logger puts before a message. The group's name says in what form it has the time.
_PREFIXES = (
    rf"[DEIVW] \((?:(?P<ms>\d+)|(?P<clock>[\d:.]{{12}}))\) {_SOURCE}",  # ESP-IDF
    r"\[ *(?P<ms>\d+)\]\[[DEIVW]\]\[[^\]]{1,60}\] \w*\(\): ",  # Arduino on the ESP32
    rf"\[(?P<clock>[\d:.]{{12}})(?:,(?P<us>\d{{3}}))?\] <\w{{3}}> {_SOURCE}",  # Zephyr
    rf"<(?:debug|info|warning)> {_SOURCE}",  # Nordic
    rf"\[ ?{_LEVEL}\] \[(?P<s>[\d.]+)(?:, [\d.]+)?\](?: \[[^\]]{{1,60}}\])?: ",  # ROS
    # Python's logging, with a time and with none.
    rf"(?P<clock>\d{{4}}-\d\d-\d\d [\d:]{{8}}[.,]\d+)(?: -)?(?: [\w.]+ -)? \[?{_LEVEL}\]?(?: -|:)? ",
    rf"{_LEVEL}:[\w.]{{1,40}}:",
    r"\[ *(?P<s>\d+\.\d{3,9})\] (?=\D)",  # The Linux kernel, and its kin
    # Serial monitors, which note when a line arrived.
    r"(?P<arrival>\d\d:\d\d:\d\d[.:]\d{3}) ?-> ?",
    r"\[(?P<arrival>(?:[\d-]{10}[ T])?\d\d:\d\d:\d\d\.\d+)\] ?",
)
_PREFIX_PATTERNS = tuple(map(re.compile, _PREFIXES))
_ANY_PREFIX = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", each) for each in _PREFIXES))

_LOOSE_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]\d+)?")
_LONGEST_LOOSE_ROW = 2000


def payload(line: str) -> tuple[str, dict[str, str]]:
    """A line without its padding, colours, prefixes and frame; and the times that the prefixes held."""
    if "\0" in line:
        line = PADDING.sub("", line)
    if "\x1b" in line:
        line = _COLOURS.sub("", line)
    times: dict[str, str] = {}
    for _ in range(2):
        if _ANY_PREFIX.match(line):
            found = next(filter(None, (pattern.match(line) for pattern in _PREFIX_PATTERNS)))
            line = line[found.end() :]
            times |= {form: text for form, text in found.groupdict().items() if text}
    if line.startswith("/*") and line.rstrip().endswith("*/") and re.match(r"/\*[^ ]*\d[^ ]*,", line):
        line = line.rstrip()[2:-2]  # Serial Studio's frame.
    return line, times


def unwrap(text: str) -> str:
    """The row inside a printed tuple, list or array, or before a right NMEA checksum or a last semicolon."""
    if text.endswith(";"):
        return text[:-1] if text.count(";") == 1 and text.count(",") > 2 else text
    if text.endswith((")", "]")) and (found := _LIST.fullmatch(text)):
        return found[1] or found[2]
    if text.endswith("]") and (found := _ARRAY_ROW.fullmatch(text)) and len(cells := found[1].split()) > 2:
        return ",".join(cells)
    if text.startswith("$") and (found := _SENTENCE.fullmatch(text)):
        return found[1] if reduce(xor, found[1].encode()) == int(found[2], 16) else text
    return text


def as_pairs(text: str) -> str:
    """Spells out such as "Gyro (dps): 1, 2, 3" and "Gyro: x=1 y=2 z=3" with a name for each axis."""
    if len(text) > _LONGEST_PRINT:
        return text
    text = _TITLED_AXES.sub(_join_title, _TRIPLE.sub(_name_axes, _LISTED_AXES.sub("", text)))
    return _BRACKETED.sub(r":\1", text)


def _join_title(found: re.Match[str]) -> str:
    return f"{found[1]} ({found[2]}) " if found[2] else f"{found[1]} "


def _name_axes(found: re.Match[str]) -> str:
    title, unit = found[1], found[2] or found[6]
    if not is_known_name(f"{title} x"):  # Any three numbers could follow another word.
        return found[0]
    ending = f" ({unit})" if unit else ""
    return ",".join(f"{title} {axis}{ending}:{found[index]}" for index, axis in enumerate("xyz", 3))


def numbers_in(line: str) -> list[str]:
    return _LOOSE_NUMBER.findall(line[:_LONGEST_LOOSE_ROW])


def _shape(line: str) -> str:
    """What is left of a line without its numbers and spaces."""
    return "".join(_LOOSE_NUMBER.sub("\0", line[:_LONGEST_LOOSE_ROW]).split())


def usual_rows(lines: Iterable[str]) -> list[list[str]]:
    """The values in the lines of the commonest shape, as the option `columns` counts them."""
    lines = [line for line in lines if numbers_in(line)]
    usual = [shape for shape, _ in Counter(map(_shape, lines)).most_common(1)]
    rows = [(split_row(line)[1], line) for line in lines if _shape(line) in usual]
    return [cells if all(map(is_value, cells)) else numbers_in(line) for cells, line in rows]


class LooseRows:
    """Rows of any other shape, such as "ACC<12/-3/1002> GYR<5/0/1>", once the user has named the columns.

    Two lines of one shape, with a number for each of `width` columns, make that the shape of a row.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._shape: str | None = None
        self._candidates: dict[str, str] = {}

    def as_row(self, line: str) -> str:
        return ",".join(numbers_in(line)) if self._shape and _shape(line) == self._shape else line

    def learn(self, line: str) -> list[str] | None:
        """Take a line that is no row. None if it cannot be one, and otherwise the rows that it settles."""
        if self._shape or not self._width or len(numbers_in(line)) != self._width:
            return None
        if (shape := _shape(line)) not in self._candidates:
            self._candidates = dict([*self._candidates.items(), (shape, line)][-20:])
            return []
        self._shape = shape
        return [self.as_row(self._candidates[shape]), self.as_row(line)]
