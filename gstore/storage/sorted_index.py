"""A sorted index: the rows of a column by rising value, searched by bisection.

Values that compare with each other form a run, and the runs follow one another. Rows of equal value rise.
A value that equals nothing, such as NaN, is left out.
"""

import bisect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.columns.column import MemoryColumn, StoredColumn
from gstore.storage.columns.layout import Numbers, Values, ranges
from gstore.storage.columns.prefixes import BUCKET
from gstore.storage.columns.sorting import sort_values
from gstore.storage.columns.text import sorted_dictionary
from gstore.storage.encoding import NUMBERS, SortKey, sort_key, stored_values
from gstore.storage.string_arrays import list_of, search_strings
from gstore.structures.byte_strings import ByteStrings
from gstore.structures.cache import Cache, fits
from gstore.structures.csr import offsets_of
from gstore.structures.hash_table import StringHashTable
from gstore.types.logical import FLOAT, INTEGER, LIST, STRING
from gstore.vectors.base import Vector
from gstore.vectors.primitive import PrimitiveVector
from gstore.vectors.strings import DictionaryVector, StringVector

# A search in place takes as long as unpacking this many rows: into arrays, and into Python's objects.
_COST_IN_ARRAYS, _COST_IN_OBJECTS = 4000, 400
_COST_OF_BISECTING = 8  # For one string, in strings that are hashed in the same time.
_BYTES_IN_ARRAYS, _BYTES_IN_OBJECTS, _BYTES_IN_HASH_TABLE = 28, 100, 48
_INTERPOLATIONS = 5
_OBJECT_KINDS = ("text", "bytes", "list", "mixed")

Runs = Sequence[Sequence[int]]  # Each is a kind, a start and a stop.
Matches = tuple[np.ndarray, np.ndarray]

NO_MATCHES: Matches = (np.empty(0, np.int64), np.empty(0, np.int32))


class _Searchable(NamedTuple):
    """Where ints fill much of their range, `table` has the first place of each from `table_start` on."""

    rows: np.ndarray | None  # None while they are read in place.
    values: Any
    table: memoryview | None = None
    table_start: int = 0


class _InPlace:
    def __init__(self, value_at: Callable[[int], Any]) -> None:
        self._value_at = value_at
        self._ends: tuple[int, int] | None = None

    def __getitem__(self, place: int) -> Any:
        value = self._value_at(place)
        return value if type(value) is int or type(value) is str else _place_in_run(value)

    def around_integer(self, value: int, start: int, stop: int) -> tuple[int, int]:
        """A short range for a search in all of an index of ints, by a few steps of interpolation."""
        self._ends = self._ends or (self[start], self[stop - 1])
        (low, high), last = self._ends, stop - 1
        if not low < value <= high:
            return (start, start) if value <= low else (stop, stop)
        for _ in range(_INTERPOLATIONS):  # The value at `start` is lower, and that at `last` is not.
            if last - start == 1:
                break
            guess = min(max(start + (value - low) * (last - start) // (high - low), start + 1), last - 1)
            if (found := self[guess]) < value:
                start, low = guess, found
            else:
                last, high = guess, found
        return start + 1, last

    def around(self, value: Any, start: int, stop: int) -> tuple[int, int]:
        """A short range for a search, found among the places where front-coded strings are whole."""
        heads = range(start + -start % BUCKET, stop, BUCKET)
        below = bisect.bisect_left(heads, value, key=self.__getitem__)
        return heads[below - 1] + 1 if below else start, heads[below] if below < len(heads) else stop


def _place_in_run(value: Any) -> Any:
    return key[1] if (key := sort_key(value)) else None


class SortedIndex:
    """`ordered` reads the values in the order of the index, where the column holds them so."""

    def __init__(
        self,
        column: StoredColumn | MemoryColumn,
        rows: Numbers,
        runs: Runs,
        is_unique: bool,
        ordered: Values | None = None,
    ) -> None:
        self.is_unique = is_unique
        self.size = rows.size
        self._column = column
        self._rows = rows
        self._runs = {kind: (start, stop) for kind, start, stop in runs}
        self._ordered = ordered
        value_at = ordered.get if ordered else lambda place: column.get(rows.get(place))
        self._in_place = _Searchable(None, _InPlace(value_at))
        self._cache = Cache()
        self._spent = self._bisected = 0

    def rows(self) -> np.ndarray:
        return self._cache.fetch("rows", lambda: self._rows.span(0, self.size).astype(np.int32))

    def _values(self) -> Vector:
        return self._ordered.take(slice(0, self.size)) if self._ordered else self._column.take(self.rows(), 0)

    # One value at a time

    def equal(self, key: SortKey) -> list[int]:
        kind, value = key
        rows, values, table, table_start = self._cache["unpacked"] or self._charge()
        if table is not None and kind == NUMBERS and type(value) is int:
            if not 0 <= (place := value - table_start) < len(table) - 1:
                return []
            start, stop = table[place], table[place + 1]
        else:
            start, stop = self._runs.get(kind, (0, 0))
            near = start, stop
            if rows is None and start < stop:
                are_integers = type(value) is int and self._column.kind == "int"
                near = (values.around_integer if are_integers else values.around)(value, start, stop)
            start = bisect.bisect_left(values, value, *near)
            if start == stop or values[start] != value:
                return []
            if self.is_unique or start + 1 == stop or values[start + 1] != value:
                stop = start + 1
            else:
                stop = bisect.bisect_right(values, value, start, stop)
        if start + 1 == stop:
            return [self._rows.get(start) if rows is None else rows.item(start)]
        return self._span(rows, start, stop).tolist()

    def between(self, kind: int, low: Any, high: Any, include_low: bool, include_high: bool) -> np.ndarray:
        """The rows of one run that lie between two places in it. None leaves an end open."""
        rows, values, _, _ = self._cache["unpacked"] or self._charge()
        start, stop = self._runs.get(kind, (0, 0))
        if low is not None:
            start = (bisect.bisect_left if include_low else bisect.bisect_right)(values, low, start, stop)
        if high is not None:
            stop = (bisect.bisect_right if include_high else bisect.bisect_left)(values, high, start, stop)
        return self._span(rows, start, stop)

    def _span(self, rows: np.ndarray | None, start: int, stop: int) -> np.ndarray:
        if rows is None and (stop - start) * 64 < self.size:
            return self._rows.span(start, stop).astype(np.int32)
        return (self.rows() if rows is None else rows)[start:stop]

    def _charge(self) -> _Searchable:
        """Counts a search in place, and unpacks the index once that has cost as much."""
        has_objects = self._column.kind in _OBJECT_KINDS
        self._spent += _COST_IN_OBJECTS if has_objects else _COST_IN_ARRAYS
        if self._spent > self.size > 0:
            self._spent = 0
            if fits(self.size * (_BYTES_IN_OBJECTS if has_objects else _BYTES_IN_ARRAYS)):
                return self._unpacked()
        return self._in_place

    def _unpacked(self) -> _Searchable:
        if unpacked := self._cache["unpacked"]:
            return unpacked
        vector = self._values()
        if not isinstance(vector, PrimitiveVector):
            return self._cache.put("unpacked", _Searchable(self.rows(), _objects_of(vector)))
        values, table, low = vector.values, None, 0
        if vector.type is INTEGER and values.item(-1) - values.item(0) < 4 * self.size:
            low = values.item(0)
            table = offsets_of(np.bincount(values - low)).astype(np.int32).data
        unpacked = _Searchable(self.rows(), values.data, table, low)
        return self._cache.put("unpacked", unpacked, _BYTES_IN_ARRAYS * self.size)

    # Many values at a time

    def find(self, sought: Vector, budget: Budget | None = None) -> Matches:
        """Each pair of a place in `sought` and a row whose value equals it, rising."""
        if not self.size or sought.is_all_null():
            return NO_MATCHES
        is_typed = sought.type not in (None, LIST) and self._column.kind not in ("list", "mixed")
        self._spent += (cost := len(sought) * _COST_IN_ARRAYS) // 2
        is_worthwhile = (
            cost > self.size or self._spent > self.size or self._cache["unpacked"] or self._cache["strings"]
        )
        spans = self._spans(sought) if is_typed and is_worthwhile else None
        if spans is None:
            return find_each(self.equal, sought, budget)
        starts, stops = spans
        if sought.nulls is not None:
            stops = np.where(sought.nulls, starts, stops)
        if (counts := stops - starts).max() <= 1:
            places = counts.nonzero()[0]
            return places, self.rows().take(starts[places])
        require_matches(int(counts.sum()), budget)
        return np.arange(len(sought)).repeat(counts), self.rows().take(ranges(starts, stops)[1])

    def _spans(self, sought: Vector) -> tuple[np.ndarray, np.ndarray] | None:
        """Where the rows of each value start and stop in the index."""
        kind, nowhere = self._column.kind, np.zeros(len(sought), np.int64)
        assert sought.type is not None
        if kind != sought.type.stored and not {kind, sought.type.stored} <= {"int", "float"}:
            return nowhere, nowhere
        if isinstance(sought, PrimitiveVector):
            return self._spans_of_numbers(sought)
        if (strings := self._cache.fetch("strings", self._distinct_strings)) is None:
            return None
        codes = None
        if isinstance(sought, DictionaryVector):
            is_small = len(sought.dictionary) <= len(sought)
            codes, sought = (
                (sought.codes, sought.dictionary.entries) if is_small else (None, sought.decoded())
            )
        assert isinstance(sought, StringVector)
        places, found = self._search(strings[0], sought.strings)
        starts, stops = strings[1].take(places), strings[1].take(places + found)
        return (starts, stops) if codes is None else (starts.take(codes), stops.take(codes))

    def _search(self, strings: ByteStrings, sought: ByteStrings) -> tuple[np.ndarray, np.ndarray]:
        """By bisection, until that has cost as much as hashing all strings would."""
        self._bisected += sought.size
        size = 2 * len(strings.data) + _BYTES_IN_HASH_TABLE * strings.size
        if (table := self._cache["hashed"]) is None:
            if _COST_OF_BISECTING * self._bisected <= strings.size or not fits(size):
                return search_strings(strings, sought)
            (table := StringHashTable(Budget())).insert(strings)
            self._bisected = 0
            self._cache.put("hashed", table, size)
        places = table.find(sought)
        return np.maximum(places, 0), places >= 0

    def _distinct_strings(self) -> tuple[ByteStrings, np.ndarray] | None:
        """With the place where the rows of each start. Format 1 had text with lone surrogates."""
        vector = self._values()
        if isinstance(vector, StringVector) and self.is_unique:
            return vector.strings, np.arange(self.size + 1)
        if vector.type is None:
            return None
        if not (isinstance(vector, DictionaryVector) and vector.dictionary.is_sorted):
            vector = sorted_dictionary(vector, sort_values(vector, Budget()), Budget())
        counts = np.bincount(vector.codes, minlength=len(vector.dictionary))
        return vector.dictionary.entries.strings, offsets_of(counts)

    def _spans_of_numbers(self, sought: PrimitiveVector) -> tuple[np.ndarray, np.ndarray]:
        _, values, table, low = self._unpacked()
        values = np.asarray(values)
        numbers, is_exact = _converted(sought, values.dtype)
        if table is not None:
            is_exact &= (numbers >= low) & (numbers <= values[-1])
            places = np.where(is_exact, numbers - low, 0)
            return np.asarray(table).take(places), np.asarray(table).take(places + is_exact)
        starts, stops = np.empty((2, len(numbers)), np.int64)
        order = np.argsort(numbers)  # Searches in order stay in the processor's cache.
        starts[order], stops[order] = (
            values.searchsorted(numbers[order], side) for side in ("left", "right")
        )  # type: ignore[call-overload]
        return starts, np.where(is_exact, stops, starts)


def _converted(sought: PrimitiveVector, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in another type, and which of them that holds exactly."""
    if sought.values.dtype == dtype:
        return sought.values, np.ones(len(sought), np.bool_)
    with np.errstate(invalid="ignore"):
        numbers = sought.values.astype(dtype)
        floats = sought.values if sought.type is FLOAT else numbers
        return numbers, (numbers.astype(sought.values.dtype) == sought.values) & (floats < 2.0**63)


def _objects_of(vector: Vector) -> list[Any]:
    """The place of each value in its run. Text does without pyarrow, whose import a look-up should spare."""
    if isinstance(vector, DictionaryVector):
        return list(map(_objects_of(vector.dictionary.entries).__getitem__, vector.codes.tolist()))
    if isinstance(vector, StringVector):
        items = list_of(vector.strings)
        return list(map(bytes.decode, items)) if vector.type is STRING else items
    return list(map(_place_in_run, stored_values(vector)))


def require_matches(count: int, budget: Budget | None) -> None:
    """Many values that are sought at once may each find most of the nodes."""
    if budget is not None:
        budget.require(32 * count, "seeking these values")


def find_each(equal: Callable[[SortKey], list[int]], sought: Vector, budget: Budget | None) -> Matches:
    """What `SortedIndex.find` gives, by one search for each value."""
    places, rows = list[int](), list[int]()
    for place, key in enumerate(map(sort_key, sought.to_list())):
        if key is not None and (found := equal(key)):
            places += [place] * len(found)
            rows += found
            require_matches(len(rows), budget)
    return np.array(places, np.int64), np.array(rows, np.int32)
