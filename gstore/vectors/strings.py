"""Text and bytes: laid end to end, or as codes into a dictionary.

Text is valid UTF-8, whose bytes sort as its code points do. Text with a lone surrogate is no such thing, and
is held as an object.
"""

import bisect
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gstore.runtime.budget import Budget
from gstore.structures.byte_strings import ByteStrings, take_strings
from gstore.structures.csr import offsets_of
from gstore.structures.sorting import SortKey
from gstore.types.logical import BYTES, STRING, LogicalType
from gstore.vectors.base import Concatenate, Index, Vector, either, join_masks, row_numbers, take_mask
from gstore.vectors.buffers import arrow_array, nulls_of, numbers_of
from gstore.vectors.key_encoder import HashKeys, KeyEncoder

if TYPE_CHECKING:
    import pyarrow as pa

FEW_STRINGS = 64  # For so few, Python is quicker than a call into pyarrow.
_MOST_ARROW_BYTES = 2**31 - 1


class StringVector(Vector):
    __slots__ = ("nulls", "strings", "type")

    type: LogicalType

    def __init__(self, logical: LogicalType, strings: ByteStrings, nulls: np.ndarray | None = None) -> None:
        self.type = logical
        self.strings = strings
        self.nulls = nulls

    @staticmethod
    def of_texts(texts: Sequence[str], nulls: np.ndarray | None = None) -> "StringVector":
        """Raises UnicodeEncodeError for a lone surrogate."""
        if (joined := "".join(texts)).isascii():
            return StringVector(STRING, _laid_out(texts, joined.encode()), nulls)
        return StringVector.of_bytes(list(map(str.encode, texts)), nulls, STRING)

    @staticmethod
    def of_bytes(
        items: Sequence[bytes | memoryview], nulls: np.ndarray | None = None, logical: LogicalType = BYTES
    ) -> "StringVector":
        return StringVector(logical, _laid_out(items, b"".join(items)), nulls)

    @staticmethod
    def of_arrow(array: "pa.Array") -> "StringVector":
        """From any of Arrow's types of string or binary. The bytes are shared."""
        import pyarrow as pa

        logical = STRING if "string" in str(array.type) else BYTES
        array = array.cast(pa.large_string() if logical is STRING else pa.large_binary())
        data = np.frombuffer(array.buffers()[2] or b"", np.uint8)
        return StringVector(logical, ByteStrings.of(numbers_of(array, np.int64, 1), data), nulls_of(array))

    def __len__(self) -> int:
        return len(self.strings.offsets) - 1

    @property
    def nbytes(self) -> int:
        return 8 * len(self) + len(self.content())

    def content(self) -> np.ndarray:
        """The bytes of all rows."""
        offsets, data = self.strings
        return data[offsets.item(0) : offsets.item(-1)]

    def lengths(self) -> np.ndarray:
        """In bytes."""
        return self.strings.offsets[1:] - self.strings.offsets[:-1]

    def is_ascii(self) -> bool:
        return bool(self.content().max(initial=0) < 128)

    def take(self, rows: Index) -> "StringVector":
        (offsets, data), nulls = self.strings, take_mask(self.nulls, rows)
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(len(self))
            return StringVector(self.type, ByteStrings(offsets[start : max(start, stop) + 1], data), nulls)
        return StringVector(self.type, take_strings(self.strings, row_numbers(rows)), nulls)

    def masked(self, nulls: np.ndarray | None) -> "StringVector":
        return StringVector(self.type, self.strings, either(self.nulls, nulls))

    def blank(self, size: int) -> "StringVector":
        strings = ByteStrings.of(np.zeros(size + 1, np.int64), self.strings.data[:0].copy())
        return StringVector(self.type, strings, np.ones(size, np.bool_))

    def compacted(self) -> "StringVector":
        offsets, data = self.strings
        if 2 * len(content := self.content()) >= len(data):
            return self
        return StringVector(self.type, ByteStrings.of(offsets - offsets[0], content.copy()), self.nulls)

    def to_list(self) -> list[Any]:
        if len(self) > FEW_STRINGS:
            return self.for_compute(self.nulls).to_pylist()
        content, spans = self.strings.data.data, itertools.pairwise(self.strings.offsets.tolist())
        items: list[Any]
        if self.type is STRING:
            items = [str(content[start:stop], "utf-8") for start, stop in spans]
        else:
            items = [bytes(content[start:stop]) for start, stop in spans]
        if self.nulls is None:
            return items
        return [None if is_null else item for item, is_null in zip(items, self.nulls.tolist(), strict=True)]

    def for_compute(self, nulls: np.ndarray | None = None) -> "pa.Array":
        """The buffers as they are, as an Arrow array with 64-bit offsets and only the given nulls."""
        return arrow_array(f"large_{self.type.arrow}", len(self), nulls, self.strings)

    def to_arrow(self) -> "pa.Array":
        """Past 2 GB it is a chunked array, since Arrow's plain strings have 32-bit offsets."""
        import pyarrow as pa

        offsets, content = self.strings.offsets, self.content()
        if len(content) > _MOST_ARROW_BYTES and len(self) > 1:
            halves = [
                self.take(rows).to_arrow() for rows in (slice(len(self) // 2), slice(len(self) // 2, None))
            ]
            return pa.chunked_array([chunk for half in halves for chunk in getattr(half, "chunks", [half])])
        if len(content) > _MOST_ARROW_BYTES:
            return self.for_compute(self.nulls)
        return arrow_array(
            self.type.arrow, len(self), self.nulls, [(offsets - offsets[0]).astype(np.int32), content]
        )

    @classmethod
    def join(cls, parts: Sequence[Self], concatenate: Concatenate) -> "StringVector":
        offsets = offsets_of(np.concatenate([part.lengths() for part in parts]))
        strings = ByteStrings.of(offsets, np.concatenate([part.content() for part in parts]))
        return StringVector(parts[0].type, strings, join_masks(parts))

    def _sort_keys(self, budget: Budget) -> list[SortKey]:
        return [SortKey(self.strings)]

    def extreme_rows(self, groups: np.ndarray, count: int, greatest: bool, budget: Budget) -> np.ndarray:
        if len(self) <= FEW_STRINGS:
            return super().extreme_rows(groups, count, greatest, budget)
        from gstore.structures.byte_kernels import find_least

        find_least(*self.strings, groups, -1 if greatest else 1, best := np.full(count, -1))
        return best

    def _hash_keys(self, encoder: KeyEncoder) -> HashKeys:
        return encoder.strings(self.type, self.strings)


class Dictionary:
    """Strings that many vectors share: at least one, and none null. What is derived from them is kept by
    identity.

    Sorted entries are distinct and rising, so that codes compare as their strings do.
    """

    __slots__ = ("__weakref__", "_objects", "entries", "is_distinct", "is_sorted")

    def __init__(self, entries: StringVector, is_distinct: bool = False, is_sorted: bool = False) -> None:
        self.entries = entries
        self.is_distinct = is_distinct or is_sorted
        self.is_sorted = is_sorted
        self._objects: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def nbytes(self) -> int:
        return self.entries.nbytes

    def places_of(self, string: str | bytes) -> tuple[int, int]:
        """Where the entries that equal `string` start and stop, in a sorted dictionary."""
        sought = string.encode("utf-8", "surrogatepass") if isinstance(string, str) else string
        offsets, content = self.entries.strings.offsets.data, self.entries.strings.data.data

        def entry(place: int) -> bytes:
            return bytes(content[offsets[place] : offsets[place + 1]])

        start = bisect.bisect_left(range(len(self)), sought, key=entry)
        return start, start + (start < len(self) and entry(start) == sought)

    def objects(self, rows_wanted: int) -> np.ndarray | None:
        """The entries as Python's strings, where those are few or many rows would share them."""
        if self._objects is None and len(self) <= 4096:
            self._objects = self.entries.to_objects()
        return (
            self.entries.to_objects() if self._objects is None and len(self) < rows_wanted else self._objects
        )


class DictionaryVector(Vector):
    """`codes` are int32 places in the dictionary."""

    __slots__ = ("codes", "dictionary", "nulls", "type")

    type: LogicalType

    def __init__(self, codes: np.ndarray, dictionary: Dictionary, nulls: np.ndarray | None = None) -> None:
        self.type = dictionary.entries.type
        self.codes = codes
        self.dictionary = dictionary
        self.nulls = nulls

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def nbytes(self) -> int:
        """The dictionary is shared, and so counts for no more than the rows would take without it."""
        return self.codes.nbytes + min(self.dictionary.nbytes, 4 * self.codes.nbytes)

    def decoded(self) -> StringVector:
        return self.dictionary.entries.take(self.codes).masked(self.nulls)

    def take(self, rows: Index) -> "DictionaryVector":
        return DictionaryVector(self.codes[rows], self.dictionary, take_mask(self.nulls, rows))

    def masked(self, nulls: np.ndarray | None) -> "DictionaryVector":
        return DictionaryVector(self.codes, self.dictionary, either(self.nulls, nulls))

    def to_list(self) -> list[Any]:
        if (entries := self.dictionary.objects(len(self))) is None:
            return self.decoded().to_list()
        objects = entries.take(self.codes)
        if self.nulls is not None:
            objects[self.nulls] = None
        return objects.tolist()

    def to_arrow(self) -> "pa.Array":
        return self.decoded().to_arrow()

    @classmethod
    def join(cls, parts: Sequence[Self], concatenate: Concatenate) -> "DictionaryVector | None":
        if any(part.dictionary is not parts[0].dictionary for part in parts):
            return None
        codes = np.concatenate([part.codes for part in parts])
        return DictionaryVector(codes, parts[0].dictionary, join_masks(parts))

    def sort_keys(self, budget: Budget, descends: bool = False) -> list[SortKey]:
        if self.dictionary.is_sorted:
            ranks = self.codes
        elif len(self.dictionary) <= len(self):
            ranks = self.dictionary.entries.ranks(budget).take(self.codes)
        else:
            return self.decoded().sort_keys(budget, descends)
        return [
            SortKey(
                ranks if self.nulls is None else np.where(self.nulls, len(self.dictionary), ranks), descends
            )
        ]

    def _hash_keys(self, encoder: KeyEncoder) -> HashKeys:
        dictionary = self.dictionary
        keys = encoder.coded_strings(
            self.type, self.codes, dictionary.entries.strings, dictionary.is_distinct
        )
        return keys or encoder.strings(self.type, self.decoded().strings)


def decoded(vector: Vector) -> Vector:
    return vector.decoded() if isinstance(vector, DictionaryVector) else vector


def _laid_out(items: Sequence[str | bytes | memoryview], content: bytes) -> ByteStrings:
    offsets = np.fromiter(itertools.accumulate(map(len, items), initial=0), np.int64, len(items) + 1)
    offsets.setflags(write=False)
    return ByteStrings(offsets, np.frombuffer(content, np.uint8))
