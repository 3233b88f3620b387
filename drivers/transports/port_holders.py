"""Finding the other programs that have a serial port open. Only Linux tells, and only of the user's own."""

import os
from contextlib import suppress
from pathlib import Path

_PSEUDO_TERMINALS = "/dev/pts/"


def is_pseudo_terminal(device: str) -> bool:
    return os.path.realpath(device).startswith(_PSEUDO_TERMINALS)


def port_holders(device: str, *, far_end: bool = False) -> list[str]:
    """Each as a name and a process number.

    The program at the far end of a pseudo-terminal often holds this end too without reading it, and counts
    only with `far_end`.
    """
    target, holders = os.path.realpath(device), []
    index = f"tty-index:\t{target.removeprefix(_PSEUDO_TERMINALS)}\n"
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # It may be another user's, or end meanwhile.
            files = {each.name: _target(each) for each in (process / "fd").iterdir()}
            if target not in files.values() or process.name == str(os.getpid()):
                continue
            masters = [name for name, file in files.items() if file.endswith("/ptmx")]
            if far_end or not any(index in (process / "fdinfo" / name).read_text() for name in masters):
                name = (process / "comm").read_text(errors="replace").strip()
                holders.append(f"{name} (process {process.name})")
    return holders


def _target(descriptor: Path) -> str:
    try:
        return str(descriptor.readlink())
    except OSError:
        return ""
