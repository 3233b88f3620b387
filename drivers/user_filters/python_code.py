"""In the worker: a Python filter, compiled by numba where it can be."""

import copy
import mmap
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numba
import numpy as np

from drivers.user_filters import MOST_ROWS, RESULT_WIDTH, RESULTS_AT, FilterError

_SAMPLE = np.dtype([("dt", "f8"), ("first", "f8"), ("gyro", "f8", 3), ("accel", "f8", 3), ("mag", "f8", 3)])
_OPTIONS = {"nogil": True, "error_model": "numpy", "boundscheck": True}


def _record(values: dict[str, Any]) -> Any:
    """The values as one record. Whole numbers become floats, or a pitch that starts as 0 would stay whole."""
    arrays = {name: np.asarray(value) for name, value in values.items()}
    for name, array in arrays.items():
        if array.dtype.kind not in "biuf":
            raise TypeError(f"{name} in STATE is not a number or an array of numbers")
    fields = [(name, "?" if array.dtype == bool else "f8", array.shape) for name, array in arrays.items()]
    return np.array([(0.0, *arrays.values())], np.dtype([(" ", "f8"), *fields], align=True))


def _plain(value: Any) -> Any:
    """A list of numbers is an array, as it is when compiled."""
    try:
        return np.array(value, float) if isinstance(value, list | tuple) and value else copy.deepcopy(value)
    except (TypeError, ValueError):
        return copy.deepcopy(value)


def _loop(step: Callable[..., Any], *, single: bool) -> Callable[..., None]:
    def one(state: Any, parameters: Any, samples: Any, results: Any) -> None:
        for row in range(len(samples)):
            results[row, 0] = step(state[0], parameters[0], samples[row])

    def several(state: Any, parameters: Any, samples: Any, results: Any) -> None:
        for row in range(len(samples)):
            for column, value in enumerate(step(state[0], parameters[0], samples[row])):
                results[row, column] = value

    return one if single else several


class PythonCode:
    def __init__(self, path: Path, source: bytes, shared: mmap.mmap) -> None:
        self._path = path
        self._samples = np.frombuffer(shared, _SAMPLE, MOST_ROWS)
        self._results = np.frombuffer(shared, offset=RESULTS_AT).reshape(-1, RESULT_WIDTH)
        self._compiled: Callable[..., None] | None = None
        sys.path.append(str(path.parent))
        np.seterr(all="ignore")
        warnings.simplefilter("ignore", numba.NumbaWarning)
        known = set(sys.modules)
        with self._blamed():
            self._code = compile(source, path, "exec")
            module = self._module()
        if not callable(getattr(module, "step", None)):
            raise FilterError("It has no step(state, parameters, sample). `gyrodeck new-filter` writes one.")
        self._state, declared = getattr(module, "STATE", {}), getattr(module, "PARAMETERS", {})
        if not all(isinstance(each, dict) for each in (self._state, declared)):
            raise FilterError("Its STATE and PARAMETERS must be dictionaries.")
        parameters = [_parameter(name, value) for name, value in declared.items()]
        self._defaults = {name: default for name, default, *_ in parameters}
        imported = (getattr(sys.modules[name], "__file__", None) or "" for name in sys.modules.keys() - known)
        self._files = [str(path), *(file for file in imported if Path(file).parent == path.parent)]
        width, single = self._try_one_sample()
        slow = self._compile(module, single=single)
        self.declared = {"parameters": parameters, "width": width, "files": self._files, "slow": slow}

    def start(self) -> Any:
        return _record(self._state) if self._compiled else self._start_plainly()

    def step(self, run: Any, values: Sequence[float], rows: int) -> None:
        parameters = dict(zip(self._defaults, values, strict=True))
        with self._blamed():
            if self._compiled is None:
                self._step_plainly(run, parameters, rows)
                return
            before = run.copy()
            try:
                self._compiled(run, _record(parameters), self._samples[:rows], self._results)
            except Exception:  # Compiled code gives no line number, so run it again in Python.
                state = SimpleNamespace(**{name: before[0][name] for name in self._state})
                self._step_plainly((self._module().step, state), parameters, rows)
                raise

    def end(self, run: Any) -> None:
        pass

    def _module(self) -> ModuleType:
        """A new one each time, so that runs share no global variable."""
        module = sys.modules["gyrodeck_filter"] = ModuleType("gyrodeck_filter")
        module.__file__ = str(self._path)
        FunctionType(self._code, vars(module))()
        return module

    def _start_plainly(self) -> tuple[Callable[..., Any], SimpleNamespace]:
        with self._blamed():
            module = self._module()
            state = getattr(module, "STATE", {})
            return module.step, SimpleNamespace(**{name: _plain(value) for name, value in state.items()})

    def _step_plainly(self, run: Any, values: dict[str, Any], rows: int) -> Any:
        (step, state), parameters, result = run, SimpleNamespace(**values), None
        columns = (self._samples[name][:rows].copy() for name in ("dt", "first", "gyro", "accel", "mag"))
        for row, (dt, first, gyro, accel, mag) in enumerate(zip(*columns, strict=True)):
            result = step(
                state, parameters, SimpleNamespace(dt=dt, first=first, gyro=gyro, accel=accel, mag=mag)
            )
            self._results[row, : min(np.size(result), RESULT_WIDTH)] = np.ravel(result)[:RESULT_WIDTH]
        return result

    def _try_one_sample(self) -> tuple[int, bool]:
        """How many numbers a step gives, and whether as a bare number."""
        self._samples[0] = (0.0, 1.0, (0.01, 0.02, 0.03), (0.1, 0.2, -9.8), (20.0, 1.0, 40.0))
        with self._blamed():
            result = self._step_plainly(self._start_plainly(), self._defaults, 1)
        return 0 if result is None else int(np.size(result)), np.ndim(result) == 0

    def _compile(self, module: ModuleType, *, single: bool) -> str:
        """Compile the step. Returns why that failed, or nothing if it worked."""
        scopes = [vars(module)]
        scopes += [vars(each) for each in list(sys.modules.values()) if self._is_helper(each)]
        before = [scope.copy() for scope in scopes]
        try:
            for scope in scopes:
                for name, value in scope.items():
                    if isinstance(value, FunctionType) and value.__code__.co_filename in self._files:
                        scope[name] = numba.njit(**_OPTIONS)(value)
            compiled = numba.njit(**_OPTIONS)(_loop(module.step, single=single))
            compiled(_record(self._state), _record(self._defaults), self._samples[:0], self._results)
        except Exception as error:
            return self._obstacle(re.sub(r"\x1b\[\d+m", "", str(error)))
        finally:
            for scope, plain in zip(scopes, before, strict=True):
                scope.update(plain)
        self._compiled = compiled
        return ""

    def _is_helper(self, module: ModuleType) -> bool:
        return vars(module).get("__file__") in self._files[1:] if isinstance(module, ModuleType) else False

    def _obstacle(self, complaint: str) -> str:
        causes = (line.strip() for line in complaint.splitlines() if not line.startswith("Failed in"))
        cause = next(filter(None, causes), "")[:160].rstrip(".:")
        place = re.search(r'File "([^"]+)", line (\d+)', complaint)
        return f"{Path(place[1]).name}:{place[2]}: {cause}" if place else cause

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except FilterError:
            raise
        except SyntaxError as error:
            raise FilterError(f"{error.filename or self._path}:{error.lineno}: {error.msg}.") from error
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if Path(frame.filename).parent == self._path.parent]
            place = f"{own[-1].filename}:{own[-1].lineno}: " if own else ""
            raise FilterError(f"{place}{type(error).__name__}: {str(error).rstrip('.')}.") from error


def _parameter(name: object, declared: Any) -> list[Any]:
    if isinstance(declared, bool):
        return [str(name), declared, 0.0, 1.0, ""]
    match declared:
        case (Real(), Real(), Real()) | (Real(), Real(), Real(), str()):
            return [str(name), *map(float, declared[:3]), "".join(declared[3:])]
    raise FilterError(f"{name} in PARAMETERS must be (initial, minimum, maximum), with a unit if you like.")
