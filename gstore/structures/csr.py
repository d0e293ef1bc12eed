"""Lists of node or block numbers in compressed sparse row form, as rows and blocks pass between modules."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gstore.structures.pairs import pair_codes


class CSR(NamedTuple):
    """List `i` is `items[offsets[i]:offsets[i + 1]]`. Offsets are int64 and start at 0; items are int32."""

    offsets: np.ndarray
    items: np.ndarray

    @property
    def size(self) -> int:
        """The number of lists."""
        return len(self.offsets) - 1

    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    def owners(self) -> np.ndarray:
        """For each item, the number of its list."""
        return np.repeat(np.arange(self.size, dtype=np.int32), self.lengths())

    def at(self, index: int) -> np.ndarray:
        return self.items[self.offsets[index] : self.offsets[index + 1]]

    def take(self, indexes: np.ndarray) -> "CSR":
        """The lists at `indexes`, in that order."""
        starts = self.offsets[indexes]
        lengths = self.offsets[indexes + 1] - starts
        offsets = offsets_of(lengths)
        return CSR(offsets, self.items[np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])])

    def where(self, keep: np.ndarray) -> "CSR":
        """The same lists, with only the items that the mask `keep` marks."""
        return CSR(offsets_of(keep)[self.offsets], self.items[keep])


class Bicliques(NamedTuple):
    """Biclique `i` stands for an arc from each node of `sources.at(i)` to each of `centers.at(i)`."""

    sources: CSR
    centers: CSR


def offsets_of(lengths: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def empty_csr(size: int = 0) -> CSR:
    return CSR(np.zeros(size + 1, np.int64), np.empty(0, np.int32))


def csr_of(lists: Sequence[Iterable[int]]) -> CSR:
    """For a few short lists that were built in Python."""
    rows = [list(row) for row in lists]
    lengths = np.array([len(row) for row in rows], np.int64)
    return CSR(offsets_of(lengths), np.fromiter(itertools.chain.from_iterable(rows), np.int32))


def concatenate(parts: Sequence[CSR]) -> CSR:
    """The lists of all parts, one after another."""
    if len(parts) <= 1:
        return parts[0] if parts else empty_csr()
    lengths = np.concatenate([part.lengths() for part in parts])
    return CSR(offsets_of(lengths), np.concatenate([part.items for part in parts]))


def csr_from_codes(size: int, codes: np.ndarray) -> CSR:
    """The rows of sorted `pair_codes`."""
    offsets = np.searchsorted(codes, np.arange(size + 1, dtype=np.int64) << 32)
    return CSR(offsets, codes.astype(np.int32))


def csr_from_pairs(size: int, sources: np.ndarray, targets: np.ndarray) -> CSR:
    """For each of `size` sources, its distinct targets in rising order."""
    codes = pair_codes(sources, targets)
    codes.sort()
    first = np.ones(len(codes), np.bool_)
    np.not_equal(codes[1:], codes[:-1], out=first[1:])
    return csr_from_codes(size, codes if first.all() else codes[first])
