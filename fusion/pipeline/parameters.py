"""A checked, frozen set of values for every parameter."""

from collections.abc import Iterator, Mapping
from typing import Any

from fusion.declarations import Value
from fusion.errors import InputError, did_you_mean
from fusion.pipeline.registry import PARAMETERS


class Parameters(Mapping[str, Any]):
    """Every parameter by its dotted name: the defaults, but for those given.

    Raises InputError for an unknown name or a value out of range.
    """

    def __init__(self, values: Mapping[str, object] | None = None) -> None:
        self._values: dict[str, Value] = {name: parameter.default for name, parameter in PARAMETERS.items()}
        for name, value in (values or {}).items():
            if name not in PARAMETERS:
                hint = did_you_mean(str(name), PARAMETERS) or " `gyrodeck parameters` lists them."
                raise InputError(f"There is no parameter {name!r}.{hint}")
            self._values[name] = PARAMETERS[name].check(value)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"Parameters({self.differences(Parameters())})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Parameters":
        return self

    def replace(self, changes: Mapping[str, object]) -> "Parameters":
        """A copy with these values changed."""
        return Parameters({**self.differences(_DEFAULTS), **changes})

    def differences(self, other: Mapping[str, Any]) -> dict[str, Value]:
        """Our values, where they differ from `other`'s."""
        return {name: value for name, value in self._values.items() if value != other[name]}


_DEFAULTS = Parameters()
