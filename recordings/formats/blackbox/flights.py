"""The flights in a blackbox file: each one's header, and its frames as messages."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from drivers import limits
from fusion.errors import InputError
from fusion.findings import Kind
from fusion.samples import Array
from recordings.formats.autopilot.messages import Contents, LoggedMessage
from recordings.formats.blackbox import frames

START = b"H Product:Blackbox flight data recorder"

_HEADER_LINE = re.compile(rb"H ([ -9;-~]{1,80}):([ -~]*)\r?\n")
_NEXT_HEADER_LINE = re.compile(rb"H [A-Za-z][ -9;-~]{2,80}:[ -~]*\r?\n")
_ROWS_AT_ONCE = 4096
_MESSAGES = {"main": (frames.INTRA, frames.INTER), "slow": (frames.SLOW,), "gps": (frames.GPS,)}


@dataclass
class Flight:
    """`start` and `end` are the places of its frames in the file."""

    header: dict[str, str]
    start: int
    end: int

    def numbers(self, key: str) -> list[int]:
        return [int(each) for each in re.findall(r"-?\d{1,9}", self.header.get(key, ""))]

    def number(self, key: str, default: int) -> int:
        return next(iter(self.numbers(key)), default)

    def is_from(self, firmware: str) -> bool:
        return any(
            self.header.get(f"Firmware {key}", "").startswith(firmware) for key in ("type", "revision")
        )

    def names(self, kind: int) -> list[str]:
        letter = chr(frames.LETTERS[frames.INTRA if kind == frames.INTER else kind])
        return [name for name in self.header.get(f"Field {letter} name", "").split(",") if name]


def find_flights(data: bytes) -> Iterator[Flight]:
    starts = [found.start() for found in re.finditer(re.escape(START), data)]
    for at, end in zip(starts, [*starts[1:], len(data)], strict=True):
        header: dict[str, str] = {}
        # A damaged line of the header costs only itself.
        while line := _HEADER_LINE.match(data, at, end) or _NEXT_HEADER_LINE.search(
            data, at, min(end, at + 200)
        ):
            key, _, value = line[0][2:].decode().partition(":")
            header[key], at = value.strip(), line.end()
        yield Flight(header, at, end)


def _layout(flight: Flight, kind: int, width: int) -> frames.Whole:
    """Raises InputError."""
    letter, names = chr(frames.LETTERS[kind]), flight.names(kind)
    encodings, predictors = (flight.numbers(f"Field {letter} {part}") for part in ("encoding", "predictor"))
    signed = flight.numbers(f"Field {'I' if letter == 'P' else letter} signed") or [0] * len(names)
    if not len(names) == len(encodings) == len(predictors) == len(signed):
        raise InputError(f"its header's lines for the {letter} frames are damaged or missing")
    if not set(encodings) <= set(frames.ENCODINGS) or not set(predictors) <= set(range(12)):
        raise InputError("it uses an encoding that Gyrodeck does not know. Export it as CSV")
    constants = {4: flight.number("minthrottle", 1150), 8: 1500, 9: flight.number("vbatref", 4095)}
    constants[11] = flight.number("motorOutput", constants[4])
    constants[frames.OTHER_FIELD] = names.index("motor[0]") if "motor[0]" in names else 0
    layout = np.zeros((4, width), np.int64)
    layout[:, : len(names)] = encodings, predictors, [constants.get(each, 0) for each in predictors], signed
    if kind == frames.SLOW:  # They hold whole values, whatever INAV declares.
        layout[[frames.PREDICTOR, frames.CONSTANT]] = 0
    if "GPS_altitude" in names:  # Betaflight 4.3 and 4.4 declare it unsigned, even below the sea.
        layout[frames.SIGNED, names.index("GPS_altitude")] = 1
    homes = layout[frames.PREDICTOR] == frames.HOME_FIELD
    layout[frames.CONSTANT, homes] = np.arange(homes.sum())
    return layout


def scan(data: bytes, flight: Flight) -> Contents:
    """Raises InputError with a clause that says why the flight cannot be read."""
    counts = np.array([len(flight.names(kind)) for kind in range(frames.EVENT)])
    if flight.names(frames.INTRA)[:2] != ["loopIteration", "time"]:
        raise InputError("its header is cut short or damaged")
    if flight.number("Data version", 2) != 2:
        raise InputError("its data version is not 2. Export it as CSV")
    if counts.max() > limits.MAX_COLUMNS:
        raise InputError(f"it has more than {limits.MAX_COLUMNS} fields, which is the limit")
    width = int(counts.max()) + 8
    layouts = np.array([_layout(flight, kind, width) for kind in range(frames.EVENT)])
    state, past = np.zeros(frames.OF + 1, np.int64), np.zeros((frames.EVENT, width), np.int64)
    state[[frames.AT, frames.IN_FRAME, frames.DOUBTED_TIME]] = flight.start, 1, -1
    state[frames.EVERY :] = np.maximum(
        [flight.number("I interval", 32), *[1, 1, *flight.numbers("P interval")][-2:]], 1
    )
    # An erased chip reads as 0xFF, and a card's unused space as zeros.
    end = flight.start + len(data[flight.start : flight.end].rstrip(b"\xff"))
    view = np.frombuffer(data, np.uint8, end)
    rows = np.empty((min(_ROWS_AT_ONCE, end - flight.start + 1), 2 + width), np.int64)
    found: dict[str, list[tuple[frames.Whole, np.ndarray]]] = {name: [] for name in _MESSAGES}
    cells = 0
    while count := frames.decode(view, layouts, counts, state, past, rows):
        for name, kinds in _MESSAGES.items():
            own = np.flatnonzero((rows[:count, 0] >= kinds[0]) & (rows[:count, 0] <= kinds[-1]))
            found[name].append((rows[own, 1], rows[own, 2 : 2 + counts[kinds[0]]].astype(np.int32)))
        cells += count * width
        if cells > limits.FREE_BLACKBOX_CELLS + limits.MAX_CELLS_PER_BYTE * (state[frames.AT] - flight.start):
            raise InputError(
                f"it comes to over {limits.MAX_CELLS_PER_BYTE} values a byte, which is the limit"
            )
    contents = Contents()
    for name, parts in found.items():
        if sum(len(places) for places, _ in parts):
            kind = _MESSAGES[name][0]
            places, values = (np.concatenate(each) for each in zip(*parts, strict=True))
            contents.messages.append(
                _message(name, flight.names(kind), layouts[kind, frames.SIGNED], places, values)
            )
    for message in contents.messages[1:]:
        if message.name == "gps" and np.isnan(message.stamps).all():  # As when every loop is logged.
            message.stamps = contents.messages[0].held_at(contents.messages[0].stamps, message.places)
    _note_damage(contents, state, end)
    return contents


def _message(
    name: str, names: list[str], signed: frames.Whole, places: frames.Whole, values: np.ndarray
) -> LoggedMessage:
    read = partial(_read, values, {column: (index, signed[index]) for index, column in enumerate(names)})
    stamps = np.unwrap(read("time"), period=2**32) / 1e6 if "time" in names else np.full(len(places), np.nan)
    return LoggedMessage(name, 0, places, stamps, [column for column in names if column != "time"], read)


def _read(values: np.ndarray, columns: dict[str, tuple[int, int]], column: str) -> Array:
    index, signed = columns[column]
    return (values[:, index] if signed else values[:, index].astype(np.uint32)).astype(np.float64)


def _note_damage(contents: Contents, state: frames.Whole, end: int) -> None:
    """A flight has no last event if the battery was unplugged, and that is usual."""
    skipped, first = int(state[frames.SKIPPED]), int(state[frames.FIRST_SKIPPED])
    if skipped and (first + skipped < end or state[frames.ENDED]):
        contents.findings.warn(
            Kind.DAMAGE,
            f"Skipped {skipped} bytes of damaged frames and those that build on them, from byte {first}.",
        )
    elif not state[frames.ENDED]:
        last = first if skipped else min(int(state[frames.AT]), end)
        contents.findings.assume(
            Kind.DAMAGE,
            f"The flight stops at byte {last} with no end mark, as after a power cut. "
            "All before that was read.",
        )
