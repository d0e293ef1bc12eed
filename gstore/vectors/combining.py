"""Putting vectors together. Parts may be of any kinds, and every value keeps its type."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from gstore.structures.csr import offsets_of
from gstore.vectors.base import Index, Vector, either, join_masks
from gstore.vectors.nested import ListVector, owners_of
from gstore.vectors.objects import ObjectVector, vector_of
from gstore.vectors.primitive import PrimitiveVector, null_vector
from gstore.vectors.strings import Dictionary, DictionaryVector, StringVector, decoded

_BYTES_WORTH_SHARING = 1 << 24  # Strings that rows repeat are copied for each, up to this many bytes.


def concatenate(parts: Sequence[Vector]) -> Vector:
    """One part alone is returned as it is."""
    parts = [part for part in parts if len(part)]
    if len(parts) <= 1:
        return parts[0] if parts else null_vector(0)
    if (joined := _join_alike(parts)) is not None:
        return joined
    typed = [vector_of(part.to_list()) if isinstance(part, ObjectVector) else part for part in parts]
    if not (filled := [part for part in typed if not part.is_all_null()]):
        return null_vector(sum(map(len, parts)))
    typed = [filled[0].blank(len(part)) if part.is_all_null() else part for part in typed]
    if (joined := _join_alike(typed)) is None and len({part.type for part in typed}) == 1:
        joined = _join_dictionaries(typed) or _join_alike(list(map(decoded, typed)))
    return joined or ObjectVector.of(list(itertools.chain.from_iterable(part.to_list() for part in parts)))


def _join_alike(parts: Sequence[Vector]) -> Vector | None:
    kind, logical = type(parts[0]), parts[0].type
    if all(type(part) is kind and part.type is logical for part in parts):
        return kind.join(parts, concatenate)
    return None


def _join_dictionaries(parts: Sequence[Vector]) -> Vector | None:
    """With all their dictionaries as one, where decoding would copy long strings many times over."""
    coded = [part for part in parts if isinstance(part, DictionaryVector)]
    if not any(_repeats_much(part.dictionary.entries, part.codes) for part in coded):
        return None
    coded = [each for each in map(as_dictionary, parts) if isinstance(each, DictionaryVector)]
    dictionaries = list(dict.fromkeys(part.dictionary for part in coded))
    shifts = dict(zip(dictionaries, itertools.accumulate(map(len, dictionaries), initial=0), strict=False))
    entries = StringVector.join([each.entries for each in dictionaries], concatenate)
    codes = np.concatenate([part.codes + shifts[part.dictionary] for part in coded])
    return DictionaryVector(codes, Dictionary(entries), join_masks(coded))


def _repeats_much(strings: StringVector, rows: np.ndarray) -> bool:
    own = len(strings.content())
    if own * len(rows) <= _BYTES_WORTH_SHARING:
        return False
    offsets = strings.strings.offsets
    return int((offsets[1:].take(rows) - offsets.take(rows)).sum()) > max(4 * own, _BYTES_WORTH_SHARING)


def take_sharing(vector: Vector, rows: Index) -> Vector:
    """`take` by numbers or a slice, where a row may be taken very often.

    A long string is then not copied for each.
    """
    if isinstance(vector, StringVector) and not isinstance(rows, slice) and _repeats_much(vector, rows):
        vector = as_dictionary(vector)
    return vector.take(rows)


def repeated(value: object, size: int) -> Vector:
    vector = vector_of([value])
    return vector if size == 1 else as_dictionary(vector).take(np.zeros(size, np.intp))


def as_dictionary(vector: Vector) -> Vector:
    """The same values, in a form from which many rows can be taken without copying any string."""
    if not isinstance(vector, StringVector) or not len(vector):
        return vector
    dictionary = Dictionary(StringVector(vector.type, vector.strings), is_sorted=len(vector) == 1)
    return DictionaryVector(np.arange(len(vector), dtype=np.int32), dictionary, vector.nulls)


def appended(parts: Sequence[ListVector]) -> ListVector:
    """For each row, the items of its list in every part, one list after another."""
    if len(parts) == 1:
        return parts[0]
    offsets = offsets_of(np.sum([part.lengths() for part in parts], axis=0))
    pieces, filled = [], offsets[:-1]
    for part in parts:
        own_offsets, items = part.flattened()
        pieces.append((np.arange(len(items)) + (filled - own_offsets[:-1])[owners_of(own_offsets)], items))
        filled = filled + part.lengths()
    nulls = functools.reduce(either, [part.nulls for part in parts])
    return ListVector.of_offsets(offsets, scatter(pieces, offsets.item(-1)), nulls)


def scatter(parts: Sequence[tuple[np.ndarray, Vector]], size: int) -> Vector:
    """Each part's values in that part's rows, which no other part has, and null in the rest."""
    places, filled = np.full(size, -1), 0
    for rows, _ in parts:
        places[rows] = np.arange(filled, filled := filled + len(rows))
    if not filled:
        return null_vector(size)
    joined = concatenate([vector for _, vector in parts])
    return joined.take(places) if filled == size else take_or_null(joined, places)


def take_or_null(vector: Vector, rows: np.ndarray) -> Vector:
    """A negative row gives null."""
    missing = rows < 0
    if not missing.any():
        return vector.take(rows)
    if missing.all():
        return null_vector(len(rows))
    if isinstance(vector, StringVector):  # Any stand-in for the nulls would be copied for each of them.
        return concatenate([vector, vector.blank(1)]).take(np.where(missing, len(vector), rows))
    return vector.take(np.maximum(rows, 0)).masked(missing)


def overlay(vector: Vector, rows: np.ndarray, values: Vector) -> Vector:
    """`vector` with `values` in the given rows. Of several for one row, the last counts."""
    if len(rows) == len(vector) and np.array_equal(rows, np.arange(len(rows))):
        return values
    if type(vector) is PrimitiveVector and type(values) is PrimitiveVector and vector.type is values.type:
        numbers, nulls = vector.values.copy(), None
        numbers[rows] = values.values
        if vector.nulls is not None or values.nulls is not None:
            nulls = vector.null_mask().copy()
            nulls[rows] = values.null_mask()
        return PrimitiveVector(vector.type, numbers, nulls)
    picks = np.arange(len(vector))
    picks[rows] = np.arange(len(vector), len(vector) + len(values))
    return concatenate([vector, values]).take(picks)
