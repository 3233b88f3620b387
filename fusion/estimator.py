"""What every estimator is: its declarations, a state, and a causal update."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Set
from typing import Any, ClassVar

from fusion.blocks import Block
from fusion.declarations import Measure, Parameter, Response, Signal, Tuned
from fusion.findings import Finding
from fusion.samples import Array


class Estimator(ABC):
    """A subclass keeps its state in attributes that `copy.deepcopy` can copy.

    How the rows are cut into blocks must never change the result.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    outputs: ClassVar[tuple[Signal, ...]]
    responses: ClassVar[tuple[Response, ...]] = ()
    measures: ClassVar[tuple[Measure, ...]] = ()
    tuned: ClassVar[tuple[Tuned, ...]] = ()
    borrows: ClassVar[tuple[str, ...]] = ()  # Other estimators' parameters that this one reads.
    streams: ClassVar[tuple[str, ...]] = ()  # Those that it reads beside the IMU.
    upstream: ClassVar[tuple[str, ...]] = ()  # Estimators whose outputs this one reads.

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings

    def retune(self, settings: Mapping[str, Any]) -> None:
        """Go on with other parameters. The state stays, so the output does not jump."""
        self.settings = settings

    @abstractmethod
    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        """Fill `out` with a row of `outputs` for each row of the block, NaN where an input is lacking."""

    @abstractmethod
    def lacks(self, columns: Set[str]) -> list[str]:
        """The input columns without which nothing comes out, given those that hold data."""

    def findings(self, columns: Set[str], *, whole: bool) -> list[Finding]:
        """What is assumed or paused: at present, or over the `whole` run."""
        return []


def absent(columns: Set[str], *needed: str) -> list[str]:
    return [name for name in needed if name not in columns]
