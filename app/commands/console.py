"""What a terminal, a pipe or a supervisor may do to a command: close its streams, fill them, or end it."""

import errno
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, NoReturn, TextIO, cast

from fusion.errors import InputError


class Ended(KeyboardInterrupt):
    """A signal that is answered like Ctrl+C, so that a half-written file is removed."""

    def __init__(self, number: int) -> None:
        self.number = number


class _Guarded:
    """A stream that goes to nowhere after its first fault, which `on_fault` is given."""

    def __init__(self, stream: TextIO, on_fault: Callable[[OSError], None]) -> None:
        self._stream, self._on_fault = stream, on_fault

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._try(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def _try(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())  # Or Python's own last flush fails too.
            self._on_fault(error)


def _refuse(error: OSError) -> NoReturn:
    if isinstance(error, BrokenPipeError):  # A reader such as `head` has seen enough, which is no fault.
        raise error
    if sys.platform == "win32" and error.errno == errno.EINVAL:  # That is how Windows tells of the same.
        raise BrokenPipeError from error
    raise InputError(f"Cannot write to standard output: {error.strerror or error}.") from error


@contextmanager
def guarded_streams() -> Iterator[None]:
    """A result that cannot be printed ends the command. A note that cannot be printed stops nothing."""
    # Windows gives a pipe or a file its old code page, which has no θ. Its console is UTF-8 already.
    encoding = "utf-8" if sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING") else None
    with ExitStack() as stack:

        def guarded(stream: TextIO | None, on_fault: Callable[[OSError], None]) -> TextIO:
            stream = stream or stack.enter_context(Path(os.devnull).open("w"))
            if hasattr(stream, "reconfigure"):  # A chosen encoding may have no θ, which is no reason to fail.
                stream.reconfigure(encoding=encoding, errors="replace")
            return cast(TextIO, _Guarded(stream, on_fault))

        stack.enter_context(redirect_stdout(guarded(sys.stdout, _refuse)))
        stack.enter_context(redirect_stderr(guarded(sys.stderr, lambda _: None)))
        yield


@contextmanager
def ending_like_interrupt() -> Iterator[None]:
    """SIGTERM and SIGHUP raise Ended, unless they are ignored, as under nohup, or handled already."""

    def end(number: int, _frame: object) -> NoReturn:
        raise Ended(number)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGTERM", "SIGHUP"):
                if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
                    stack.callback(signal.signal, number, signal.signal(number, end))
        yield
