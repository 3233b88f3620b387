"""Profiles: a vehicle's parameters and reading options, as TOML."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import tomli_w

from drivers.options import ReadOptions
from drivers.text.encodings import decode_text
from fusion.declarations import Value
from fusion.errors import InputError, did_you_mean
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.registry import BUILT_IN, Registry
from recordings.files import atomic_write
from recordings.formats.unused_options import ProfileOptions

FORMAT_VERSION = 1
MAX_PROFILE_BYTES = 1 << 20
_READ_TABLE = "read"
_USUAL_SLIPS = (
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write a decimal point, not a comma."),
    (r"=\s*-?\.\d", "Write a digit before the decimal point."),
    ("[“”‘’„]", "Use straight quotes."),
    (r"=\s*-?[\d.]+\s*[A-Za-z°]", "Leave the unit out."),
    (r"=\s*-?[A-Za-z]", "Put text in quotes, and write true or false in lower case."),
)


class DamagedProfileError(InputError):
    """The file is not TOML at all, as opposed to a profile with a mistake in it."""


@dataclass(frozen=True)
class Profile:
    """`parameters` is for `fusion.fuse`, and `options` for `recordings.read`.

    `table_device` names the device that the offset table was learned from, if that is known.
    """

    parameters: Parameters = field(default_factory=Parameters)
    options: ReadOptions = field(default_factory=ReadOptions)
    table_device: str = ""

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, registry: Registry = BUILT_IN) -> "Profile":
        """What a profile leaves out keeps its default. Raises InputError."""
        values, options, table_device = read_settings(Path(path), registry)
        return cls(Parameters.stored(values, registry), options, table_device)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Every parameter is written, so that the profile means the same when a default changes."""
        write_settings(
            Path(path), {**self.parameters, **self.parameters.spare}, self.options, self.table_device
        )


def read_settings(path: Path, registry: Registry = BUILT_IN) -> tuple[dict[str, Value], ReadOptions, str]:
    """The parameters that a profile names, checked, its reading options, and its table's device."""
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_PROFILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the profile {path}: {error.strerror or error}.") from error
    try:
        return _interpret(_parse(data), registry)
    except InputError as error:
        raise type(error)(f"In the profile {path}: {error}") from error


def write_settings(
    path: Path, values: Mapping[str, Value], options: ReadOptions | None = None, table_device: str = ""
) -> None:
    document: dict[str, Any] = {"format_version": FORMAT_VERSION}
    if filters := sorted({name.partition(".")[0] for name in values} - BUILT_IN.titles.keys()):
        document["filters"] = filters  # So that their tables never pass for misspelt ones of ours.
    for name, value in values.items():
        group, key = name.split(".", 1)
        document.setdefault(group, {})[key] = value
    if table_device:
        document.setdefault("offsets", {})["device"] = table_device
    given = options.given() if options else {}
    if given:
        document[_READ_TABLE] = given
    with atomic_write(path) as stream:
        tomli_w.dump(document, stream)


def _parse(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_PROFILE_BYTES:
        raise DamagedProfileError(f"It is larger than {MAX_PROFILE_BYTES >> 20} MB, the limit for a profile.")
    try:
        text, _ = decode_text(data)
    except InputError as error:
        raise DamagedProfileError(str(error)) from error
    if not text.strip():
        raise DamagedProfileError("It is empty.")
    try:
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except (ValueError, RecursionError) as error:
        raise DamagedProfileError(f"It is not valid TOML: {error}.{_advice(text, str(error))}") from error


def _advice(text: str, complaint: str) -> str:
    """The line that the parser complains of, and what is usually wrong with a line like it."""
    lines, place = text.split("\n"), re.search(r"at line (\d+), column", complaint)
    line = (lines[int(place[1]) - 1] if place else lines[-1]).strip()[:80]
    cure = next((f" {cure}" for pattern, cure in _USUAL_SLIPS if re.search(pattern, line)), "")
    return f" The line is {line!r}.{cure}" if line else ""


def _interpret(document: dict[str, Any], registry: Registry) -> tuple[dict[str, Value], ReadOptions, str]:
    version = document.pop("format_version", FORMAT_VERSION)
    if str(version) not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
        raise InputError(
            f"Its format_version is {version!r}, and this Gyrodeck reads {FORMAT_VERSION}. Upgrade it."
        )
    values: dict[str, Any] = {}
    options: dict[str, Any] = {}
    known_options = [option.name for option in fields(ReadOptions)]
    filters = document.pop("filters") if isinstance(document.get("filters"), list) else []
    entries = dict(_flatten(document))
    table_device = str(entries.pop("offsets.device", ""))
    for name, value in entries.items():
        group, _, key = name.partition(".")
        if registry.is_spare(name, 0.0) and isinstance(value, str):
            with suppress(ValueError):
                value = float(value)
        is_spare = registry.is_spare(name, value) and (group in filters or not _is_misspelt(group))
        if group != _READ_TABLE and name not in registry.parameters and not is_spare:
            known = [
                "format_version",
                *registry.parameters,
                *(f"{_READ_TABLE}.{each}" for each in known_options),
            ]
            raise InputError(f"There is no key {name!r}.{did_you_mean(name, known)}")
        if group != _READ_TABLE:
            values[name] = value
        elif key in known_options:
            is_names = isinstance(value, list) and all(isinstance(item, str) for item in value)
            options[key] = ",".join(value) if is_names else None if value == "" else value
        else:
            raise InputError(f"[{_READ_TABLE}] has no key {key!r}.{did_you_mean(key, known_options)}")
    checked = Parameters.stored(values, registry)
    stored = ProfileOptions.of(ReadOptions(**options))
    return {name: checked.get(name, values[name]) for name in values}, stored, table_device


def _is_misspelt(group: str) -> bool:
    return bool(get_close_matches(group.lower(), [*BUILT_IN.titles, _READ_TABLE], cutoff=0.75))


def spare_remarks(parameters: Parameters) -> list[str]:
    """What to tell the user of values that no loaded filter takes."""
    groups: dict[str, list[str]] = {}
    for name in parameters.spare:
        groups.setdefault(name.partition(".")[0], []).append(name)
    return [
        f"These parameters are kept, but not used: {', '.join(names)}. "
        + (
            f"The filter {group} has no such parameter."
            if group in parameters.registry.filters
            else f"No filter {group} is loaded: add it with --filter, or Tune > Add filter."
        )
        for group, names in groups.items()
    ]


def _flatten(document: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in document.items():
        if isinstance(value, dict):
            yield from ((f"{name}.{key}", inner) for key, inner in value.items())
        else:
            yield name, value
