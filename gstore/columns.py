"""A column of values: the unit in which storage, procedures, operators and results exchange data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

_DTYPES: dict[type, type] = {bool: np.bool_, int: np.int64, float: np.float64}


class Column:
    """An array of bool, int64 or float64 with a mask of nulls, or of Python objects with None for null.

    `nulls` is None where nothing is masked, and always for objects. A column is never changed in place.
    """

    __slots__ = ("nulls", "values")

    def __init__(self, values: np.ndarray, nulls: np.ndarray | None = None) -> None:
        self.values = values
        self.nulls = nulls

    @staticmethod
    def of(items: Sequence[Any]) -> "Column":
        """The tightest column that gives `items` back with their types."""
        types = set(map(type, items))
        has_nulls = type(None) in types
        types.discard(type(None))
        dtype = _DTYPES.get(types.pop()) if len(types) == 1 else None
        if dtype is not None:
            try:
                if not has_nulls:
                    return Column(np.array(items, dtype))
                nulls = np.array([item is None for item in items])
                return Column(np.array([0 if item is None else item for item in items], dtype), nulls)
            except OverflowError:
                pass  # Integers past 64 bits stay exact as objects.
        return Column(np.fromiter(items, object, len(items)))

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray | slice) -> "Column":
        """The rows at the given positions, mask or slice."""
        return Column(self.values[rows], None if self.nulls is None else self.nulls[rows])

    def to_list(self) -> list[Any]:
        """Plain Python values, with None for null."""
        if self.nulls is None:
            return self.values.tolist()
        objects = self.values.astype(object)
        objects[self.nulls] = None
        return objects.tolist()


def column_of(vector: Any) -> Column:
    """A vector of storage, for the callers that still take columns."""
    if vector.type is not None and vector.type.python in _DTYPES:
        return Column(vector.values, vector.nulls if vector.has_nulls() else None)
    return Column.of(vector.to_list())
