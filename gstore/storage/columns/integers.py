"""Arrays of integers. A sample decides between the encodings."""

import math
from typing import Any

import numpy as np

from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import spans
from gstore.storage.columns.caching import CachedNumbers
from gstore.storage.columns.layout import ArrayNumbers, Layout, Numbers, encoding
from gstore.storage.packed import PackedInts, pack_ints, packed_bits, sample_bits, sampled_rows
from gstore.storage.segments import Part
from gstore.structures.sorting import rising_distinct

FEW_VALUES = 16  # No choice of encoding saves more than its description takes.
WORTHWHILE = 0.9  # A slower encoding must take no more than this share of the bits.

_PIECE = 1 << 18
_MOST_ENTRIES = 1 << 20
_MOST_SKIPPED = 1 << 18  # They are decoded all at once.


def encode_ints(values: np.ndarray, budget: Budget) -> Layout:
    """Of any integer type, or booleans."""
    if len(values) > FEW_VALUES and values.dtype.kind != "b" and not _is_linear(values):
        sample = values[sampled_rows(len(values))].astype(np.int64)
        factor = _common_factor(values, sample)
        bits = packed_bits(values) - math.log2(factor)
        if lookup_bits(sample, len(values)) < WORTHWHILE * bits and (
            layout := encode_lookup(values, bits, budget)
        ):
            return layout
        if (layout := _encode_skipping(values, budget)) and 8 * layout.nbytes < WORTHWHILE * bits * len(
            values
        ):
            return layout
        if factor > 1:
            quotients = spill.elementwise(lambda piece: piece // factor, values, budget=budget)
            return Layout(Scaled, encode_plainly(quotients, budget), factor)
    return encode_plainly(values, budget)


def encode_plainly(values: np.ndarray, budget: Budget) -> Layout:
    if _is_linear(values):
        first, second = map(int, values[[0, min(len(values) - 1, 1)]]) if len(values) else (0, 0)
        return Layout(Linear, len(values), first, second - first)
    if len(values) <= FEW_VALUES:
        return Layout(Listed, *map(int, values))
    return Layout(Packed, pack_ints(values, budget))


def _encode_skipping(values: np.ndarray, budget: Budget) -> Layout | None:
    """None unless the values count upward, and leave out few numbers."""
    skipped = int(values[-1]) - int(values[0]) + 1 - len(values)
    if not 0 < skipped <= min(len(values) // 4, _MOST_SKIPPED):
        return None
    parts = []
    for start, stop in spans(len(values) - 1, _PIECE):
        piece = values[start : stop + 1].astype(np.int64, copy=False)
        if (piece[1:] <= piece[:-1]).any() or piece[-1] > values[-1]:
            return None
        parts.append(np.arange(start + 1, stop + 1).repeat(np.diff(piece) - 1))
    return Layout(Skipping, len(values), int(values[0]), encode_plainly(np.concatenate(parts), budget))


def _is_linear(values: np.ndarray) -> bool:
    if len(values) < 2:
        return True
    step = int(values[1]) - int(values[0])
    if int(values[-1]) - int(values[0]) != step * (len(values) - 1) or abs(step) * len(values) >= 2**62:
        return False
    pieces = (values[max(start - 1, 0) : stop] for start, stop in spans(len(values), _PIECE))
    return all((np.diff(piece.astype(np.int64, copy=False)) == step).all() for piece in pieces)


def _common_factor(values: np.ndarray, sample: np.ndarray) -> int:
    factor = math.gcd(*sample[:: len(sample) // 64 + 1].tolist()) or math.gcd(*sample.tolist())
    for start, stop in spans(len(values), _PIECE):
        if not 1 < factor < 2**62:
            return 1
        piece = values[start:stop].astype(np.int64, copy=False)
        if len(others := piece[piece // factor * factor != piece]):
            factor = int(np.gcd.reduce(others % factor, initial=factor))
    return factor


def lookup_bits(sample: np.ndarray, size: int) -> float:
    """About the bits for each of `size` values as a code into a table of the distinct ones."""
    ordered = np.sort(sample)
    counts = np.diff(np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]])))
    if 2 * len(counts) > len(sample):
        return math.inf
    # As many values again as came only once are taken to be missing from the sample.
    entries = len(counts) + np.count_nonzero(counts == 1) * (size > len(sample))
    distinct = ordered[np.cumsum(counts) - 1]
    table_bits = sample_bits(distinct) * entries + 256
    return sample_bits(distinct.searchsorted(sample)) + math.log2(entries / len(counts)) + table_bits / size


def encode_lookup(values: np.ndarray, rival_bits: float, budget: Budget) -> Layout | None:
    """None if there turn out to be too many distinct values to take fewer than `rival_bits` for each row."""
    distinct, most = values[:0], min(2 ** min(rival_bits, 64), len(values) // 2, _MOST_ENTRIES)
    for start, stop in spans(len(values), _PIECE):
        budget.check()
        if len(distinct := rising_distinct(np.append(distinct, values[start:stop]))) > most:
            return None
    codes = spill.elementwise(
        lambda piece: np.asarray(distinct.searchsorted(piece), np.int32), values, budget=budget
    )
    return Layout(Lookup, encode_plainly(codes, budget), encode_ints(distinct, budget))


@encoding("packed")
class Packed(PackedInts):
    def __init__(self, part: Part) -> None:
        super().__init__(*part)


@encoding("linear")
class Linear:
    """Values that rise evenly, or are all the same."""

    def __init__(self, size: int, first: int, step: int) -> None:
        self.size = size
        self._first = first
        self._step = step

    def get(self, row: int) -> int:
        return self._first + self._step * row

    def few(self, start: int, stop: int) -> list[int]:
        return list(map(self.get, range(start, stop)))

    def span(self, start: int, stop: int) -> np.ndarray:
        return (
            self.take(np.arange(start, stop)) if self._step else np.full(stop - start, self._first, np.int64)
        )

    def take(self, rows: np.ndarray) -> np.ndarray:
        values = np.multiply(rows, self._step, dtype=np.int64)
        values += self._first
        return values


@encoding("listed")
class Listed(ArrayNumbers):
    """A few values, in the header itself."""

    def __init__(self, *values: int) -> None:
        super().__init__(np.array(values, np.int64))


PlainInts = Packed | Linear | Listed  # What `encode_plainly` writes.


@encoding("skipping")
class Skipping:
    """Values that count up from `first`, as keys often do. `skips` has the row after each number left out."""

    def __init__(self, size: int, first: int, skips: Numbers) -> None:
        self.size = size
        self._first = first
        self._skips = CachedNumbers(skips)

    def get(self, row: int) -> int:
        return self._first + row + int(self._skips.whole().searchsorted(row, "right"))

    def span(self, start: int, stop: int) -> np.ndarray:
        return self.take(np.arange(start, stop))

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self._skips.whole().searchsorted(rows, "right") + rows + self._first


@encoding("scaled")
class Scaled:
    """Multiples of one factor, such as times in whole seconds."""

    def __init__(self, quotients: Numbers, factor: int) -> None:
        self.size = quotients.size
        self._quotients = quotients
        self._factor = factor

    def get(self, row: int) -> int:
        return self._quotients.get(row) * self._factor

    def span(self, start: int, stop: int) -> np.ndarray:
        return np.multiply(values := self._quotients.span(start, stop), self._factor, out=values)

    def take(self, rows: np.ndarray) -> np.ndarray:
        return np.multiply(values := self._quotients.take(rows), self._factor, out=values)


@encoding("lookup")
class Lookup:
    """Each value as its place in a table."""

    def __init__(self, codes: Numbers, entries: Numbers) -> None:
        self.size = codes.size
        self.codes = codes
        self.entries = entries
        self._table = entries if isinstance(entries, Linear) else CachedNumbers(entries)

    def get(self, row: int) -> Any:
        return self._table.get(self.codes.get(row))

    def span(self, start: int, stop: int) -> np.ndarray:
        return self._table.take(self.codes.span(start, stop))

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self._table.take(self.codes.take(rows))
