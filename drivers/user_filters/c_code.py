"""In the worker: a compiled C filter. Each run loads its own copy, and so has its own static variables."""

import _ctypes
import ctypes
import itertools
import mmap
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from drivers.user_filters import RESULTS_AT, FilterError


class _Parameter(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("variable", ctypes.c_void_p),
        ("numbers", ctypes.c_float * 3),
        ("unit", ctypes.c_char_p),
    )


class CCode:
    def __init__(self, library: Path, shared: mmap.mmap) -> None:
        self._library, self._copies = library, itertools.count()
        self._samples, self._results = (ctypes.c_char.from_buffer(shared, at) for at in (0, RESULTS_AT))
        run = self.start()
        run.gyrodeck_host_parameters.restype = ctypes.POINTER(_Parameter)
        table = run.gyrodeck_host_parameters()
        parameters = [
            [
                each.name.decode(errors="replace"),
                *(float(f"{number:.7g}") for number in each.numbers),
                (each.unit or b"").decode(errors="replace"),
            ]
            for each in itertools.takewhile(lambda each: each.name, (table[at] for at in itertools.count()))
        ]
        self.declared = {"parameters": parameters, "width": run.gyrodeck_host_output()}
        self.end(run)

    def start(self) -> ctypes.CDLL:
        copy = self._library.with_stem(f"run-{os.getpid()}-{next(self._copies)}")
        try:
            return ctypes.CDLL(str(shutil.copy(self._library, copy)))
        except OSError as error:
            cause = str(error).removeprefix(f"{copy}: ")
            raise FilterError(f"It was compiled, but cannot be loaded: {cause}.") from error

    def step(self, run: ctypes.CDLL, values: Sequence[float], rows: int) -> None:
        numbers = (ctypes.c_double * len(values))(*values)
        try:
            run.gyrodeck_host_run(numbers, ctypes.byref(self._samples), ctypes.byref(self._results), rows)
        except OSError as error:  # On Windows, ctypes catches a crash.
            raise FilterError(f"It crashed with {error}.") from error

    def end(self, run: ctypes.CDLL) -> None:
        getattr(_ctypes, "FreeLibrary" if os.name == "nt" else "dlclose")(run._handle)
        Path(run._name).unlink()
