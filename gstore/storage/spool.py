"""Arrays and vectors kept for later passes: in memory while that is cheap, and after that on disk."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import spans
from gstore.structures.byte_strings import ByteStrings
from gstore.vectors.base import Vector
from gstore.vectors.combining import concatenate
from gstore.vectors.nested import ListVector
from gstore.vectors.primitive import PrimitiveVector, ZonedVector
from gstore.vectors.strings import Dictionary, DictionaryVector, StringVector, decoded

_SHARE_OF_MEMORY = 8


class Spool:
    """Copies arrays into slabs that are large enough to spill. A slab goes when its last array does."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._allowance = self._slab_size = budget.memory // _SHARE_OF_MEMORY
        self._slab = np.empty(0, np.uint8)
        self._object_bytes = 0

    def keep(self, array: np.ndarray) -> np.ndarray:
        if array.nbytes <= self._allowance:
            self._allowance -= array.nbytes
            return array
        if array.nbytes > len(self._slab):
            self._slab = spill.zeros(max(self._slab_size, array.nbytes, 1 << 21), np.uint8, self._budget)
        kept = self._slab[: array.nbytes].view(array.dtype)
        kept[:] = array
        self._slab = self._slab[array.nbytes + -array.nbytes % 8 :]
        return kept

    def keep_columns(self, columns: dict[str, Vector]) -> dict[str, Vector]:
        return {name: self.keep_vector(vector) for name, vector in columns.items()}

    def keep_vector(self, vector: Vector) -> Vector:
        """Values of mixed types are Python objects, which cannot spill."""
        if vector.type is None:
            self._object_bytes += 8 * len(vector)
            self._budget.require(4 * self._object_bytes, "sorting properties of mixed types")
            return vector
        nulls = self.keep(vector.null_mask()) if vector.has_nulls() else None
        if isinstance(vector, ZonedVector):
            return ZonedVector(self.keep(vector.values), self.keep(vector.offsets), nulls)
        if isinstance(vector, PrimitiveVector):
            return PrimitiveVector(vector.type, self.keep(vector.values), nulls)
        if isinstance(vector, DictionaryVector):
            return DictionaryVector(self.keep(vector.codes), vector.dictionary, nulls)
        if isinstance(vector, ListVector):
            offsets, items = vector.flattened()
            offsets = self.keep(offsets)
            return ListVector(offsets[:-1], offsets[1:], self.keep_vector(items), nulls)
        assert isinstance(vector, StringVector)
        offsets = self.keep(vector.strings.offsets - vector.strings.offsets[0])
        return StringVector(vector.type, ByteStrings.of(offsets, self.keep(vector.content())), nulls)


def join_arrays(arrays: Sequence[np.ndarray], budget: Budget) -> np.ndarray:
    """As `np.concatenate`, but a large result lies on disk."""
    return _joined(list(map(len, arrays)), arrays.__getitem__, arrays[0].dtype, budget)


def join(vectors: Sequence[Vector], budget: Budget) -> Vector:
    """As `concatenate`, but a large result of one type lies on disk, and text keeps its codes."""
    parts = [part for part in vectors if len(part)]
    is_blank = [part.is_all_null() for part in parts]
    filled = [part for part, blank in zip(parts, is_blank, strict=True) if not blank]
    kinds = {(part.type, isinstance(part, ZonedVector)) for part in filled}
    if len(parts) <= 1 or len(kinds) != 1 or filled[0].type is None:
        return concatenate(parts)
    parts = [filled[0].blank(len(p)) if blank else p for p, blank in zip(parts, is_blank, strict=True)]
    nulls = None
    if any(part.has_nulls() for part in parts):
        nulls = _joined(list(map(len, parts)), lambda at: parts[at].null_mask(), np.dtype(np.bool_), budget)
    if numbers := [part for part in parts if isinstance(part, PrimitiveVector)]:
        values = join_arrays([part.values for part in numbers], budget)
        if zoned := [part.offsets for part in numbers if isinstance(part, ZonedVector)]:
            return ZonedVector(values, join_arrays(zoned, budget), nulls)
        return PrimitiveVector(numbers[0].type, values, nulls)
    if lists := [part for part in parts if isinstance(part, ListVector)]:
        offsets = _joined_offsets(lists, budget)
        items = join([part.flattened()[1] for part in lists], budget)
        return ListVector(offsets[:-1], offsets[1:], items, nulls)
    if len(coded := [part for part in parts if isinstance(part, DictionaryVector)]) == len(parts):
        return _join_codes(coded, nulls, budget)
    spool = Spool(budget)
    texts = [spool.keep_vector(decoded(p)) if isinstance(p, DictionaryVector) else p for p in parts]
    strings = [part for part in texts if isinstance(part, StringVector)]
    content = join_arrays([part.content() for part in strings], budget)
    return StringVector(strings[0].type, ByteStrings.of(_joined_offsets(strings, budget), content), nulls)


def own_copy(vector: Vector, budget: Budget) -> Vector:
    """Numbers may share their buffer with an array of the user's, who is free to change that later."""
    if type(vector) is PrimitiveVector:
        return PrimitiveVector(vector.type, join_arrays([vector.values], budget), vector.nulls)
    if isinstance(vector, ListVector):
        return ListVector(vector.starts, vector.stops, own_copy(vector.items, budget), vector.nulls)
    return vector


def take_spilling(vector: Vector, rows: np.ndarray, budget: Budget) -> Vector:
    """As `vector.take(rows)`, but a large result lies on disk."""
    size = vector.nbytes * len(rows) // max(len(vector), 1)
    if size <= budget.memory // _SHARE_OF_MEMORY or vector.type is None:
        return vector.take(rows)
    step = max(len(rows) * (budget.memory // (4 * _SHARE_OF_MEMORY)) // size, 16)
    return join_pieces((vector.take(rows[slice(*span)]) for span in spans(len(rows), step)), budget)


def flatten_spilling(lists: ListVector, budget: Budget) -> tuple[np.ndarray, Vector]:
    """As `lists.flattened()`, but many items lie on disk."""
    if lists.nbytes > budget.memory // _SHARE_OF_MEMORY and not np.array_equal(
        lists.starts[1:], lists.stops[:-1]
    ):
        return _joined_offsets([lists], budget), join_pieces(
            (items for _, items in lists.pieces(1 << 16)), budget
        )
    return lists.flattened()


def join_pieces(pieces: Iterable[Vector], budget: Budget) -> Vector:
    """Each piece is put away before the next is made."""
    spool, kept = Spool(budget), []
    for piece in pieces:
        budget.check()
        kept.append(spool.keep_vector(piece))
    return join(kept, budget)


def _joined(
    sizes: list[int], part_at: Callable[[int], np.ndarray], dtype: np.dtype, budget: Budget
) -> np.ndarray:
    """Each part is made only when its turn comes."""
    whole, start = spill.zeros(sum(sizes), dtype, budget), 0
    for place, size in enumerate(sizes):
        whole[start : start + size] = part_at(place)
        start += size
    return whole


def _joined_offsets(parts: Sequence[StringVector | ListVector], budget: Budget) -> np.ndarray:
    sizes, zero = [1, *map(len, parts)], np.zeros(1, np.int64)
    lengths = _joined(sizes, lambda at: parts[at - 1].lengths() if at else zero, zero.dtype, budget)
    return np.cumsum(lengths, out=lengths)


def _join_codes(parts: list[DictionaryVector], nulls: np.ndarray | None, budget: Budget) -> DictionaryVector:
    """The dictionaries are laid end to end, so an entry may come several times."""
    firsts, size = dict[Dictionary, int](), 0
    for part in parts:
        if part.dictionary not in firsts:
            firsts[part.dictionary], size = size, size + len(part.dictionary)
    entries = join([dictionary.entries for dictionary in firsts], budget)
    assert isinstance(entries, StringVector)

    def shifted(place: int) -> np.ndarray:
        return parts[place].codes + firsts[parts[place].dictionary]

    codes = _joined(list(map(len, parts)), shifted, np.dtype(np.int32), budget)
    return DictionaryVector(codes, Dictionary(entries) if len(firsts) > 1 else parts[0].dictionary, nulls)
