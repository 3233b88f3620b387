"""A topic's messages as numbers, through the `rosbags` package and the definitions that the bag holds."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import islice, product
from operator import attrgetter
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from drivers import limits
from fusion.samples import Array
from recordings.formats.ros.containers import Topic

_NAME = re.compile(r"[A-Za-z]\w*(?:/[A-Za-z]\w*)*", re.ASCII)
_LONGEST_ARRAY, _DEEPEST = 36, 8
_TRIED_FOR_FRAME = 10
_MISFITS = (
    SerdeError,
    LookupError,
    AttributeError,
    AssertionError,
    TypeError,
    ValueError,
    SyntaxError,
    RecursionError,
)


@lru_cache(maxsize=256)
def _store(kind: str, encoding: str, definition: str) -> Typestore | None:
    """None where the type is not defined. rosbags makes code of a definition, so only plain names go in."""
    try:
        if not definition:
            store = _standard_types()
            return store if kind in store.fielddefs and encoding == "cdr" else None
        if len(definition) > limits.MAX_LINE_BYTES:
            return None
        if "IDL: " in definition:
            parts = re.split(r"={80}\nIDL: .*\n", definition)[1:]
            types = {name: each for part in parts for name, each in get_types_from_idl(part).items()}
        else:  # Comments are most of a definition, and parsing it is slow.
            types = get_types_from_msg(re.sub(r"#.*", "", definition), kind)
        words = re.findall(r"""['"]([^'"]*)""", repr([(name, fields) for name, (_, fields) in types.items()]))
        if not all(map(_NAME.fullmatch, words[::2])):
            return None
        store = get_typestore(Stores.EMPTY)
        store.register(
            {name: ([], fields) for name, (_, fields) in types.items() if name not in store.fielddefs}
        )
    except Exception:  # Its parsers raise many kinds.
        return None
    return store if kind in store.fielddefs else None


@lru_cache(maxsize=1)
def _standard_types() -> Typestore:
    return get_typestore(Stores.LATEST)


def _paths(store: Typestore, kind: str, prefix: str = "") -> Iterator[str]:
    for name, (node, detail) in (
        store.fielddefs.get(kind, ((), ()))[1] if prefix.count(".") < _DEEPEST else ()
    ):
        described: Any = detail
        if node == Nodetype.NAME:
            yield f"{prefix}{name}."
            yield from _paths(store, described, f"{prefix}{name}.")
        elif node == Nodetype.BASE and "string" not in described[0]:
            yield prefix + name
        elif (
            node == Nodetype.ARRAY and described[0][0] == Nodetype.BASE and "string" not in described[0][1][0]
        ):
            yield from (
                f"{prefix}{name}[{index}]" for index in range(described[1] * (described[1] <= _LONGEST_ARRAY))
            )


class Messages:
    """`paths` name its numbers, as in `imu.angular_velocity.x`. There are none if its type is not defined."""

    def __init__(self, topic: Topic) -> None:
        self.topic = topic
        self.received_s: Array = np.array(topic.received_ns, float) / 1e9
        self._store = _store(topic.type, topic.encoding, topic.definition)
        paths = islice(_paths(self._store, topic.type), limits.MAX_COLUMNS) if self._store else ()
        self.paths = [path for path in paths if not path.endswith(".")]

    @cached_property
    def known(self) -> frozenset[str]:
        return frozenset(self.paths)

    def holders(self, *fields: str) -> list[str]:
        """The prefix of each part of the message, or of the message itself, that has all these."""
        prefixes = (
            path.removesuffix(fields[0]) for path in self.paths if f".{path}".endswith(f".{fields[0]}")
        )
        return [prefix for prefix in prefixes if self.known.issuperset(prefix + each for each in fields)]

    def read(self, paths: Sequence[str]) -> Array:
        """A row for each message, of NaN where that is damaged."""
        names, _, indices = zip(*(path.removesuffix("]").partition("[") for path in paths), strict=True)
        get, has_arrays = attrgetter(*names, names[0]), any(indices)  # One name alone would give no tuple.
        rows: list[Any] = []
        for message in self.topic.messages:
            try:
                values: Sequence[Any] = get(self._deserialize(message))[:-1]
                if has_arrays:
                    values = [each[int(at)] if at else each for each, at in zip(values, indices, strict=True)]
                rows.append(values)
            except _MISFITS:
                rows.append((np.nan,) * len(paths))
        with np.errstate(all="ignore"):
            return np.array(rows, float).reshape(-1, len(paths))

    def frame(self, prefix: str) -> str:
        """The `frame_id` of a part of the message, or else of the whole. Empty if it has none."""
        for message, holder in product(self.topic.messages[:_TRIED_FOR_FRAME], (prefix, "")):
            with suppress(*_MISFITS):
                if frame := attrgetter(f"{holder}header.frame_id")(self._deserialize(message)):
                    return str(frame)
        return ""

    def _deserialize(self, message: bytes) -> object:
        assert self._store is not None
        if self.topic.encoding == "cdr":
            return self._store.deserialize_cdr(message, self.topic.type)
        return self._store.deserialize_ros1(message, self.topic.type)
