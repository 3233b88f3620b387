"""What the window remembers besides its layout: the theme, its size, and recent links and logs."""

import tomllib
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import tomli_w

from app.session.system import user_folder
from fusion.errors import InputError
from layouts.library import keep_aside
from recordings.files import atomic_write, make_folder

FORMAT_VERSION = 1
_FILE_NAME = "window.toml"
_MAX_BYTES = 1 << 20
_LINKS_KEPT = 8
_LOGS_KEPT = 9


@dataclass(frozen=True)
class RecentLink:
    """The connect dialog's fields, as they were typed."""

    address: str
    baud: str = "115200"
    protocol: str = ""
    columns: str = ""
    axes: str = ""
    rate: str = ""
    listen_only: bool = False
    reset: bool = False
    units: str = ""


@dataclass
class Preferences:
    theme: str = "dark"
    width: int = 1600
    height: int = 900
    maximized: bool = False
    log_folder: str = ""
    recent_links: list[RecentLink] = field(default_factory=list)
    recent_logs: list[str] = field(default_factory=list)

    def remember(self, link: RecentLink) -> None:
        others = [other for other in self.recent_links if other.address != link.address]
        self.recent_links = [link, *others][:_LINKS_KEPT]

    def remember_log(self, path: Path) -> None:
        path = path.absolute()
        self.log_folder = str(path.parent)
        self.recent_logs = list(dict.fromkeys([str(path), *self.recent_logs]))[:_LOGS_KEPT]

    def save(self) -> None:
        """Raises InputError."""
        make_folder(user_folder())
        with atomic_write(user_folder() / _FILE_NAME) as stream:
            stream.write(tomli_w.dumps({"format": FORMAT_VERSION, **asdict(self)}).encode(errors="replace"))


def load_preferences() -> Preferences:
    """Raises InputError, after moving a file that cannot be used out of harm's way."""
    path = user_folder() / _FILE_NAME
    try:
        try:
            if path.stat().st_size > _MAX_BYTES:
                raise ValueError(f"it is larger than {_MAX_BYTES >> 20} MiB")
            document = tomllib.loads(path.read_text("utf-8-sig"))
            if document.get("format") != FORMAT_VERSION:
                raise ValueError(f"its format is not {FORMAT_VERSION}")
            preferences = Preferences(**_checked(document, Preferences()))
            links = [_checked(link, RecentLink("")) for link in document.get("recent_links", [])]
            preferences.recent_links = [RecentLink(**link) for link in links]
            if not all(isinstance(name, str) for name in preferences.recent_logs):
                raise ValueError("recent_logs must be file names")
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"Cannot use {path.name}: {error}. It is kept as {keep_aside(path)}.") from error
    except (FileNotFoundError, NotADirectoryError):
        return Preferences()
    except OSError as error:
        raise InputError(f"Cannot use {path}: {error.strerror}.") from error
    return preferences


def _checked(table: Any, example: Preferences | RecentLink) -> dict[str, Any]:
    values = {each.name: table[each.name] for each in fields(example) if each.name in table}
    for name, value in values.items():
        if type(value) is not type(getattr(example, name)):
            raise ValueError(f"{name} cannot be {value!r}")
    return values
