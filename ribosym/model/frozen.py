"""Read-only containers for frozen dataclasses."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


class FrozenMap(Mapping[str, Value]):
    """A mapping that cannot be changed after validation and, unlike MappingProxyType, can be pickled and hashed."""

    def __init__(self, items: Mapping[str, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Value:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def set_fields(instance: object, **values: Any) -> None:
    """Store validated values on a frozen dataclass while it is being built."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def frozen_array(values: Any) -> np.ndarray:
    """Return a read-only float64 copy."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array
