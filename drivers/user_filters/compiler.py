"""Compiling a user's C filter into a library."""

import ctypes
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from fusion.errors import InputError

_GLUE = Path(__file__).with_name("c_glue")
# No fused multiply-adds, so that results are the same on every computer. Firmware often puns types.
_FLAGS = ("-O2", "-fPIC", "-fvisibility=hidden", "-ffp-contract=off", "-fno-strict-aliasing", "-fwrapv")
_PATIENCE_S = 300.0  # Zig first builds its C library.
_MOST_ERRORS = 5
_UNDEFINED = re.compile(r"undefined (?:reference to|(?:hidden )?symbol:) [`']?_?(\w+)|\"_(\w+)\", referenced")
_FLOAT_AS_LONG = re.compile(r"\*\s*\(\s*(?:unsigned\s+)?long\s*\*\s*\)\s*&")
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)


def _compiler() -> list[str]:
    if named := os.environ.get("CC"):
        return shlex.split(named, posix=os.name != "nt")
    if found := next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None):
        return [found]
    if find_spec("ziglang"):
        return [sys.executable, "-P", "-m", "ziglang", "cc"]
    raise InputError(
        "There is no C compiler. Install gcc or clang, or Gyrodeck's `compiler` extra: `pip install ziglang`."
    )


def _run(*arguments: str | Path) -> None:
    command = _compiler()
    try:
        done = subprocess.run(
            [*command, *_FLAGS, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"LC_ALL": "C"},
            timeout=_PATIENCE_S,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"The compiler {command[0]} did not run: {error}") from error
    if done.returncode:
        raise InputError(_complaint(done.stderr))


def _complaint(output: str) -> str:
    undefined = dict.fromkeys("".join(names) for names in _UNDEFINED.findall(output))
    if any(name.startswith("gyrodeck_") for name in undefined):
        return "It needs a gyrodeck_step and a GYRODECK_FILTER. `gyrodeck new-filter mine.c` shows how."
    if undefined:
        return f"It uses {', '.join(undefined)}, which nothing defines. #include the .c file that does."
    errors = [line for line in output.splitlines() if "error" in line] or output.splitlines()
    return "It does not compile:\n" + "\n".join(errors[:_MOST_ERRORS])


def _refuse_wide_longs(file: Path) -> None:
    """The fast inverse square root, as most firmware has it, gives nonsense where a long has 8 bytes."""
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), file.read_text("utf-8", "replace"))
    if ctypes.sizeof(ctypes.c_long) > 4 and (found := _FLOAT_AS_LONG.search(text)):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{file}:{line}: A long has 4 bytes on a board and 8 here, so this cast reads past its number. "
            "Write int32_t, from <stdint.h>, for each long there. The board's code stays the same."
        )


def compile_filter(path: Path, folder: Path) -> tuple[Path, list[Path]]:
    """The library, which is made in `folder`, and the user's files that went into it. Raises InputError."""
    compiled, rule = folder / "filter.o", folder / "filter.d"
    library = folder / ("filter.dll" if os.name == "nt" else "filter.so")
    strict = "-Werror=implicit-function-declaration"
    _run(strict, "-I", _GLUE, "-MMD", "-MF", rule, "-c", "-x", "c", path, "-o", compiled)
    words = re.findall(r"(?:\\ |\S)+", rule.read_text("utf-8", "replace").partition(": ")[2])
    named = (Path(word.replace("\\ ", " ")) for word in words)
    files = [path, *(each for each in named if each.is_file() and each.parent != _GLUE and each != path)]
    for file in files:
        _refuse_wide_longs(file)
    whole = ["-Wl,--no-undefined"] * (sys.platform == "linux")
    _run("-shared", *whole, compiled, _GLUE / "host.c", "-lm", "-o", library)
    return library, files
