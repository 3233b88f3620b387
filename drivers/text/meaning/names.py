"""What a column's name says: which quantity, along which axis, in what unit."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from drivers.text.units import QUANTITY_OF, UNITS, parse_unit, plain_spelling
from fusion.samples import CANONICAL_COLUMNS

# Beside the canonical names: a sample counter, and the two parts that add up to an accelerometer's reading.
TARGETS = tuple(dict.fromkeys(("t", "counter", *CANONICAL_COLUMNS, *QUANTITY_OF)))
VECTORS = {"gyro": "xyz", "accel": "xyz", "gravity": "xyz", "mag": "xyz", "vel": "ned"}

_UNIT = r"( ?[(\[].{1,20}[)\]])?"
_NUMBERED = re.compile(rf"(\D{{1,60}}?)[ _.]?([0-9]|[(\[][0-9][)\]]){_UNIT}")
_INITIALS = re.compile(rf"(?i)(.{{1,60}}?)[ _.]?([pqrxyz]){_UNIT}")


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_STEMS = {
    "gyro": _words(
        "gyro gyr gyros gyroscope gyroskop gyrometer giro giroscopio omega ω rate rates drehrate angvel avel "
        "winkelgeschwindigkeit 角速度 陀螺仪 陀螺 ジャイロ"
    ),
    "accel": _words(
        "acc accel accl acce acel accelero accelerometer acceleration accelerations ac gf gforce aceleracion "
        "beschleunigung beschleunigungssensor 加速度 加速度计"
    ),
    "gravity": _words("gravity grav gravitation schwerkraft 重力 重力加速度"),
    "mag": _words(
        "mag magn magnet magneto magnetic magnetometer compass magnetfeld 磁场 磁力计 地磁気 磁気 磁場 "
        "akm mmc qmc hmc bmm"  # Phones name a compass after its chip.
    ),
    "vel": _words("vel velocity"),
}
_LETTERS = {
    "w": "gyro",
    "as": "gyro",
    "g": "gyro",
    "a": "accel",
    "m": "mag",
    "b": "mag",
    "h": "mag",
    "v": "vel",
    "alpha": "accel",
}
_SCALARS = {
    "duty": _words("duty dutycycle dutyratio throttle thr pwm 油门 スロットル"),
    "eas": _words("eas ias cas airspeed aspd fluggeschwindigkeit 空速 対気速度"),
    "alpha": _words("alpha α aoa angleofattack anstellwinkel 迎角 攻角"),
    "beta": _words("beta β aos ssa sideslip sideslipangle angleofsideslip schiebewinkel 侧滑角 横滑り角"),
    "pressure": _words("pressure press pres baro barometer barometricpressure druck luftdruck 气压 気圧"),
    "temperature": _words("temperature temp tmp oat temperatur 温度 気温"),
    "counter": _words(
        "counter count cnt packetcounter samplecounter packet sample samples samplenumber sampleno "
        "sampleindex seq sequence index idx n frame zähler 序号"
    ),
}
_TIME = _words(
    "time times timestamp timestamps stamp ts t uptime elapsed epoch clock tick ticks date datetime utc unix "
    "tow zeit zeitstempel uhrzeit temps tiempo tempo 时间 时间戳 時間 時刻 タイムスタンプ"
)
_OWN_CLOCK = _words("sample fine imu sensor device chip header boot reboot accelerometer gyro motion 片上")
_OTHER_CLOCK = _words("host pc logging received recv receive arrival system wall date datetime gps location")
WITHOUT_GRAVITY = _words("linear lin lineare free user dynamic 线性 線形")
_LESSER = _words("raw uncal uncalibrated unfilt unfiltered filt filtered lpf wr high")
_PLAIN = _words(
    "imu data field sensor axis achse value values body cal calibrated scaled total in of adc smooth ln rs s "
    "motion rotation rot angular ang speed mpu lsm icm bmi bno with including incl since relative cycle air "
    "vane static indicated ambient ned gps header counts lsb si 轴 軸 センサ"
)
_LOOK_ALIKES = _words(
    "bias biases offset offsets off drift cov covariance var variance std stddev sigma rms noise error err "
    "angle angles pos position setpoint sp target desired des cmd command ref reference est estimate "
    "estimated pred predicted gt truth true delta dt diff inc integral integrated int sum min max mean avg "
    "peak norm magnitude abs accuracy scale gain range clip clipping status valid flag world earth global "
    "nav enu twist jerk wind duration interval period step loop latency delay zone orientation euler heading "
    "gimbal rc vibe vibration pid limit 角度 角加速度 偏差"
)
_TURNS = {"roll": "x", "pitch": "y", "yaw": "z"}
_COMPASS = {"n": "n", "north": "n", "e": "e", "east": "e", "d": "d", "down": "d", "u": "u", "up": "u"}
_KNOWN = _PLAIN.union(_LESSER, WITHOUT_GRAVITY, *_STEMS.values())
_VOCABULARY = _KNOWN.union(_LOOK_ALIKES, _TIME, _OWN_CLOCK, _OTHER_CLOCK, _TURNS, _COMPASS, ("gy", "as"))
_LONGEST_NAME = 120


class Name(NamedTuple):
    """`kind` is a key of VECTORS, a canonical scalar, "t", "counter" or "quaternion".

    `words` are the others in the name, which the axes of one sensor share. Of two names for one thing, the
    one with less `doubt` wins. From a doubt of 2, a name needs its sibling axes or its values to bear it out.
    """

    kind: str
    axis: str = ""
    unit: str = ""
    words: tuple[str, ...] = ()
    doubt: int = 0

    @property
    def device(self) -> tuple[str, ...]:
        return tuple(word for word in self.words if word not in _KNOWN and word not in _LETTERS)


def quantity_of(kind: str) -> str | None:
    return QUANTITY_OF.get(f"{kind}_{VECTORS[kind][0]}" if kind in VECTORS else kind)


def kind_of(column: str) -> str:
    """The `Name.kind` of a canonical column."""
    stem = column.rpartition("_")[0]
    return stem if stem in VECTORS else column


def is_known_name(name: str) -> bool:
    """Whether a column of this name would be more than a channel."""
    return name in TARGETS or read_name(name) is not None


@lru_cache(maxsize=4096)
def read_name(text: str, unit: str = "") -> Name | None:
    """None for a name that means nothing to the estimators. `unit` is the cell of a units row."""
    if len(text) > _LONGEST_NAME:
        return None
    text = plain_spelling(text).strip()
    text = re.sub(r"%(?:float|int)\((\w+)\)", r"\1", text)  # Yost writes each name inside its type.
    text = re.sub(r"(?i)low.?noise", "ln", re.sub(r"(?i)wide.?range", "wr", text))
    text = re.sub(r"[(\[]([xyzXYZ])[)\]]", r" \1 ", text)
    text = re.sub(r"(?:\[([012])\]|[./]([012])$)", lambda found: " " + "xyz"[int(found[1] or found[2])], text)
    if found := re.fullmatch(r"(.+?)[(\[<{](.*)[)\]>}](.*)", text):
        text, unit = f"{found[1]} {found[3]}".strip(), found[2].strip() or unit
    if unit and any(parse_unit(unit, quantity) for quantity in UNITS):
        return _read_words(text, unit)
    # Otherwise the unit may end the name, or stand just before the axis.
    ends = [(text, "")]
    if found := re.fullmatch(r"(.+)([\W_][xyzXYZ])", text):
        ends.append((found[1], found[2]))
    for body, axis in ends:
        for cut in re.finditer(
            r"(?<=[\W_])(?=[^\d\s_]|\d+\^)|(?<=[a-z])(?=[A-Z])|(?<=[XYZ])(?=[A-Z]?[a-z])|^", body
        ):
            suffix = body[cut.start() :]
            name = _read_words(body[: cut.start()] + axis, suffix)
            if name and parse_unit(suffix, quantity_of(name.kind) or "time") and name.kind != "counter":
                return name
    return _read_words(text, unit)


@lru_cache(maxsize=4096)
def _segment(run: str) -> tuple[str, ...] | None:
    """Known words and axes that spell `run`, such as gyro and x; the longest words first."""
    if not run:
        return ()
    for length in range(min(len(run), 24), 0, -1):
        word = run[:length]
        known = word in "xyz" if length == 1 and word.isascii() else word in _VOCABULARY
        if known and (rest := _segment(run[length:])) is not None:
            return (word, *rest)
    return None


def _split(text: str) -> list[str]:
    words: list[str] = []
    for run in re.findall(r"[^\W\d_]+|\d+", text):
        humps = re.split(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", run)
        for part in [run] if _segment(run.lower()) else humps:
            words += _segment(part.lower()) or [part.lower()]
    if "gy" in words and not set("xyz").isdisjoint(words):
        return ["gyro" if word == "gy" else word for word in words]
    pair = r"([agmwbh][xyz]|v[ned]|[xyz][ag]|vel[ned])(raw|cal)?"
    pieces: list[str] = []
    for word in words:
        found = re.fullmatch(pair, word)
        pieces += [found[1][:-1], found[1][-1], found[2]] if found else [word]
    return [piece for piece in pieces if piece]


def _read_words(text: str, unit: str) -> Name | None:
    if re.search(r"\d\^", text):  # A factor that stands apart from the unit must not be dropped.
        return None
    words = _split(text)
    joined = "".join(words)
    if re.fullmatch(r".{0,40}(quat|quaternion|orientation|四元数)q?[wxyz0-4]|q[wxyz0-4]", joined):
        return Name("quaternion")
    if joined in ("p", "q", "r") and (not unit or parse_unit(unit, "gyro")):
        return Name("gyro", "xyz"["pqr".index(joined)], unit, ("pqr",), 2)
    core = "".join(word for word in words if word not in _PLAIN and word not in _LESSER)
    if joined == "p" and parse_unit(unit, "pressure"):
        core = "pressure"
    for kind, spellings in _SCALARS.items():
        # A folder's file can give its name to its column, which then says the same thing twice.
        if joined in spellings or core in spellings or (len(words) == 2 and spellings.issuperset(words)):
            return Name(kind, unit=unit, doubt=int(joined not in spellings))
    if not _LOOK_ALIKES.isdisjoint(words):
        return None
    return _read_vector(words, unit) or _read_time(words, unit)


def _read_time(words: list[str], unit: str) -> Name | None:
    if not words:
        # Alone, a short symbol could mean anything.
        return Name("t", unit=unit, doubt=2 * (len(unit) < 5)) if parse_unit(unit, "time") else None
    spelled = [word for word in words if len(word) > 1 and word != "min" and parse_unit(word, "time")]
    if _TIME.isdisjoint(words) or not set("xyz").isdisjoint(words):
        return None
    unit = unit or "".join(spelled[:1])
    strange = [word for word in words if word not in _VOCABULARY and word not in spelled]
    sure = not strange and (words != ["t"] or bool(parse_unit(unit, "time")))
    return Name("t", unit=unit, words=tuple(words), doubt=0 if sure else 2)


def is_lesser(name: Name) -> bool:
    """Whether it says that it is raw, or filtered apart from the usual reading."""
    return not _LESSER.isdisjoint(name.words)


def clock_preference(name: Name) -> int:
    """Least for the sensor's own clock, and most for that of whatever received the data."""
    return 2 if _OTHER_CLOCK.intersection(name.words) else 0 if _OWN_CLOCK.intersection(name.words) else 1


def _read_vector(words: list[str], unit: str) -> Name | None:
    present = set(words)
    kinds = {kind for kind, stems in _STEMS.items() if stems & present}
    if present & {"angular", "ang", "rotation", "rot", *_TURNS}:
        if "accel" in kinds:
            return None
        if "vel" in kinds or "speed" in present:
            kinds = kinds - {"vel"} | {"gyro"}
    if kinds == {"accel", "gravity"}:
        kinds = {"accel"} if present & {"with", "including", "incl"} else {"gravity"}
    doubt = 0
    if not kinds:
        letters = [word for word in words if word in _LETTERS]
        kinds = {_LETTERS[letter] for letter in letters}
        fitting = {kind for kind in ("gyro", "accel", "mag") if parse_unit(unit, kind)}
        if letters == ["g"] and ("accel" in fitting or "force" in present):
            kinds, doubt = {"accel"}, 2
        elif letters:
            doubt = 1 if letters[0] in ("a", "g", "m") else 2
        elif unit.lower() not in ("deg", "rad", "°") and _PLAIN.issuperset(present - set("xyz")):
            kinds, doubt = fitting - {"mag"} or fitting, 2
    if len(kinds) != 1:
        return None
    kind = kinds.pop()
    spellings = _COMPASS if kind == "vel" else dict(zip("xyz", "xyz", strict=True))
    if kind == "gyro":
        spellings |= _TURNS | {"p": "x", "q": "y", "r": "z"} if present.isdisjoint("xyz") else {}
    axes = [word for word in words if word in spellings]
    if len(axes) != 1:
        return None
    if not parse_unit(unit, quantity_of(kind) or "") and any(parse_unit(unit, other) for other in UNITS):
        return None
    name = Name(kind, spellings[axes[0]], unit, tuple(word for word in words if word != axes[0]))
    if words[:2] == ["axis", "rate"] and axes[0] not in _TURNS:  # INAV's axisRate[0] is the stick's demand.
        return None
    if any(not word.isdigit() for word in name.device):
        doubt += 2
    return name._replace(doubt=doubt + bool(_LESSER & present))


def respell_axes(names: Sequence[str]) -> dict[int, str]:
    """Names with x, y and z, by position, for axes that are numbered or named after roll, pitch and yaw.

    Only their siblings explain them: acc_1 beside acc_2 and acc_3, or gyro_y beside gyro_r and gyro_p.
    """
    numbered = list(_triples(names, _NUMBERED, ("012", "123")))
    # Three numbered accelerometers could be three devices, so the gyro must be numbered too.
    if not {"gyro", "accel"} <= {kind for kind, _ in numbered}:
        numbered = []
    triples = (*numbered, *_triples(names, _INITIALS, ("rpy",)))
    return {position: name for _, triple in triples for position, name in triple.items()}


def _triples(
    names: Sequence[str], pattern: re.Pattern[str], orders: tuple[str, ...]
) -> Iterator[tuple[str, dict[int, str]]]:
    """The kind and the new names of each sensor whose axes have just the marks of one of `orders`."""
    families: dict[tuple[str, str], dict[str, int]] = {}
    for position, name in enumerate(names):
        if found := pattern.fullmatch(name):
            families.setdefault((found[1], found[3] or ""), {})[found[2].strip("([])").lower()] = position
    for (stem, unit), positions in families.items():
        for order in orders:
            if set(order) == positions.keys():
                first, meaning = read_name(names[positions[order[0]]]), read_name(f"{stem} x{unit}")
                if meaning and meaning.doubt < 2 and not (first and first.axis == "x"):
                    axes = zip(order, "xyz", strict=True)
                    yield meaning.kind, {positions[mark]: f"{stem} {axis}{unit}" for mark, axis in axes}
