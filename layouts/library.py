"""The presets, the user's own layouts, and the arrangement the window last had."""

import itertools
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib import resources
from pathlib import Path
from typing import BinaryIO

from layouts.document import MAX_LAYOUT_BYTES, Layout, LayoutError, NewerFormatError, from_toml, to_toml

PRESET_NAMES = ("overview", "pitch", "attitude", "sideslip", "tuning", "link", "analysis", "setup")
DEFAULT_PRESET = PRESET_NAMES[0]

_SAFE_NAME = re.compile(r"\w[\w ()+-]{0,59}")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def preset(name: str) -> Layout:
    return from_toml((resources.files("layouts") / "presets" / f"{name}.toml").read_bytes())


def _from_file(path: Path) -> Layout:
    with path.open("rb") as stream:
        return from_toml(stream.read(MAX_LAYOUT_BYTES + 1))


def keep_aside(path: Path) -> Path:
    """Give a file that cannot be used a name that nothing overwrites. Raises OSError."""
    names = (path.with_name(f"{path.name}.kept-{number}") for number in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))


class LayoutLibrary:
    """The layouts under a user's `folder`. `open_for_writing` must replace a file atomically."""

    def __init__(
        self, folder: Path, open_for_writing: Callable[[Path], AbstractContextManager[BinaryIO]]
    ) -> None:
        self._own_folder = folder / "layouts"
        self._last_path = folder / "last-layout.toml"
        self._open_for_writing = open_for_writing

    def own_names(self) -> list[str]:
        names = {path.stem for path in self._own_folder.glob("*.toml")} - set(PRESET_NAMES)
        return sorted(names, key=str.casefold)

    def require(self, name: str) -> None:
        """Raises LayoutError unless there is a layout of this name."""
        known = [*PRESET_NAMES, *self.own_names()]
        if name not in known:
            raise LayoutError(f"There is no layout named {name!r}. Choose one of: {', '.join(known)}.")

    def load(self, name: str) -> Layout:
        self.require(name)
        return preset(name) if name in PRESET_NAMES else self._read(self._own_path(name))

    def save(self, name: str, layout: Layout) -> None:
        if name.casefold() in PRESET_NAMES:
            raise LayoutError(f"{name!r} is the name of a preset. Choose another name.")
        if not _SAFE_NAME.fullmatch(name) or _WINDOWS_DEVICE.fullmatch(name):
            raise LayoutError(
                f"{name!r} cannot name a layout. Use up to 60 letters, digits, spaces, dashes or brackets."
            )
        self._write(self._own_path(name), layout)

    def delete(self, name: str) -> None:
        if name not in self.own_names():
            raise LayoutError(f"You have no layout named {name!r}.")
        try:
            self._own_path(name).unlink()
        except OSError as error:
            raise LayoutError(f"Cannot delete the layout {name!r}: {error.strerror}.") from error

    def load_last(self) -> Layout | None:
        return self._read(self._last_path) if self._last_path.is_file() else None

    def save_last(self, layout: Layout) -> None:
        self._write(self._last_path, layout)

    def _own_path(self, name: str) -> Path:
        return self._own_folder / f"{name}.toml"

    def _read(self, path: Path) -> Layout:
        try:
            try:
                return _from_file(path)
            except NewerFormatError as error:
                raise LayoutError(f"Cannot use the layout {path}: {error}.") from error
            except LayoutError as error:
                kept = keep_aside(path)
                raise LayoutError(
                    f"The layout {path.name} is damaged: {error}. It is kept as {kept}."
                ) from error
        except OSError as error:
            raise LayoutError(f"Cannot use the layout {path}: {error.strerror}.") from error

    def _write(self, path: Path, layout: Layout) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.is_file():
                try:
                    _from_file(path)
                except LayoutError:
                    keep_aside(path)
        except OSError as error:
            raise LayoutError(f"Cannot write {path}: {error.strerror}.") from error
        with self._open_for_writing(path) as stream:
            stream.write(to_toml(layout))
