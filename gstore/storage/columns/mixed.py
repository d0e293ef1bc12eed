"""Values that no one kind of vector holds: codes into a table of the distinct ones, each in msgpack."""

from typing import Any

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.columns.caching import CachedNumbers
from gstore.storage.columns.integers import encode_plainly
from gstore.storage.columns.layout import Layout, Numbers, Strings, Values, encoding
from gstore.storage.columns.sorting import sort_values
from gstore.storage.columns.text import encode_strings, sorted_dictionary
from gstore.storage.encoding import packer, thawed_vector, unpack
from gstore.storage.string_arrays import list_of, strings_of
from gstore.structures.cache import Cache, fits
from gstore.vectors.base import Index, Vector
from gstore.vectors.strings import StringVector

_BYTES_PER_OBJECT = 100


def encode_mixed(values: list[Any], budget: Budget) -> Layout:
    """1, 1.0 and true are three values."""
    numbers: dict[bytes, int] = {}
    codes = [numbers.setdefault(entry, len(numbers)) for entry in map(packer().pack, values)]
    entries = encode_strings(strings_of(list(numbers)), budget)
    return Layout(Mixed, encode_plainly(np.array(codes, np.int64), budget), entries)


@encoding("mixed")
class Mixed(Values):
    """The table is unpacked once as many entries have been read as it has."""

    def __init__(self, codes: Numbers, entries: Strings) -> None:
        self._codes = CachedNumbers(codes)
        self._entries = entries
        self._cache = Cache()
        self._spent = 0

    def get(self, row: int) -> Any:
        code, objects = self._codes.get(row), self._objects(1)
        return unpack(self._entries.get(code)) if objects is None else objects[code]

    def take(self, rows: Index) -> Vector:
        codes = self._codes.take(rows)
        if (objects := self._objects(len(codes))) is None:
            return thawed_vector(list(map(unpack, list_of(self._entries.take(codes)))))
        if (typed := self._cache["typed"]) is not None:
            return typed.take(codes)
        return thawed_vector(objects.take(codes).tolist())

    def _objects(self, reads: int) -> np.ndarray | None:
        if (objects := self._cache["objects"]) is not None:
            return objects
        size = self._entries.size
        self._spent += 4 * reads
        if self._spent <= size or not fits(_BYTES_PER_OBJECT * size):
            return None
        self._spent, values = 0, list(map(unpack, list_of(self._entries.take(np.arange(size)))))
        # Format 1 stored text, lists and more in this way too.
        if len(set(map(type, values))) == 1 and (typed := thawed_vector(values)).type is not None:
            if isinstance(typed, StringVector):
                typed = sorted_dictionary(typed, sort_values(typed, Budget()), Budget())
            self._cache.share("typed", typed)
        return self._cache.put("objects", np.fromiter(values, object, size))
