"""A layout, and its TOML form."""

import base64
import codecs
import tomllib
import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import tomli_w

FORMAT_VERSION = 1
MAX_LAYOUT_BYTES = 16 << 20


class LayoutError(ValueError):
    """A layout cannot be found, read or kept. The message is for the user."""


class NewerFormatError(LayoutError):
    """The file is sound, but a later Gyrodeck wrote it."""


@dataclass(frozen=True)
class Cell:
    """One place in a column. Several panels share it as tabs, the first in front."""

    panels: tuple[str, ...]
    height: float = 1.0


@dataclass(frozen=True)
class Column:
    cells: tuple[Cell, ...]
    width: float = 1.0


@dataclass(frozen=True)
class Layout:
    """Where the panels stand, and their `settings` by panel name.

    A written layout gives `columns`, with sizes as shares. One saved from the window gives `dock_state`,
    Qt's own record, which also holds floating panels and splits of any depth.
    """

    columns: tuple[Column, ...] = ()
    dock_state: bytes = b""
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)


def only_panels(columns: tuple[Column, ...], names: Collection[str]) -> tuple[Column, ...]:
    """The columns with every other panel taken out, and with no cell or column left empty."""
    kept = []
    for column in columns:
        cells = [
            Cell(tuple(name for name in cell.panels if name in names), cell.height) for cell in column.cells
        ]
        kept.append(Column(tuple(cell for cell in cells if cell.panels), column.width))
    return tuple(column for column in kept if column.cells)


def with_tabs(columns: tuple[Column, ...], names: Sequence[str]) -> tuple[Column, ...]:
    """The columns with each of these panels that they lack as a tab, at the back of the largest cell."""
    cells = [
        (column.width * cell.height / sum(each.height for each in column.cells), cell)
        for column in columns
        for cell in column.cells
    ]
    if not cells:
        return columns
    lacking = [name for name in names if all(name not in cell.panels for _, cell in cells)]
    _, largest = max(cells, key=lambda sized: sized[0])
    fuller = Cell((*largest.panels, *lacking), largest.height)
    return tuple(
        Column(tuple(fuller if cell is largest else cell for cell in column.cells), column.width)
        for column in columns
    )


def to_toml(layout: Layout) -> bytes:
    document: dict[str, Any] = {"format": FORMAT_VERSION}
    if layout.dock_state:
        document["dock_state"] = base64.b64encode(layout.dock_state).decode()
        document["dock_state_crc32"] = zlib.crc32(layout.dock_state)
    if layout.columns:
        document["columns"] = [
            {
                "width": column.width,
                "cells": [{"panels": cell.panels, "height": cell.height} for cell in column.cells],
            }
            for column in layout.columns
        ]
    return tomli_w.dumps(document | {"settings": layout.settings}).encode(errors="replace")


def from_toml(content: bytes) -> Layout:
    """Raises LayoutError, whose message is a clause that says what is wrong."""
    if len(content) > MAX_LAYOUT_BYTES:
        raise LayoutError(f"it is larger than {MAX_LAYOUT_BYTES >> 20} MiB")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        document = tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        raise LayoutError("its text is in another encoding, so save it as UTF-8") from error
    except (ValueError, RecursionError) as error:
        raise LayoutError(f"it is not valid TOML: {error}") from error
    version = document.get("format")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise NewerFormatError(f"it has format {version}, from a newer Gyrodeck")
    if version != FORMAT_VERSION:
        raise LayoutError(f"it lacks the line format = {FORMAT_VERSION}")
    settings = document.get("settings", {})
    if not isinstance(settings, dict) or not all(isinstance(entry, dict) for entry in settings.values()):
        raise LayoutError("settings must hold one table for each panel")
    if "dock_state" in document:
        return Layout(dock_state=_dock_state(document), settings=settings)
    columns = tuple(
        Column(tuple(_cell(cell) for cell in _items(column, "cells", dict)), _share(column, "width"))
        for column in _items(document, "columns", dict)
    )
    names = [name for column in columns for cell in column.cells for name in cell.panels]
    if len(names) != len(set(names)):
        raise LayoutError("it places a panel twice")
    return Layout(columns, settings=settings)


def _dock_state(document: dict[str, Any]) -> bytes:
    # Qt trusts this record, so damage has to be caught before Qt sees it.
    try:
        state = base64.b64decode(document["dock_state"], validate=True)
    except (ValueError, TypeError):
        state = b""
    if not state or zlib.crc32(state) != document.get("dock_state_crc32"):
        raise LayoutError("its dock_state does not match its checksum")
    return state


def _cell(table: dict[str, Any]) -> Cell:
    return Cell(tuple(_items(table, "panels", str)), _share(table, "height"))


def _items(table: dict[str, Any], key: str, kind: type) -> list[Any]:
    items = table.get(key)
    if not isinstance(items, list) or not items or not all(isinstance(item, kind) for item in items):
        raise LayoutError(f"{key} must be a list of one or more {'names' if kind is str else 'tables'}")
    return items


def _share(table: dict[str, Any], key: str) -> float:
    share = table.get(key, 1.0)
    if not isinstance(share, int | float) or not 0 < share <= 1e6:
        raise LayoutError(f"{key} must be a positive number, up to a million")
    return float(share)
