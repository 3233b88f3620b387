"""A user's own filter, in Python or C. It runs in a process of its own, which may crash or hang.

Here is what Gyrodeck and that process share.
"""

import mmap
import sys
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
