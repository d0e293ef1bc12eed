"""Text and bytes: one string for each row, or codes into a sorted dictionary where they repeat."""

import math

import numpy as np

from gstore.errors import LimitError
from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import spans
from gstore.storage.columns.caching import CHUNK, CachedNumbers, CachedStrings
from gstore.storage.columns.integers import encode_plainly
from gstore.storage.columns.layout import Layout, Numbers, Values, encoding, size_of
from gstore.storage.columns.prefixes import FrontCoded, split_prefixes
from gstore.storage.columns.primitive import STORED_TYPES
from gstore.storage.columns.sorting import FEW_STRINGS, sort_values
from gstore.storage.columns.strings import Deflated, Plain, deflate
from gstore.storage.columns.tokens import encode_tokens
from gstore.storage.spool import take_spilling
from gstore.storage.string_arrays import list_of
from gstore.structures.byte_strings import ByteStrings, copy_strings
from gstore.structures.cache import Cache, fits
from gstore.structures.hash_table import StringHashTable
from gstore.structures.sorting import SortedRows, rising_distinct
from gstore.types.logical import STRING
from gstore.vectors.base import Index, Vector
from gstore.vectors.strings import Dictionary, DictionaryVector, StringVector

_FEWEST_DEFLATED, _MOST_DEFLATED = 128, 1 << 18  # Bytes. The most are inflated in about a millisecond.
_MOST_DISTINCT = 0.75  # The share of the rows up to which a dictionary pays.
_PIECE = 1 << 16
_ENTRIES_PER_ROW = 64  # A read decodes the dictionary if that has no more for each of its rows.


def with_best_form(vector: StringVector | DictionaryVector, budget: Budget) -> Vector:
    """Over a sorted dictionary of just its own values if they repeat, and else with no dictionary."""
    if isinstance(vector, StringVector):
        return _numbered(vector, budget) or vector
    return _over_own_dictionary(vector, budget)


def _over_own_dictionary(vector: DictionaryVector, budget: Budget) -> DictionaryVector:
    is_used = np.zeros(len(vector.dictionary), np.bool_)
    for start, stop in spans(len(vector), _PIECE):
        is_used[vector.codes[start:stop]] = True
    used, entries = np.flatnonzero(is_used), vector.dictionary.entries
    if len(used) < len(entries):
        entries = take_spilling(entries, used, budget)  # type: ignore[assignment]
    elif vector.dictionary.is_sorted:
        return vector
    ranks = np.arange(len(used))
    if not vector.dictionary.is_sorted:
        coded = sorted_dictionary(entries, sort_values(entries, budget), budget)
        ranks, entries = coded.codes, coded.dictionary.entries
    codes = np.zeros(len(is_used), np.int32)
    codes[used] = ranks
    return DictionaryVector(
        spill.elementwise(codes.take, vector.codes, budget=budget), Dictionary(entries, is_sorted=True)
    )


def sorted_dictionary(vector: Vector, order: SortedRows, budget: Budget) -> DictionaryVector:
    """For text whose `order` is known."""
    firsts = order.order[~order.ties]
    if isinstance(vector, DictionaryVector):
        entries = take_spilling(vector.dictionary.entries, vector.codes[firsts], budget)
    else:
        entries = take_spilling(vector, firsts, budget)
    assert isinstance(entries, StringVector)
    return DictionaryVector(order.ranks().astype(np.int32), Dictionary(entries, is_sorted=True))


def _numbered(vector: StringVector, budget: Budget) -> Vector | None:
    most = _MOST_DISTINCT * len(vector)
    if len(vector) <= FEW_STRINGS:
        order = sort_values(vector, budget)
        return sorted_dictionary(vector, order, budget) if np.count_nonzero(~order.ties) <= most else None
    if not _may_repeat(vector.strings):
        return None
    table, codes = StringHashTable(budget), spill.zeros(len(vector), np.int32, budget)
    for start, stop in spans(len(vector), _PIECE):
        budget.check()
        try:
            codes[start:stop] = table.insert(vector.take(slice(start, stop)).strings)[0]
        except LimitError:  # The dictionary would not fit in memory.
            return None
        if table.count > most:
            return None
    return _over_own_dictionary(
        DictionaryVector(codes, Dictionary(StringVector(vector.type, table.keys()))), budget
    )


def _may_repeat(strings: ByteStrings) -> bool:
    """Were every value to come twice, some 128 would do so in a sample of this size."""
    rows = rising_distinct(np.random.default_rng(0).integers(0, strings.size, 16 * math.isqrt(strings.size)))
    starts = strings.offsets[rows]
    sample = copy_strings(strings.data, starts, np.minimum(strings.offsets[rows + 1], starts + 256))
    return len(rows) - len(set(list_of(sample))) >= 24


def encode_text(vector: StringVector | DictionaryVector, budget: Budget) -> Layout:
    """A dictionary is a sorted one."""
    if isinstance(vector, StringVector):
        return Layout(Texts, vector.type.stored, encode_strings(vector.strings, budget))
    entries = encode_strings(vector.dictionary.entries.strings, budget, are_sorted=True)
    return Layout(CodedTexts, vector.type.stored, encode_plainly(vector.codes, budget), entries)


def encode_strings(strings: ByteStrings, budget: Budget, are_sorted: bool = False) -> Layout:
    starts = np.append(strings.offsets[:-1:CHUNK], strings.offsets[-1]) - strings.offsets[0]
    layout = None
    if starts[-1] >= _FEWEST_DEFLATED and starts[-1] + strings.size <= _MOST_DEFLATED:
        layout = Layout(Deflated, strings.size, deflate(strings))
    elif are_sorted and starts[-1] >= _FEWEST_DEFLATED:
        shared, suffixes = split_prefixes(strings, budget)
        if 8 * len(suffixes.data) < 7 * starts[-1]:
            layout = Layout(FrontCoded, encode_plainly(shared, budget), _encode_each(suffixes, budget))
    return Layout(CachedStrings, layout or _encode_each(strings, budget), encode_plainly(starts, budget))


def _encode_each(strings: ByteStrings, budget: Budget) -> Layout:
    first, last = strings.offsets.item(0), strings.offsets.item(-1)
    if last - first > _MOST_DEFLATED // 4 and (layout := encode_tokens(strings, budget)):
        return layout
    offsets = strings.offsets - first if first else strings.offsets
    return Layout(Plain, encode_plainly(offsets, budget), strings.data[first:last])


@encoding("text")
class Texts(Values):
    def __init__(self, kind: str, strings: CachedStrings) -> None:
        self.type = STORED_TYPES[kind]
        self.strings = strings

    def get(self, row: int) -> str | bytes:
        string = self.strings.get(row)
        return string.decode() if self.type is STRING else string

    def take(self, rows: Index) -> StringVector:
        return StringVector(self.type, self.strings.take(rows))

    def decoded(self) -> StringVector | None:
        return None if (strings := self.strings.decoded()) is None else StringVector(self.type, strings)


@encoding("dictionary")
class CodedTexts(Values):
    """A few rows of a large dictionary that is not decoded yet come without it."""

    def __init__(self, kind: str, codes: Numbers, entries: CachedStrings) -> None:
        self.codes = CachedNumbers(codes, np.int32)
        self.entries = Texts(kind, entries)
        self._cache = Cache()

    def get(self, row: int) -> str | bytes:
        return self.entries.get(self.codes.get(row))

    def take(self, rows: Index) -> Vector:
        codes, dictionary = self.codes.take(rows), self._dictionary(size_of(rows))
        return self.entries.take(codes) if dictionary is None else DictionaryVector(codes, dictionary)

    def decoded(self) -> Vector | None:
        codes = self.codes.decoded()
        return (
            None
            if codes is None or (found := self._dictionary(0)) is None
            else DictionaryVector(codes, found)
        )

    def _dictionary(self, rows: int) -> Dictionary | None:
        """One object for all readers, for as long as it stays in the cache."""
        if (dictionary := self._cache["dictionary"]) is not None:
            return dictionary
        strings = self.entries.strings
        if (entries := strings.decoded()) is None:
            is_due = strings.size <= _ENTRIES_PER_ROW * rows or strings.nbytes <= _MOST_DEFLATED
            if not (is_due and fits(strings.nbytes)):
                return None
            entries = strings.whole()
        return self._cache.share(
            "dictionary", Dictionary(StringVector(self.entries.type, entries), is_sorted=True)
        )
