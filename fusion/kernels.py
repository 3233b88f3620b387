"""The decorator that compiles a recursion with numba.

Importing numba takes as long as opening the window, so it waits for the first call of a kernel.
"""

import dis
import gc
import hashlib
import threading
from collections.abc import Callable, Iterator
from functools import cache, cached_property, update_wrapper
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Each is called, on the compiler's thread, as it begins on a kernel that the cache does not hold.
compile_watchers: list[Callable[[], object]] = []

# With more cells than this in one array, compiling is quicker than interpreting.
_MOST_INTERPRETED_CELLS = 1 << 15


@cache
def _options() -> dict[str, Any]:
    """The numpy error model gives inf or NaN for a division by zero, and spares a test on each."""
    from numba.extending import register_jitable

    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    # Kernels allocate nothing, and counting references to their arrays makes some five times as slow.
    # A numba that no longer documents this switch is not given it.
    if "_nrt=False" in (register_jitable.__doc__ or ""):
        options["_nrt"] = False
    return options


class Stopgap:
    """While `compiler` is set, other threads interpret each early kernel that has no machine code yet."""

    def __init__(self) -> None:
        self.compiler: threading.Thread | None = None
        self._wanted: dict[Any, tuple[Any, ...]] = {}  # The types of each one's arguments.

    def covers(self, compiled: Any, arguments: tuple[Any, ...]) -> bool:
        if self.compiler in (None, threading.current_thread()) or compiled.signatures:
            return False
        if compiled not in self._wanted:
            import numba

            self._wanted[compiled] = tuple(map(numba.typeof, arguments))
        return all(np.size(each) <= _MOST_INTERPRETED_CELLS for each in arguments)

    def end(self) -> None:
        """Compile those that were called meanwhile, so that their next call does not wait for it."""
        try:
            while waiting := [each for each in list(self._wanted) if not each.signatures]:
                waiting[0].compile(self._wanted[waiting[0]])
        finally:
            self.compiler = None


stopgap = Stopgap()


@cache
def _watched() -> list[Any]:
    """The kernels whose compiling is told to the watchers."""
    from numba.core import event

    dispatchers: list[Any] = []

    class Listener(event.Listener):
        def on_start(self, began: Any) -> None:
            for watcher in list(compile_watchers) if began.data["dispatcher"] in dispatchers else ():
                watcher()

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Listener())
    return dispatchers


def _globals_named(code: CodeType, scope: dict[str, Any]) -> Iterator[object]:
    """The globals that the code loads, with `module.name` followed through."""
    value: object = None
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            yield (value := scope.get(instruction.argval))
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD") and isinstance(value, ModuleType):
            yield (value := getattr(value, instruction.argval, None))
        elif instruction.opname != "EXTENDED_ARG":
            value = None


class _Kernel:
    def __init__(self, function: Callable[..., Any], *, inline: bool = False, early: bool = False) -> None:
        self._function, self._inline, self._early = function, inline, early
        self._declared = False
        update_wrapper(self, function)

    @cached_property
    def _fingerprint(self) -> str:
        """Of its code and options, and of the constants and kernels that it names, however deep."""
        code, scope = self._function.__code__, self._function.__globals__
        digest = hashlib.sha256(code.co_code + repr((code.co_consts, code.co_names, _options())).encode())
        for used in _globals_named(code, scope):
            if isinstance(used, _Kernel):
                digest.update(used._fingerprint.encode())
            elif isinstance(used, int | float | tuple | bytes):
                digest.update(repr(used).encode())
            elif isinstance(used, np.ndarray):
                digest.update(used.tobytes())
        return digest.hexdigest()[:8]

    @cached_property
    def _compiled(self) -> Any:
        """As Python calls it."""
        import numba

        self._declare_callees()
        # Numba's cache notices changes to this kernel's own file only. It is filed under this name, so
        # an upgrade that changes a kernel in another file cannot leave the old one running.
        self._function.__qualname__ = f"{self._function.__name__}_{self._fingerprint}"
        try:
            compiled = numba.njit(cache=True, **_options())(self._function)
        except RuntimeError:  # No folder can be written to, so every run has to compile.
            compiled = numba.njit(**_options())(self._function)
        _watched().append(compiled)
        return compiled

    def _declare_callees(self) -> None:
        """Tell numba what to compile in place of each kernel that this one calls, however deep."""
        from numba.extending import overload

        for used in _globals_named(self._function.__code__, self._function.__globals__):
            if isinstance(used, _Kernel) and not used._declared:
                used._declare_callees()
                options = _options() | {"forceinline": used._inline}
                overload(used, jit_options=options, strict=False)(used._implementation)
                used._declared = True

    def _implementation(self, *_types: Any) -> Callable[..., Any]:
        return self._function

    @cached_property
    def _interpreted(self) -> Callable[..., Any]:
        """Its own code, in a scope where the kernels that it calls are plain functions too."""
        code, scope = self._function.__code__, dict(self._function.__globals__)
        for name in code.co_names:
            if isinstance(scope.get(name), _Kernel):
                scope[name] = scope[name]._interpreted
        return FunctionType(code, scope)

    def interpret(self, *arguments: Any) -> Any:
        records = (
            each.view(np.recarray) if isinstance(each, np.ndarray) and each.dtype.names else each
            for each in arguments
        )
        with np.errstate(all="ignore"):
            return self._interpreted(*records)

    def __call__(self, *arguments: Any) -> Any:
        compiled = self._compiled
        if self._early and stopgap.compiler and stopgap.covers(compiled, arguments):
            return self.interpret(*arguments)
        versions = len(compiled.overloads)
        result = compiled(*arguments)
        if len(compiled.overloads) > versions and compiled.stats.cache_misses:
            gc.collect()  # The compiler's garbage holds the arguments, and a viewed buffer cannot grow.
        return result


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, without the GIL, and cache the result on disk."""
    return cast(Function, _Kernel(function))


def inline_kernel(function: Function) -> Function:
    """A kernel too long for the compiler to inline by itself, whose call would cost as much as its work."""
    return cast(Function, _Kernel(function, inline=True))


def early_kernel(function: Function) -> Function:
    """A kernel that the first curves need. It must give the same results when the `stopgap` interprets it.

    Python wraps the arithmetic of bytes, and raises where a plain float is divided by zero.
    """
    return cast(Function, _Kernel(function, early=True))
