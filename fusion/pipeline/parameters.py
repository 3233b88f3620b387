"""A checked, frozen set of values for every parameter."""

from collections.abc import Iterator, Mapping
from typing import Any

from fusion.declarations import Value
from fusion.errors import InputError
from fusion.pipeline.registry import BUILT_IN, Registry


class Parameters(Mapping[str, Any]):
    """Every parameter by its dotted name: the defaults, but for those given.

    `registry` has the estimators that they belong to: by default those of `values`, if that is a
    `Parameters`, and otherwise the built-in ones. Raises InputError for an unknown name or a bad value.
    `spare` values belong to users' filters that are not loaded, and are only kept.
    """

    def __init__(
        self,
        values: Mapping[str, object] | None = None,
        *,
        registry: Registry | None = None,
        spare: Mapping[str, Any] | None = None,
    ) -> None:
        self.spare: dict[str, Value] = dict(getattr(values, "spare", {}) if spare is None else spare)
        self.registry: Registry = registry or (
            values.registry if isinstance(values, Parameters) else BUILT_IN
        )
        self._values: dict[str, Value] = {
            name: each.default for name, each in self.registry.parameters.items()
        }
        for name, value in (values or {}).items():
            self._values[name] = self.registry.parameter(name).check(value)

    @classmethod
    def stored(cls, values: Mapping[str, object], registry: Registry = BUILT_IN) -> "Parameters":
        """From a profile or a recording, which may have been made with other filters."""
        spare = {name: value for name, value in values.items() if registry.is_spare(name, value)}
        return cls(
            {name: values[name] for name in values if name not in spare}, registry=registry, spare=spare
        )

    def under(self, registry: Registry) -> tuple["Parameters", list[str]]:
        """For other filters, and a sentence for each value that one of them refuses."""
        values, refusals = self.spare | self.changed(), []
        for name in values.keys() & registry.parameters.keys():
            try:
                registry.parameters[name].check(values[name])
            except InputError as error:
                del values[name]
                refusals.append(f"{error} It goes back to its initial value.")
        return Parameters.stored(values, registry), refusals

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
        return Parameters({**self.changed(), **changes}, registry=self.registry, spare=self.spare)

    def changed(self) -> dict[str, Value]:
        """The values that are not the defaults."""
        return self.differences({name: each.default for name, each in self.registry.parameters.items()})

    def differences(self, other: Mapping[str, Any]) -> dict[str, Value]:
        """Our values, where they differ from `other`'s."""
        return {name: value for name, value in self._values.items() if value != other.get(name, value)}
