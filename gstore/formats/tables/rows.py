"""A run of table rows on its way to becoming batches. Each row keeps its line, so that faults can name it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstore.formats.context import Fault
from gstore.vectors.base import Vector

Values: TypeAlias = pa.Array | Vector


@dataclass
class RowBatch:
    columns: list[Any]
    lines: np.ndarray | range
    faults: list[Fault] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def keep(self, mask: np.ndarray) -> None:
        """Drops the rows that `mask` does not mark."""
        rows = np.flatnonzero(mask)
        self.columns = [column.take(rows) for column in self.columns]
        self.lines = self.line_numbers()[rows]

    def line_numbers(self) -> np.ndarray:
        return np.arange(self.lines.start, self.lines.stop) if isinstance(self.lines, range) else self.lines

    def drop(self, bad: np.ndarray, cause: Callable[[int], str]) -> None:
        """Turns the rows that `bad` marks into faults. `cause` is given a row's position."""
        if bad.any():
            rows = np.flatnonzero(bad)
            lines = self.line_numbers()[rows].tolist()
            # Only the first few causes are ever shown.
            causes = [cause(row) for row in rows[:10].tolist()]
            self.faults += zip(lines, causes + [""] * (len(rows) - len(causes)), strict=True)
            self.keep(~bad)


def mask_of(flags: pa.Array) -> np.ndarray:
    """Arrow's booleans as NumPy's, with False for null."""
    if flags.null_count:
        flags = flags.fill_null(False)
    return flags.to_numpy(zero_copy_only=False)


def text_buffers(strings: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and the bytes of a string array, in place."""
    _, offsets, data = strings.buffers()
    starts = np.frombuffer(offsets, np.int32, len(strings) + 1, 4 * strings.offset)
    return starts, np.frombuffer(data or b"\0", np.uint8)


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def values_bytes(values: Values) -> int:
    """The memory of a column, with the entries of a dictionary counted as often as they are used."""
    if not isinstance(values, pa.Array):
        return values.nbytes
    kind = values.type
    if pa.types.is_dictionary(kind) and kind.value_type in (pa.string(), pa.binary(), pa.large_string()):
        lengths = pc.binary_length(values.dictionary).take(values.indices)
        return 4 * len(values) + (pc.sum(lengths).as_py() or 0)
    if pa.types.is_struct(kind):
        return sum(map(values_bytes, values.flatten()))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return 4 * len(values) + values_bytes(values.flatten())
    return values.nbytes
