"""A patch: new values for some nodes, laid over those below it. A null removes a value."""

from collections.abc import Callable, Sequence

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.columns.column import MemoryColumn
from gstore.storage.columns.layout import size_of
from gstore.storage.columns.nulls import spread
from gstore.storage.columns.row_sets import RowSet
from gstore.storage.columns.sorting import sort_values
from gstore.storage.columns.text import sorted_dictionary
from gstore.storage.indexing import IndexedColumn
from gstore.storage.spool import join, take_spilling
from gstore.storage.string_arrays import search_strings
from gstore.structures.byte_strings import take_strings
from gstore.structures.cache import Cache
from gstore.structures.sorting import stable_order
from gstore.vectors.base import Index, Vector
from gstore.vectors.combining import concatenate, overlay
from gstore.vectors.nested import ListVector
from gstore.vectors.primitive import PrimitiveVector
from gstore.vectors.strings import Dictionary, DictionaryVector, StringVector

FEW_ROWS = 64


class Patch:
    """`values` has a row for each of `nodes`. A patch always lies over the same levels.

    One that `is_growing` is a writer's, which its next bulk write replaces.
    """

    def __init__(self, nodes: RowSet, values: IndexedColumn, is_growing: bool = False) -> None:
        self._is_growing = is_growing
        self.nodes = nodes
        self.values = values
        self.column = values.column
        self._cache = Cache()

    @staticmethod
    def of(nodes: np.ndarray, values: Vector, is_growing: bool = False) -> "Patch":
        """In memory. The nodes are distinct and rising."""
        return Patch(RowSet(nodes), IndexedColumn(MemoryColumn(values)), is_growing)

    def whole(self) -> Vector:
        return self.column.take(slice(0, self.nodes.size))

    def has_values(self) -> np.ndarray:
        """For each of the nodes, whether it gets a value."""
        mask = np.zeros(self.nodes.size, np.bool_)
        mask[self.column.filled_rows()] = True
        return mask

    def holders(self, below: np.ndarray) -> np.ndarray:
        """The rising nodes that have a value, given those that have one below."""
        if (nodes := self._cache["holders"]) is not None:
            return nodes
        nodes, changed, present = below, self.nodes.rows().astype(np.int32), self.has_values()
        places = nodes.searchsorted(changed)
        was_present = nodes.take(places, mode="clip") == changed if len(nodes) else np.zeros_like(present)
        if len(leaving := places[was_present & ~present]):
            nodes = np.delete(nodes, leaving)
        if len(joining := changed[present & ~was_present]):
            if len(nodes) and joining[0] < nodes[-1]:
                nodes = np.insert(nodes, nodes.searchsorted(joining), joining)
            else:
                nodes = np.append(nodes, joining)
        return self._cache.put("holders", nodes)

    def mask(self, below: Callable[[], np.ndarray]) -> np.ndarray:
        """Whether each node has a value, up to the last that any level names."""
        if (mask := self._cache["mask"]) is None:
            mask = padded(below(), self.nodes.last + 1)
            mask[self.nodes.rows()] = self.has_values()
            self._cache.put("mask", mask)
        return mask

    def without(self, nodes: RowSet) -> tuple[np.ndarray, Vector]:
        """Its other nodes, and their values."""
        own = self.nodes.rows()
        if nodes.first > self.nodes.last or not len(hidden := nodes.among(own)[0]):
            return own, self.whole()
        kept = np.delete(np.arange(len(own)), hidden)
        return own[kept], self.column.take(kept)

    def applied(self, below: Vector, nodes: Index) -> Vector:
        """The values of `nodes`, given those below. Many rows of coded text all get one dictionary."""
        hits, places = self.nodes.locate(nodes)
        size = size_of(nodes)
        if (
            size > FEW_ROWS
            and (not self._is_growing or 16 * self.nodes.size <= size)
            and (coded := _coded_part(below))
        ):
            recoded = self._recoded(coded.dictionary, isinstance(below, ListVector))
            if recoded is not None:
                values, dictionary, new_codes = recoded
                if new_codes is not None:
                    below = _with_codes(
                        below, DictionaryVector(new_codes.take(coded.codes), dictionary, coded.nulls)
                    )
                return replaced(below, hits, values.take(places))
        return replaced(below, hits, self.column.take(places)) if len(hits) else below

    def _recoded(
        self, dictionary: Dictionary, in_lists: bool
    ) -> tuple[Vector, Dictionary, np.ndarray | None] | None:
        """The values over a dictionary that has the given entries too, and their new codes if they moved."""
        if (known := self._cache["recoded"]) is not None and known[0] is dictionary:
            return known[1]
        if not len(self.column.filled_rows()) or not dictionary.is_sorted:
            return None
        values, recoded = self.whole(), None
        texts = values.items if isinstance(values, ListVector) and in_lists else values
        if (
            texts.type is dictionary.entries.type
            and in_lists == isinstance(values, ListVector)
            and len(texts)
        ):
            coded, new_codes = _coded_beside(texts, dictionary)
            recoded = _with_codes(values, coded), coded.dictionary, new_codes
        size = 0 if recoded is None else recoded[0].nbytes + 2 * dictionary.nbytes
        if known is not None:
            self._cache.discard("recoded")
        known = self._cache.share("recoded", (dictionary, recoded), size)
        return known[1] if known[0] is dictionary else recoded


def padded(mask: np.ndarray, size: int) -> np.ndarray:
    """A copy of at least `size` entries."""
    return np.append(mask, np.zeros(max(size - len(mask), 0), np.bool_))


def _coded_part(vector: Vector) -> DictionaryVector | None:
    texts = vector.items if isinstance(vector, ListVector) else vector
    return texts if isinstance(texts, DictionaryVector) else None


def _with_codes(vector: Vector, coded: DictionaryVector) -> Vector:
    return (
        ListVector(vector.starts, vector.stops, coded, vector.nulls)
        if isinstance(vector, ListVector)
        else coded
    )


def _coded_beside(texts: Vector, dictionary: Dictionary) -> tuple[DictionaryVector, np.ndarray | None]:
    """`texts` over the sorted union of them and a dictionary, and new codes for that if it had to grow."""
    if not (
        isinstance(texts, DictionaryVector)
        and texts.dictionary.is_sorted
        and len(texts.dictionary) <= len(texts)
    ):
        present = np.flatnonzero(~texts.null_mask())
        if not len(present):
            return DictionaryVector(np.zeros(len(texts), np.int32), dictionary, texts.null_mask()), None
        filled = texts if len(present) == len(texts) else texts.take(present)
        texts = spread(
            sorted_dictionary(filled, sort_values(filled, Budget()), Budget()), present, len(texts)
        )
    assert isinstance(texts, DictionaryVector)
    own = texts.dictionary.entries
    places, found = search_strings(dictionary.entries.strings, own.strings)
    if found.all():
        return DictionaryVector(places.astype(np.int32).take(texts.codes), dictionary, texts.nulls), None
    new = np.flatnonzero(~found)
    own_codes = (places + np.cumsum(~found) - ~found).astype(np.int32)
    old_codes = np.delete(np.arange(len(dictionary) + len(new), dtype=np.int32), own_codes[new])
    added = StringVector(own.type, take_strings(own.strings, new))
    entries = _inserted(dictionary.entries, places[new], added)
    return DictionaryVector(
        own_codes.take(texts.codes), Dictionary(entries, is_sorted=True), texts.nulls
    ), old_codes


def _inserted(strings: StringVector, places: np.ndarray, added: StringVector) -> StringVector:
    """As `np.insert`."""
    if len(added) <= FEW_ROWS:
        return _spliced(strings, places.tolist(), added, skipped=0)
    picks = np.insert(np.arange(len(strings)), places, np.arange(len(added)) + len(strings))
    return StringVector(
        strings.type, take_strings(StringVector.join([strings, added], concatenate).strings, picks)
    )


def _spliced(strings: StringVector, places: list[int], added: StringVector, skipped: int) -> StringVector:
    """Copies the stretches between a few places, which is much quicker than taking each row."""
    parts, start = [], 0
    for row, place in enumerate(places):
        parts += [strings.take(slice(start, place)), added.take(slice(row, row + 1))]
        start = place + skipped
    return StringVector.join([*parts, strings.take(slice(start, None))], concatenate)


def replaced(vector: Vector, rows: np.ndarray, values: Vector) -> Vector:
    """As `overlay` for distinct rising rows, and quicker."""
    if len(rows) in (0, len(vector)):
        return values if len(rows) else vector
    if vector.type is not None and vector.is_all_null():
        return spread(values, rows, len(vector))

    def assigned(array: np.ndarray, new: np.ndarray | bool) -> np.ndarray:
        array = array.copy()
        array[rows] = new
        return array

    if values.is_all_null():
        return vector.masked(assigned(np.zeros(len(vector), np.bool_), True))
    if type(vector) is not type(values) or vector.type is not values.type:
        return overlay(vector, rows, values)
    nulls = None if vector.nulls is values.nulls is None else assigned(vector.null_mask(), values.null_mask())
    if type(vector) is PrimitiveVector and isinstance(values, PrimitiveVector):
        return PrimitiveVector(vector.type, assigned(vector.values, values.values), nulls)
    if (
        isinstance(vector, DictionaryVector)
        and isinstance(values, DictionaryVector)
        and vector.dictionary is values.dictionary
    ):
        return DictionaryVector(assigned(vector.codes, values.codes), vector.dictionary, nulls)
    if (
        isinstance(vector, StringVector)
        and isinstance(values, StringVector)
        and len(rows) * 256 < len(vector)
    ):
        return _spliced(vector, rows.tolist(), values, skipped=1)
    return overlay(vector, rows, values)


def latest(parts: Sequence[tuple[np.ndarray, Vector]], budget: Budget) -> tuple[np.ndarray, Vector]:
    """The distinct nodes of all parts, rising, and the last value of each."""
    nodes = np.concatenate([nodes for nodes, _ in parts], dtype=np.int32)
    values = join([values for _, values in parts], budget)
    if (nodes[1:] > nodes[:-1]).all():
        return nodes, values
    # NumPy's stable sort merges runs that are in order already.
    has_few_runs = np.count_nonzero(nodes[1:] < nodes[:-1]) < 1 << 12
    order = np.argsort(nodes, kind="stable") if has_few_runs else stable_order(nodes, budget)
    nodes = nodes[order]
    is_last = np.append(nodes[1:] != nodes[:-1], True)
    return nodes[is_last], take_spilling(values, order[is_last], budget)
