"""Finds out why Qt could not start before Qt tries, since it aborts and often blames the wrong library."""

import ctypes
import importlib.util
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

from fusion.errors import InputError

_NO_WINDOW_NEEDED = "The commands fuse, convert and info need no window."
_XCB_PARTS = {"randr": 0, "render": 0, "shape": 0, "shm": 0, "sync": 1, "xfixes": 0, "xkb": 1, "glx": 0}
# A library's name before ".so", and its package on Debian or Ubuntu and on Fedora.
_PACKAGES = {
    "libxcb-cursor": ("libxcb-cursor0", "xcb-util-cursor"),
    "libxcb-icccm": ("libxcb-icccm4", "xcb-util-wm"),
    "libxcb-image": ("libxcb-image0", "xcb-util-image"),
    "libxcb-keysyms": ("libxcb-keysyms1", "xcb-util-keysyms"),
    "libxcb-render-util": ("libxcb-render-util0", "xcb-util-renderutil"),
    "libxcb-util": ("libxcb-util1", "xcb-util"),
    "libxcb": ("libxcb1", "libxcb"),
    "libxkbcommon": ("libxkbcommon0", "libxkbcommon"),
    "libxkbcommon-x11": ("libxkbcommon-x11-0", "libxkbcommon-x11"),
    "libX11": ("libx11-6", "libX11"),
    "libX11-xcb": ("libx11-xcb1", "libX11-xcb"),
    "libEGL": ("libegl1", "libglvnd-egl"),
    "libGL": ("libgl1", "libglvnd-glx"),
    "libfontconfig": ("libfontconfig1", "fontconfig"),
    "libfreetype": ("libfreetype6", "freetype"),
    "libdbus-1": ("libdbus-1-3", "dbus-libs"),
    "libglib-2.0": ("libglib2.0-0", "glib2"),
    "libgthread-2.0": ("libglib2.0-0", "glib2"),
    "libwayland-client": ("libwayland-client0", "libwayland-client"),
    "libwayland-cursor": ("libwayland-cursor0", "libwayland-cursor"),
} | {f"libxcb-{part}": (f"libxcb-{part}{version}", "libxcb") for part, version in _XCB_PARTS.items()}


def require_qt() -> None:
    """Raises InputError, with the cause and its cure, if no window can open.

    Where several platforms are on offer, QT_QPA_PLATFORM is set to the first that works.
    """
    package = importlib.util.find_spec("PyQt6")
    if package is None or not package.submodule_search_locations:
        raise InputError("PyQt6 is not installed. Install it with: pip install PyQt6")
    if not sys.platform.startswith("linux"):
        return
    qt_folder = Path(next(iter(package.submodule_search_locations))) / "Qt6"
    problems = []
    for platform in _platforms():
        try:
            _check_platform(platform.partition(":")[0].lower(), qt_folder)
        except InputError as problem:
            problems.append(str(problem))
        else:
            os.environ["QT_QPA_PLATFORM"] = platform
            return
    raise InputError(" ".join(dict.fromkeys(problems)))


def _platforms() -> list[str]:
    chosen = [name for name in os.environ.get("QT_QPA_PLATFORM", "").split(";") if name]
    has_wayland = os.environ.get("WAYLAND_DISPLAY") or os.environ.get("XDG_SESSION_TYPE") == "wayland"
    return chosen or (["wayland"] if has_wayland else []) + (
        ["xcb"] if os.environ.get("DISPLAY") or not has_wayland else []
    )


def _check_platform(platform: str, qt_folder: Path) -> None:
    if platform == "xcb" and not os.environ.get("DISPLAY"):
        raise InputError(
            "There is no display to open a window on: DISPLAY is not set. Run this on a desktop or through "
            f"ssh -X, or set QT_QPA_PLATFORM=offscreen to take a --screenshot. {_NO_WINDOW_NEEDED}"
        )
    plugin_folder = qt_folder / "plugins" / "platforms"
    if plugin_folder.is_dir():  # A distribution's own PyQt6 keeps Qt elsewhere, and brings what it needs.
        plugins = {path.stem.removeprefix("libq"): path for path in sorted(plugin_folder.glob("libq*.so"))}
        plugin = plugins.get(platform) or plugins.get(f"{platform}-generic")
        if plugin is None:
            raise InputError(
                f"QT_QPA_PLATFORM names {platform!r}, which this Qt lacks. "
                f"Unset it, or choose one of: {', '.join(plugins)}."
            )
        require_libraries([qt_folder / "lib" / "libQt6Widgets.so.6", plugin])
    if platform == "xcb":
        _reach_x_server()
    elif platform.startswith("wayland"):
        _reach_compositor()


def require_libraries(paths: list[Path]) -> None:
    """Raises InputError, naming every missing system library and its package, unless all `paths` load."""
    try:
        for path in paths:
            ctypes.CDLL(str(path))
    except OSError as error:
        # The loader stops at the first missing library; ldd lists them all.
        missing = _missing_libraries(paths) or re.findall(r"^(\S+): cannot open shared object", str(error))
        if not missing:
            raise InputError(f"Qt cannot be loaded: {error}. Reinstall PyQt6.") from error
        message = f"Qt cannot start, because this system lacks {', '.join(missing)}."
        known = [_PACKAGES[stem] for name in missing if (stem := name.partition(".so")[0]) in _PACKAGES]
        if known:
            debian, fedora = (" ".join(sorted(set(names))) for names in zip(*known, strict=True))
            message += (
                f" On Debian or Ubuntu: sudo apt install {debian}. On Fedora: sudo dnf install {fedora}."
            )
        if len(known) < len(missing):
            message += " To find a library's package, use apt-file search NAME or dnf provides NAME."
        raise InputError(message) from error


def _missing_libraries(paths: list[Path]) -> list[str]:
    try:
        listing = subprocess.run(["ldd", *paths], capture_output=True, errors="replace", timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        return []
    return sorted(set(re.findall(r"(\S+) => not found", listing)))


def _reach_x_server() -> None:
    require_libraries([Path("libxcb.so.1")])
    xcb = ctypes.CDLL("libxcb.so.1")
    xcb.xcb_connect.restype = ctypes.c_void_p
    # The connection is left open: an X server resets when its last client leaves, and would turn Qt away.
    if xcb.xcb_connection_has_error(ctypes.c_void_p(xcb.xcb_connect(None, None))):
        raise InputError(
            f"The X display DISPLAY={os.environ['DISPLAY']} cannot be reached: no server runs there, or it "
            f"refuses this user. Check DISPLAY and XAUTHORITY. {_NO_WINDOW_NEEDED}"
        )


def _reach_compositor() -> None:
    if os.environ.get("WAYLAND_SOCKET"):  # Already connected by the parent process.
        return
    path = Path(os.environ.get("XDG_RUNTIME_DIR", "")) / (os.environ.get("WAYLAND_DISPLAY") or "wayland-0")
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(2)
            connection.connect(str(path))
    except OSError as error:
        raise InputError(
            f"The Wayland display {path} cannot be reached: {error.strerror or error}. "
            f"Check WAYLAND_DISPLAY and XDG_RUNTIME_DIR. {_NO_WINDOW_NEEDED}"
        ) from error
