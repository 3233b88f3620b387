"""A checked, frozen set of values for every parameter."""

from collections.abc import Iterator, Mapping
from typing import Any

from fusion.declarations import Value
from fusion.pipeline.registry import BUILT_IN, Registry


class Parameters(Mapping[str, Any]):
    """Every parameter by its dotted name: the defaults, but for those given.

    `registry` has the estimators that they belong to: by default those of `values`, if that is a
    `Parameters`, and otherwise the built-in ones. Raises InputError for an unknown name or a bad value.
    """

    def __init__(
        self, values: Mapping[str, object] | None = None, *, registry: Registry | None = None
    ) -> None:
        self.registry: Registry = registry or (
            values.registry if isinstance(values, Parameters) else BUILT_IN
        )
        self._values: dict[str, Value] = {
            name: each.default for name, each in self.registry.parameters.items()
        }
        for name, value in (values or {}).items():
            self._values[name] = self.registry.parameter(name).check(value)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"Parameters({self.changed()})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Parameters":
        return self

    def replace(self, changes: Mapping[str, object]) -> "Parameters":
        """A copy with these values changed."""
        return Parameters({**self.changed(), **changes}, registry=self.registry)

    def changed(self) -> dict[str, Value]:
        """The values that are not the defaults."""
        return self.differences({name: each.default for name, each in self.registry.parameters.items()})

    def differences(self, other: Mapping[str, Any]) -> dict[str, Value]:
        """Our values, where they differ from `other`'s."""
        return {name: value for name, value in self._values.items() if value != other[name]}
