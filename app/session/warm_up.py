"""Compiling the kernels in the order of need, or loading them from the cache.

What the cache lacks is compiled into it by a second process, which leaves the interpreter to the window.
That process is this module, run as a program: it prints the name of each stage that it has finished.
"""

import math
import os
import subprocess
import sys
import threading
from collections.abc import Callable

import numpy as np

from app.session.fusion_run import FusionRun
from app.session.history import History
from app.session.pyramid import Pyramid
from app.session.raster import Raster
from fusion.kernels import compile_watchers, stopgap
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.registry import BUILT_IN
from fusion.samples import CANONICAL_COLUMNS, Table, split_streams

_ROWS = 64
_FIRST, *_LATER = BUILT_IN.estimators
DRAWING = "drawing"
_OWN_STAGES = (DRAWING, "outlines")  # The second process leaves these to the window's.
STAGES = (*_OWN_STAGES, _FIRST, *_LATER)
# The others have only early kernels, which are interpreted until they are ready.
AWAITED = frozenset((DRAWING, *_LATER))


def run_stage(stage: str) -> None:
    """Run the kernels of the plots, or of an estimator and those before it, on a few made-up samples."""
    table = Table(np.arange(_ROWS) / 100.0, np.full((_ROWS, len(CANONICAL_COLUMNS)), 0.5), CANONICAL_COLUMNS)
    if stage == DRAWING:
        raster = Raster(8, 8, (0.0, 1.0), (1.0, 0.0))
        raster.draw(table.t, table.t, colour=1)
        raster.develop(np.empty((8, 8), np.uint32))
        return
    if stage in _OWN_STAGES:
        Pyramid(0).envelope(table.t, table.values, 0.0, 1.0, 10)
        return
    table.values[_ROWS // 2, 0] = 1e6  # Sane samples would skip the IMU's conversion.
    later = frozenset(STAGES[STAGES.index(stage) + 1 :])
    FusionRun(History({}), Parameters(), math.inf, None, later).feed(split_streams(table), math.inf)


class WarmUp(threading.Thread):
    """Calls `finished` on this thread after each stage, with its name and any error.

    `compiling` turns true, and `began_compiling` is called, once a stage has missed the cache.
    """

    def __init__(
        self, finished: Callable[[str, Exception | None], None], began_compiling: Callable[[], None]
    ) -> None:
        super().__init__(name="warm-up", daemon=True)
        self.compiling = False
        self._finished, self._began_compiling = finished, began_compiling
        self._compiler: subprocess.Popen[str] | None = None
        self._compiled = set(_OWN_STAGES)
        self._lock = threading.Lock()
        self._stopped = False
        self._stage = DRAWING

    def run(self) -> None:
        compile_watchers.append(self._note_miss)
        for stage in STAGES:
            self._stage = stage
            self._wait_for_compiler(stage)
            if self._stopped:
                break
            try:
                run_stage(stage)
                if stage == _FIRST and stopgap.compiler is self:
                    stopgap.end()
            except Exception as error:
                self._finished(stage, error)
            else:
                self._finished(stage, None)
        compile_watchers.remove(self._note_miss)
        if stopgap.compiler is self:
            stopgap.compiler = None
        self.stop()
        if self._compiler:
            self._compiler.communicate()

    def stop(self) -> None:
        """The cache keeps each kernel that was finished."""
        with self._lock:
            self._stopped = True
            if self._compiler:
                self._compiler.kill()

    def _wait_for_compiler(self, stage: str) -> None:
        """Should that process end early, the stage is compiled here."""
        lines = self._compiler.stdout if self._compiler and self.compiling else None
        while lines and stage not in self._compiled and (line := lines.readline()):
            self._compiled.add(line.strip())

    def _note_miss(self) -> None:
        """A log's reader may be the first to miss, and the process then gets a head start."""
        with self._lock:
            if self._compiler is None and not self._stopped:
                self._compiler = _start_compiler()
        if threading.current_thread() is self and not self.compiling:
            self.compiling = True
            stopgap.compiler = None if self._stage in _LATER else self
            self._began_compiling()


def _start_compiler() -> subprocess.Popen[str] | None:
    # It must import what this process did, and nothing from a folder of the user's that is called `app`.
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
    except OSError:
        return None


if __name__ == "__main__":
    for name in (_FIRST, *_LATER):
        run_stage(name)
        print(name, flush=True)
