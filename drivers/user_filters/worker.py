"""The process in which a filter's code runs.

Requests and answers are lines of JSON, and samples pass through shared memory.
It starts with every filter, so it imports little.
"""

import json
import os
import queue
import signal
import sys
import threading
from pathlib import Path
from typing import Any

from drivers.user_filters import Code, FilterError, shared_memory


def _listen(requests: Any, inbox: "queue.SimpleQueue[dict[str, Any]]") -> None:
    for line in requests:
        inbox.put(json.loads(line))
    os._exit(0)  # Gyrodeck has gone, and an endless loop must not outlive it.


def _hold_lifeline() -> None:
    """Have the kernel kill us when Gyrodeck's end of a pipe closes, since a builtin can starve `_listen`.

    PR_SET_PDEATHSIG would not do: it fires when the thread that started us ends.
    """
    if sys.platform == "linux":
        import fcntl

        lifeline = int(sys.argv[2])
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)


def _load(request: dict[str, Any]) -> Code:
    shared = shared_memory(Path(request["shared"]))
    if "library" in request:
        from drivers.user_filters.c_code import CCode

        return CCode(Path(request["library"]), shared)
    from drivers.user_filters.python_code import PythonCode

    return PythonCode(Path(request["path"]), Path(request["source"]).read_bytes(), shared)


def serve() -> None:
    _hold_lifeline()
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
