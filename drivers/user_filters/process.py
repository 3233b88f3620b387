"""A filter's worker process, as seen from Gyrodeck: starting it, asking it, and outliving it."""

import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from drivers.user_filters import MOST_ROWS, RESULT_WIDTH, RESULTS_AT, SAMPLE_WIDTH, shared_memory
from drivers.user_filters.compiler import compile_filter
from fusion.errors import InputError
from fusion.samples import Array

STEP_PATIENCE_S = 5.0
LOAD_PATIENCE_S = 60.0
_ROWS_WHEN_SLOW = 256
_START = "import sys; sys.path.append(sys.argv[1]); from drivers.user_filters.worker import serve; serve()"
_OWN_GROUP = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)  # Windows has no sessions of that kind.
_CRASHES = {
    "SIGSEGV": "a bad pointer or index, or endless recursion",
    "SIGFPE": "a whole number divided by zero",
    "SIGABRT": "abort or a failed assert",
}


def _end(process: "subprocess.Popen[str]") -> None:
    process.kill()
    with suppress(OSError), process:  # Leaving it closes the pipes.
        pass


def _clean_up(processes: "list[subprocess.Popen[str]]", folder: "tempfile.TemporaryDirectory[str]") -> None:
    while processes:
        _end(processes.pop())
    folder.cleanup()


def _how_it_ended(status: int) -> str:
    if status >= 0:
        return f"It ended its process, with status {status}."
    name = next((each.name for each in signal.Signals if each == -status), f"signal {-status}")
    return f"It crashed with {name}{f': {_CRASHES[name]}' if name in _CRASHES else ''}."


class FilterProcess:
    """The code as it was when this was made. Any thread may call it. All its methods raise InputError."""

    def __init__(self, path: Path) -> None:
        temporary = tempfile.TemporaryDirectory(prefix="gyrodeck-filter-", ignore_cleanup_errors=True)
        folder, self._lock = Path(temporary.name), threading.Lock()
        self._processes: list[subprocess.Popen[str]] = []  # The running one, if there is one.
        self.close = weakref.finalize(self, _clean_up, self._processes, temporary)
        self._numbers, self._ended = itertools.count(), deque[int]()
        self._running: set[int] = set()
        self._lost: dict[int, str] = {}  # Why each run that a crash took with it has ended.
        self._loading = {"shared": str(folder), "path": str(path)}
        try:
            shared = np.frombuffer(shared_memory(folder))
            self._samples = shared[: RESULTS_AT // 8].reshape(-1, SAMPLE_WIDTH)
            self._results = shared[RESULTS_AT // 8 :].reshape(-1, RESULT_WIDTH)
            source, files = path.read_bytes(), [path]
            if path.suffix.lower() == ".c":
                library, files = compile_filter(path, folder)
                self._loading["library"] = str(library)
            else:
                (folder / "source").write_bytes(source)
                self._loading["source"] = str(folder / "source")
            self.declared = self._start()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise InputError(f"It cannot be read or started: {error.strerror or error}.") from error
            raise
        self.files = [Path(file) for file in self.declared.get("files", files)]

    def new_run(self, owner: object) -> int:
        """A state that lasts as long as its owner."""
        number = next(self._numbers)
        weakref.finalize(owner, self._ended.append, number)
        return number

    def step(self, run: int, values: Mapping[str, Any], samples: Array, results: Array) -> None:
        size = _ROWS_WHEN_SLOW if self.declared.get("slow") else MOST_ROWS
        for first in range(0, len(samples), size):
            rows = min(size, len(samples) - first)
            with self._lock:
                if run in self._lost or not self.close.alive:
                    raise InputError(self._lost.get(run, "It has been replaced or removed."))
                if not self._processes:
                    self._start()
                ended = [self._ended.popleft() for _ in range(len(self._ended))]
                self._running = self._running.difference(ended) | {run}
                self._samples[:rows] = samples[first : first + rows]
                request = {"run": run, "values": list(values.values()), "rows": rows, "ended": ended}
                try:
                    self._ask(request, STEP_PATIENCE_S)
                except InputError as error:
                    spelled = ", ".join(f"{name} = {value:g}" for name, value in values.items())
                    cause = f"{error}{f' That was with {spelled}.' * bool(values)}"
                    if not self._processes:
                        self._lost |= dict.fromkeys(self._running, cause)
                        self._running = set()
                    raise InputError(cause) from error
                results[first : first + rows] = self._results[:rows]

    def _start(self) -> dict[str, Any]:
        command = [sys.executable, "-P", "-B", "-c", _START, str(Path(__file__).parents[2])]
        pipe = subprocess.PIPE
        theirs, ours = os.pipe()  # The worker's lifeline, which closes however Gyrodeck ends.
        passed = [theirs] if sys.platform == "linux" else []
        try:
            started = subprocess.Popen(
                [*command, *map(str, passed)],
                stdin=pipe,
                stdout=pipe,
                text=True,
                pass_fds=passed,
                start_new_session=True,  # So that Ctrl-C reaches Gyrodeck alone.
                creationflags=_OWN_GROUP,
            )
        except OSError:
            os.close(ours)
            raise
        finally:
            os.close(theirs)
        weakref.finalize(started, os.close, ours)
        self._processes.append(started)
        try:
            return self._ask(self._loading, LOAD_PATIENCE_S)
        except InputError:
            while self._processes:
                _end(self._processes.pop())
            raise

    def _ask(self, request: Mapping[str, Any], patience_s: float) -> dict[str, Any]:
        process, overdue, line = self._processes[0], threading.Event(), ""
        assert process.stdin and process.stdout

        def give_up() -> None:
            overdue.set()
            process.kill()

        watch = threading.Timer(patience_s, give_up)
        watch.daemon = True
        watch.start()
        try:
            with suppress(OSError, ValueError):
                print(json.dumps(request), file=process.stdin, flush=True)
                line = process.stdout.readline()
            if not line:
                process.wait()
        finally:
            watch.cancel()
            if not line:
                self._processes.clear()
                _end(process)
        if overdue.is_set() and not line:
            raise InputError(
                f"It gave no answer for {patience_s:g} s, and was stopped. It may be in an endless loop."
            )
        answer: dict[str, Any] = json.loads(line) if line else {"error": _how_it_ended(process.returncode)}
        if "error" in answer:
            raise InputError(answer["error"])
        return answer
