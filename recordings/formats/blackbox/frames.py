"""Decoding a blackbox flight's frames. Each field is an encoded difference from a prediction.

The kernels take `state[AT]` for the place of the next byte, and read zeros past the end.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import kernel
from recordings.formats.autopilot.messages import Bytes

Whole: TypeAlias = NDArray[np.int64]

# The kinds of frame: a whole one, a difference, slow states, the GPS, its home, and an event.
LETTERS = b"IPSGHE"
INTRA, INTER, SLOW, GPS, HOME, EVENT = range(6)
# The rows of a kind's layout.
ENCODING, PREDICTOR, CONSTANT, SIGNED = range(4)
ENCODINGS = (0, 1, 3, 6, 7, 8, 9)
_SIGNED_BYTES, _BYTES, _NEGATIVE, _EIGHT_TAGGED, _THREE_TAGGED, _FOUR_TAGGED, _NULL = ENCODINGS
# Predictors. Those of a header's constant are worked out beforehand, and come here as 0.
PREVIOUS, LINE, MEAN, OTHER_FIELD, NEXT_ITERATION, HOME_FIELD, MAIN_TIME = 1, 2, 3, 5, 6, 7, 10
# The places in `state`.
AT, IN_STEP, IN_FRAME, ENDED, TIME, DOUBTED_TIME, SKIPPED, FIRST_SKIPPED, EVERY, SHARE, OF = range(11)

_LONGEST_STEP_US = 10_000_000
_END = 255


@kernel
def _byte(data: Bytes, state: Whole) -> int:
    at = state[AT]
    state[AT] = at + 1
    return np.int64(data[at]) if at < len(data) else 0  # type: ignore[return-value]


@kernel
def _extended(value: int, bits: int) -> int:
    value &= (1 << bits) - 1
    return value - ((value >> (bits - 1)) << bits)


@kernel
def _unsigned(data: Bytes, state: Whole) -> int:
    value = 0
    for shift in range(0, 35, 7):
        byte = _byte(data, state)
        value |= (byte & 127) << shift
        if byte < 128:
            break
    return value & 0xFFFFFFFF


@kernel
def _signed(data: Bytes, state: Whole) -> int:
    value = _unsigned(data, state)
    return (value >> 1) ^ -(value & 1)


@kernel
def _three_tagged(data: Bytes, state: Whole, row: Whole, first: int) -> None:
    lead = _byte(data, state)
    form, byte = lead >> 6, lead
    for index in range(3):
        if form == 0:
            value = _extended(lead >> (4 - 2 * index), 2)
        elif form == 1:
            byte = _byte(data, state) if index == 1 else byte
            value = _extended(byte >> 4 if index == 1 else byte, 4)
        elif form == 2:
            value = _extended(_byte(data, state) if index else lead, 6)
        else:
            value, size = 0, (lead >> 2 * index & 3) + 1
            for place in range(size):
                value |= _byte(data, state) << 8 * place
            value = _extended(value, 8 * size)
        row[first + index] = value


@kernel
def _four_tagged(data: Bytes, state: Whole, row: Whole, first: int) -> None:
    """Each takes 0, 1, 2 or 4 half-bytes, the highest first."""
    tags, held, bits = _byte(data, state), 0, 0
    for index in range(4):
        size = (1 << (tags >> 2 * index & 3)) // 2 * 4
        while bits < size:
            held, bits = (held << 8 | _byte(data, state)) & 0xFFFFFF, bits + 8
        bits -= size
        row[first + index] = _extended(held >> bits, size) if size else 0


@kernel
def _differences(data: Bytes, state: Whole, encodings: Whole, count: int, row: Whole) -> None:
    """`row` has room for a group that reaches past the last field."""
    field = 0
    while field < count:
        encoding, size = encodings[field], 1
        while (
            encoding == _EIGHT_TAGGED
            and size < 8
            and field + size < count
            and encodings[field + size] == encoding
        ):
            size += 1
        if size > 1:
            tags = _byte(data, state)
            for index in range(size):
                row[field + index] = _signed(data, state) if tags >> index & 1 else 0
        elif encoding == _THREE_TAGGED:
            _three_tagged(data, state, row, field)
            size = 3
        elif encoding == _FOUR_TAGGED:
            _four_tagged(data, state, row, field)
            size = 4
        elif encoding == _BYTES:
            row[field] = _unsigned(data, state)
        elif encoding == _NEGATIVE:
            row[field] = -_extended(_unsigned(data, state), 14)
        else:
            row[field] = 0 if encoding == _NULL else _signed(data, state)
        field += size


@kernel
def _next_iteration(last: int, state: Whole) -> int:
    """One in `EVERY` is logged whole, and `SHARE` in each `OF` between them as a difference."""
    phase = last % state[EVERY] + 1
    rest = (phase + state[SHARE] - 1) % state[OF]
    return int(last + 1 + min(0 if rest < state[SHARE] else state[OF] - rest, state[EVERY] - phase))


@kernel
def _predict(
    layout: Whole, count: int, state: Whole, before: Whole, earlier: Whole, home: Whole, row: Whole
) -> None:
    for field in range(count):
        predictor, constant = layout[PREDICTOR, field], layout[CONSTANT, field]
        if predictor == PREVIOUS:
            constant = before[field]
        elif predictor == LINE:
            constant = 2 * before[field] - earlier[field]
        elif predictor == MEAN:
            constant = int((before[field] + earlier[field]) / 2)
        elif predictor == OTHER_FIELD:
            constant = row[constant]
        elif predictor == NEXT_ITERATION:
            constant = _next_iteration(before[field], state)
        elif predictor == HOME_FIELD:
            constant = home[constant]
        elif predictor == MAIN_TIME:
            constant = state[TIME]
        value = row[field] + constant
        row[field] = _extended(value, 32) if layout[SIGNED, field] else value & 0xFFFFFFFF


@kernel
def _pass_event(data: Bytes, state: Whole) -> bool:
    """False for one that is not known. They tell of a beep, a setting, a disarming or a rotor's state."""
    event = _byte(data, state)
    if event == _END:
        state[ENDED] = _byte(data, state) == 69 and _byte(data, state) == 110 and _byte(data, state) == 100
        return bool(state[ENDED])
    if event == 13 and _byte(data, state) > 127:
        state[AT] += 4
    elif event == 0 or event == 13 or event == 15 or event == 40 or 50 <= event <= 52:
        _unsigned(data, state)
    elif event == 14 or event == 30:
        _unsigned(data, state)
        _unsigned(data, state)
    elif event == 100 or event == 101:
        length = _byte(data, state)
        state[AT] += length
    else:
        return False
    return True


@kernel
def _kind_at(data: Bytes, at: int) -> int:
    for kind in range(len(LETTERS)):
        if data[at] == LETTERS[kind]:
            return kind
    return -1


@kernel
def _is_timely(kind: int, time: int, state: Whole) -> bool:
    """After damage, a whole frame with a leap in time counts once the next agrees with it."""
    near = 0 <= _extended(time - state[TIME], 32) < _LONGEST_STEP_US
    if kind == INTER:
        return bool(state[IN_STEP] and near)
    agreed = state[DOUBTED_TIME] >= 0 and 0 < _extended(time - state[DOUBTED_TIME], 32) < _LONGEST_STEP_US
    state[DOUBTED_TIME] = time
    return bool(near or agreed or state[IN_FRAME])


@kernel
def decode(data: Bytes, layouts: Whole, counts: Whole, state: Whole, past: Whole, rows: Whole) -> int:
    """Fills `rows` with the next frames, each as its kind, its place and its fields. Gives their count.

    `past` has the last frame of each kind, but in place of INTER's the main frame before the last.
    Frames have no checksum, so one counts only if another follows it. After damage the differences are lost,
    up to the next whole frame.
    """
    filled = 0
    while filled < len(rows) and state[AT] < len(data) and not state[ENDED]:
        start, row = state[AT], rows[filled, 2:]
        kind = _kind_at(data, start)
        state[AT] += 1
        sound = kind == EVENT and _pass_event(data, state)
        if 0 <= kind < EVENT and counts[kind]:
            _differences(data, state, layouts[kind, ENCODING], counts[kind], row)
            last = INTRA if kind == INTER else kind
            _predict(
                layouts[kind],
                counts[kind],
                state,
                past[last],
                past[INTER if kind == INTER else last],
                past[HOME],
                row,
            )
            sound = True
        if state[ENDED] or (sound and state[AT] > len(data) and state[IN_FRAME]):
            state[AT] = start
            break
        sound &= state[AT] == len(data) or (state[AT] < len(data) and _kind_at(data, state[AT]) >= 0)
        framed = sound and state[IN_FRAME]
        sound = sound and (
            _is_timely(kind, row[1], state) if kind <= INTER else bool(state[IN_STEP] or state[IN_FRAME])
        )
        if not sound:
            state[AT] = state[AT] if framed and kind == INTER else start + 1
            state[FIRST_SKIPPED] = state[FIRST_SKIPPED] if state[SKIPPED] else start
            state[SKIPPED] += state[AT] - start
            state[IN_STEP] = state[IN_FRAME] = 0
        elif kind != EVENT:
            for field in range(counts[kind]):
                if kind <= INTER:
                    past[INTER, field] = row[field] if kind == INTRA else past[INTRA, field]
                past[INTRA if kind == INTER else kind, field] = row[field]
            if kind <= INTER:
                state[IN_STEP], state[IN_FRAME], state[TIME] = 1, 1, row[1]
            rows[filled, 0], rows[filled, 1] = kind, start
            filled += 1
    return filled
