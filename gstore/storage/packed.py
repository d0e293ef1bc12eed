"""Bit-packed int64 arrays with random access.

Value `i` is `slope * i + base + rest`, modulo 2^64. Each block of 256 values has its own base, and holds its
rests in as many bits as the largest needs. So a run of equal or evenly rising values takes no bits at all.
"""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks
from gstore.storage.compiled import kernels_for
from gstore.storage.spool import Spool, join_arrays
from gstore.structures.byte_strings import read_only
from gstore.structures.csr import offsets_of

BLOCK = 256

_UNIT = BLOCK // 64  # The words that one bit of width adds to a block.
_CHUNK = 1 << 16
_SAMPLED_BLOCKS = 128
_POWERS = np.uint64(1) << np.arange(64, dtype=np.uint64)
_MASKS = np.append(_POWERS - np.uint64(1), ~np.uint64(0)).view(np.int64)
# A value is read with one load of eight bytes, which wider ones would overrun unless they are whole words.
_WIDEST_UNALIGNED = 56
_NANOSECONDS_PER_CALL, _NANOSECONDS_PER_VALUE = 8000, 8  # Of unpacking without the kernels.


def pack_ints(values: np.ndarray, budget: Budget | None = None) -> np.ndarray:
    """Bytes: the size and the slope, the bases, the widths, the rests, and a word of padding."""
    slope = _best_slope(values)[0]

    def pack(start: int) -> tuple[np.ndarray, ...]:
        chunk = values[start : start + _CHUNK].astype(np.int64)
        if slope:
            chunk -= np.arange(start, start + len(chunk)) * slope
        blocks = _blocks_of(chunk)
        bases, widths = _frames(blocks)
        blocks -= bases[:, None]
        return bases.view(np.uint8), widths, _pack_blocks(blocks.view(np.uint64), widths)

    head, padding = np.array([len(values), slope], np.int64).view(np.uint8), np.zeros(8, np.uint8)
    starts = range(0, len(values), _CHUNK)
    if budget is None or len(starts) <= 2:
        return np.concatenate([head, *itertools.chain(*zip(*map(pack, starts), strict=True)), padding])

    def job(start: int, _: Worker) -> Iterator[tuple[np.ndarray, ...]]:
        yield pack(start)

    spool = Spool(budget)
    packed = run_tasks(job, starts, budget, "packing values", ordered=True)
    chunks = [(bases, widths, spool.keep(rests)) for bases, widths, rests in packed]
    return join_arrays([head, *itertools.chain(*zip(*chunks, strict=True)), padding], budget)


def sampled_rows(size: int) -> np.ndarray:
    """Whole blocks that are spread over all rows, or all rows if they are few."""
    if size <= _SAMPLED_BLOCKS * BLOCK:
        return np.arange(size)
    firsts = np.linspace(0, size // BLOCK - 1, _SAMPLED_BLOCKS).astype(np.int64) * BLOCK
    return (firsts[:, None] + np.arange(BLOCK)).ravel()


def packed_bits(values: np.ndarray) -> float:
    """About how many bits `pack_ints` takes for each value, judged by a sample."""
    return _best_slope(values)[1]


def sample_bits(sample: np.ndarray) -> float:
    """The same for the values of `sampled_rows` alone, and with no slope."""
    blocks = _blocks_of(sample.astype(np.int64, copy=False))
    return (BLOCK * int(_frames(blocks)[1].sum()) + 72 * len(blocks)) / len(sample)


def _best_slope(values: np.ndarray) -> tuple[int, float]:
    if not (size := len(values)):
        return 0, 0.0
    rows = sampled_rows(size)
    sample = values[rows].astype(np.int64)
    rises = {0, round((int(values[-1]) - int(values[0])) / max(size - 1, 1))}
    if size > BLOCK:  # The usual step, which a few leaps do not change.
        rises.add(
            int(np.sort(np.diff(sample[:: len(sample) // BLOCK]))[BLOCK // 2]) // (len(sample) // BLOCK)
        )
    slopes = sorted((rise for rise in rises if abs(rise) < 2**62), key=abs)
    return min(((slope, sample_bits(sample - rows * slope)) for slope in slopes), key=lambda pair: pair[1])


def _blocks_of(values: np.ndarray) -> np.ndarray:
    if missing := -len(values) % BLOCK:
        values = np.append(values, np.full(missing, values[-1]))
    return values.reshape(-1, BLOCK)


def _frames(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The base and the width of each block."""
    bases = blocks.min(axis=1)
    widths = np.searchsorted(_POWERS, (blocks.max(axis=1) - bases).view(np.uint64), "right").astype(np.uint8)
    widths[widths > _WIDEST_UNALIGNED] = 64
    return bases, widths


def _pack_blocks(rests: np.ndarray, widths: np.ndarray) -> np.ndarray:
    ends = np.cumsum(widths, dtype=np.int64)
    units = np.empty((ends[-1], _UNIT), np.uint64)
    for width in set(widths.tolist()) - {0}:
        chosen = widths == width
        shifts, firsts, split = _places_in_words(width)
        groups = (rests if chosen.all() else rests[chosen]).reshape(-1, 64)
        words = np.add.reduceat(groups << shifts, firsts, axis=1)
        words[:, (split * width >> 6) + 1] |= groups[:, split] >> np.uint64(64) - shifts[split]
        units[(ends[chosen, None] + np.arange(-width, 0)).ravel()] = words.reshape(-1, _UNIT)
    return units.view(np.uint8).ravel()


@functools.cache
def _places_in_words(width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """64 values fill `width` words. Gives their shifts, each word's first value, and those that span two."""
    bits = np.arange(64) * width
    firsts = np.searchsorted(bits, np.arange(width) * 64)
    return (bits & 63).astype(np.uint64), firsts, np.flatnonzero((bits & 63) + width > 64)


class PackedInts:
    """Reads what `pack_ints` wrote, in place. `verify` is called for the bytes that are about to be read."""

    def __init__(self, content: np.ndarray, verify: Callable[[int, int], None] | None = None) -> None:
        if verify is not None:
            verify(0, 16)
        content = read_only(content)
        self.size, self._slope = content[:16].view(np.int64).tolist()
        blocks = -(-self.size // BLOCK)
        self._head = 16 + 9 * blocks
        if verify is not None:
            verify(0, self._head)
        self._verify = verify
        self._bases = content[16 : 16 + 8 * blocks].view(np.int64)
        self._firsts = offsets_of(content[16 + 8 * blocks : self._head]) * BLOCK
        self._rests = content[self._head :]
        self._word_at_byte = np.ndarray(len(self._rests) - 7, np.int64, self._rests, strides=(1,))
        self._views = self._bases.data, content[16 + 8 * blocks : self._head].data, self._firsts.data

    def get(self, row: int) -> int:
        bases, widths, firsts = self._views
        width = widths[block := row >> 8]
        bit = firsts[block] + (row & 255) * width
        if self._verify is not None:
            self._verify(at := self._head + (bit >> 3), at + 8)
        value = bases[block] + (self._word_at_byte.item(bit >> 3) >> (bit & 7) & (1 << width) - 1)
        value += self._slope * row
        return value if -(2**63) <= value < 2**63 else (value + 2**63) % 2**64 - 2**63

    def few(self, start: int, stop: int) -> list[int]:
        """A short span, of values that are too small to have wrapped around."""
        if (block := start >> 8) != stop - 1 >> 8:
            cuts = range(block + 1 << 8, stop, BLOCK)
            pieces = zip([start, *cuts], [*cuts, stop], strict=True) if start < stop else ()
            return [value for piece in pieces for value in self.few(*piece)]
        if start == stop:
            return []
        bases, widths, firsts = self._views
        width, base, slope = widths[block], bases[block], self._slope
        bit = firsts[block] + (start & 255) * width
        first, last, mask = bit >> 3, bit + (stop - start) * width + 7 >> 3, (1 << width) - 1
        if self._verify is not None:
            self._verify(self._head + first, self._head + last)
        bits = int.from_bytes(self._rests[first:last].tobytes(), "little") >> (bit & 7)
        return [base + slope * row + (bits >> (row - start) * width & mask) for row in range(start, stop)]

    def take(self, rows: np.ndarray) -> np.ndarray:
        rows = rows.astype(np.int64)
        if self._verify is not None and len(rows):
            if 4096 * len(rows) < len(self._rests) >> 6:
                return np.array(list(map(self.get, rows.tolist())), np.int64)
            self._verify_rows(int(rows.min()), int(rows.max()) + 1)
        if kernels := kernels_for(_NANOSECONDS_PER_CALL + _NANOSECONDS_PER_VALUE * len(rows)):
            kernels.unpack_rows(self._rests, self._bases, self._firsts, self._slope, rows)
            return rows
        return self._take_plainly(rows)

    def span(self, start: int, stop: int) -> np.ndarray:
        values = np.empty(stop - start, np.int64)
        self._verify_rows(start, stop)
        if kernels := kernels_for(_NANOSECONDS_PER_CALL + _NANOSECONDS_PER_VALUE * len(values)):
            kernels.unpack_span(self._rests, self._bases, self._firsts, self._slope, start, values)
            return values
        for at in range(start, stop, _CHUNK):
            values[at - start : at - start + _CHUNK] = self._take_plainly(
                np.arange(at, min(at + _CHUNK, stop))
            )
        return values

    def whole(self) -> np.ndarray:
        return self.span(0, self.size)

    def _take_plainly(self, rows: np.ndarray) -> np.ndarray:
        blocks = rows >> 8
        firsts = self._firsts[blocks]
        widths = self._firsts[1:][blocks] - firsts >> 8
        bits = firsts + (rows & 255) * widths
        values = self._word_at_byte[bits >> 3] >> (bits & 7) & _MASKS[widths]
        values += self._bases[blocks]
        return values + rows * self._slope if self._slope else values

    def _verify_rows(self, start: int, stop: int) -> None:
        if (verify := self._verify) is not None and start < stop:
            first, last = self._firsts.item(start >> 8) >> 3, self._firsts.item(stop + 255 >> 8) >> 3
            verify(self._head + first, self._head + last)
            if last - first + 8 == len(self._rests):
                self._verify = None
