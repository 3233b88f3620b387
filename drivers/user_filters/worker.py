"""The process in which a filter's code runs.

Requests and answers are lines of JSON, and samples pass through shared memory.
It starts with every filter, so it imports little.
"""

import json
import mmap
import os
import queue
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

# The shared memory holds MOST_ROWS samples and then as many results, as doubles. c_glue/host.c has the same.
MOST_ROWS = 1 << 14
SAMPLE_WIDTH, RESULT_WIDTH = 11, 4
RESULTS_AT = 8 * MOST_ROWS * SAMPLE_WIDTH
SHARED_BYTES = RESULTS_AT + 8 * MOST_ROWS * RESULT_WIDTH


class FilterError(Exception):
    """A mistake in the user's code. The text says where."""


class Code(Protocol):
    """`declared` has the `parameters`, the `width` of a result, the `files` read, and why it is `slow`."""

    declared: dict[str, Any]

    def start(self) -> Any:
        """A run with a state of its own."""

    def step(self, run: Any, values: Sequence[float], rows: int) -> None:
        """Over the first `rows` of the shared samples."""

    def end(self, run: Any) -> None: ...


def shared_memory(folder: Path) -> mmap.mmap:
    """The same bytes in each process that names this folder."""
    if sys.platform == "win32":  # There, a file that is mapped would keep the folder from being removed.
        return mmap.mmap(-1, SHARED_BYTES, tagname=folder.name)
    with (folder / "shared").open("a+b") as stream:
        stream.truncate(SHARED_BYTES)
        return mmap.mmap(stream.fileno(), SHARED_BYTES)


def _listen(requests: Any, inbox: "queue.SimpleQueue[dict[str, Any]]") -> None:
    for line in requests:
        inbox.put(json.loads(line))
    os._exit(0)  # Gyrodeck has gone, and an endless loop must not outlive it.


def _load(request: dict[str, Any]) -> Code:
    shared = shared_memory(Path(request["shared"]))
    if "library" in request:
        from drivers.user_filters.c_code import CCode

        return CCode(Path(request["library"]), shared)
    from drivers.user_filters.python_code import PythonCode

    return PythonCode(Path(request["path"]), Path(request["source"]).read_bytes(), shared)


def serve() -> None:
    # The user's code may print or read, so our lines move off the standard streams.
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    runs: dict[int, Any] = {}
    while True:
        request, answer = inbox.get(), {}
        try:
            if "shared" in request:
                code = _load(request)
                answer = code.declared
            else:
                for number in runs.keys() & request["ended"]:
                    code.end(runs.pop(number))
                if request["run"] not in runs:
                    runs[request["run"]] = code.start()
                code.step(runs[request["run"]], request["values"], request["rows"])
        except FilterError as error:
            answer = {"error": str(error)}
        sys.stdout.flush()
        print(json.dumps(answer), file=answers, flush=True)
