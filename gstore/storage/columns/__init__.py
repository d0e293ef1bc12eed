"""A column of property values in a segment."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.runtime.budget import Budget
from gstore.storage import boxed_columns
from gstore.storage.encoding import stored_values, thawed_vector
from gstore.storage.segments import Segment
from gstore.vectors.base import Index, Vector
from gstore.vectors.primitive import PrimitiveVector


def boxed(vector: Vector) -> Column:
    if isinstance(vector, PrimitiveVector) and vector.type.unit is None:
        return Column(vector.values, vector.nulls)
    return Column.of(stored_values(vector))


def _unboxed(column: Column) -> Vector:
    if column.values.dtype == object:
        return thawed_vector(column.to_list())
    return PrimitiveVector.of(column.values, column.nulls)


def column_segment(
    vector: Vector, budget: Budget | None = None, more_parts: Mapping[str, np.ndarray] = {}
) -> Segment | None:
    """None where every row is null."""
    return boxed_columns.column_segment(boxed(vector), budget, more_parts)


class StoredColumn:
    """Reads a column in place. Nothing that it returns is a view of the file. Rows past its end are null."""

    def __init__(self, segment: Segment) -> None:
        self._boxed = boxed_columns.StoredColumn(segment)
        self.kind: str = self._boxed.kind
        self.size: int = self._boxed.size

    def get(self, row: int) -> Any:
        """One value, in the form in which a delta holds it."""
        return self._boxed.get(row)

    def take(self, rows: Index, bound: int | None = None) -> Vector:
        """A `bound` above all `rows` spares the search for those past the end."""
        rows = np.arange(rows.start, rows.stop) if isinstance(rows, slice) else rows
        return _unboxed(self._boxed.take(rows, 2**62 if bound is None else bound))

    def whole(self) -> Vector:
        return _unboxed(self._boxed.whole())

    def integers(self, rows: Index | None = None) -> np.ndarray:
        """Of a column of ints without nulls: the int64 values of some rows within it, or of all."""
        vector = self.whole() if rows is None else self.take(rows, 0)
        assert isinstance(vector, PrimitiveVector)
        return vector.values
