"""The decorator that compiles a recursion with numba.

Importing numba takes as long as opening the window, so it waits for the first call of a kernel.
"""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        update_wrapper(self, function)

    @cached_property
    def _compiled(self) -> Any:
        import numba

        # The numpy error model gives inf or NaN for a division by zero, and spares a test on each.
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        try:
            return numba.jit(nopython=True, cache=True, **options)(self._function)
        except RuntimeError:  # No folder can be written to, so every run has to compile.
            return numba.jit(nopython=True, **options)(self._function)

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when one kernel calls another."""
        return self._compiled._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, without the GIL, and cache the result on disk."""
    return cast(Function, _Kernel(function))
