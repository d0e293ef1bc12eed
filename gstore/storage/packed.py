"""Bit-packed int64 arrays with random access.

Value `i` is `slope * i + base + rest`, modulo 2^64. Each block of 256 values has its own base, and holds its
rests in as many bits as the largest needs. So a run of equal or evenly rising values takes no bits at all.
"""

import numpy as np

_SHIFT = 8
_BLOCK = 1 << _SHIFT
_UNIT = _BLOCK // 8  # The bytes that one bit of width adds to a block.
_CHUNK = 1 << 16
_POWERS = np.uint64(1) << np.arange(64, dtype=np.uint64)
_MASKS = np.append(_POWERS - np.uint64(1), ~np.uint64(0)).view(np.int64)
# A value is read with one load of eight bytes, which wider ones would overrun unless they are whole words.
_WIDEST_UNALIGNED = 56


def pack_ints(values: np.ndarray) -> np.ndarray:
    """Bytes: the size and the slope, the bases, the widths, the rests, and a word of padding."""
    size = len(values)
    rise = round((int(values[-1]) - int(values[0])) / (size - 1)) if size > 1 else 0
    chunks = range(0, size, _CHUNK)
    slope = 0
    if 0 < abs(rise) < 2**62:
        slope = min(
            (0, rise), key=lambda tried: sum(int(_frame(values, at, tried)[1].sum()) for at in chunks)
        )
    bases, widths, rests = [], [], []
    for start in chunks:
        base, width, rest = _frame(values, start, slope)
        bases.append(base.view(np.uint8))
        widths.append(width)
        rests.append(_pack_blocks(rest, width))
    head = np.array([size, slope], np.int64).view(np.uint8)
    return np.concatenate([head, *bases, *widths, *rests, np.zeros(8, np.uint8)])


def _frame(values: np.ndarray, start: int, slope: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bases, widths and rests of the blocks of one chunk."""
    chunk = values[start : start + _CHUNK].astype(np.int64)
    if slope:
        chunk -= np.arange(start, start + len(chunk)) * slope
    blocks = np.append(chunk, np.full(-len(chunk) % _BLOCK, chunk[-1])).reshape(-1, _BLOCK)
    bases = blocks.min(axis=1)
    rests = (blocks - bases[:, None]).view(np.uint64)
    widths = np.searchsorted(_POWERS, rests.max(axis=1), "right").astype(np.uint8)
    widths[widths > _WIDEST_UNALIGNED] = 64
    return bases, widths, rests


def _pack_blocks(rests: np.ndarray, widths: np.ndarray) -> np.ndarray:
    ends = np.cumsum(widths, dtype=np.int64)
    units = np.empty((ends[-1], _UNIT), np.uint8)
    for width in set(widths.tolist()) - {0}:
        chosen = widths == width
        octets = rests[chosen].view(np.uint8).reshape(-1, 8)[:, : -(-width // 8)]
        if width % 8:
            bits = np.unpackbits(octets, bitorder="little").reshape(len(octets), -1)
            octets = np.packbits(bits[:, :width], bitorder="little")
        units[(ends[chosen, None] + np.arange(-width, 0)).ravel()] = octets.reshape(-1, _UNIT)
    return units.ravel()


class PackedInts:
    """Reads what `pack_ints` wrote, in place."""

    def __init__(self, content: np.ndarray) -> None:
        self.size, self._slope = content[:16].view(np.int64).tolist()
        blocks = -(-self.size // _BLOCK)
        self._bases = content[16 : 16 + 8 * blocks].view(np.int64)
        self._widths = content[16 + 8 * blocks : 16 + 9 * blocks].astype(np.int64)
        self._first_bits = (np.cumsum(self._widths) - self._widths) * _BLOCK
        rests = content[16 + 9 * blocks :]
        self._word_at_byte = np.ndarray(len(rests) - 7, np.int64, rests, strides=(1,))

    def get(self, row: int) -> int:
        block = row >> _SHIFT
        width = self._widths.item(block)
        bit = self._first_bits.item(block) + (row & _BLOCK - 1) * width
        rest = self._word_at_byte.item(bit >> 3) >> (bit & 7) & (1 << width) - 1
        return (self._slope * row + self._bases.item(block) + rest + 2**63) % 2**64 - 2**63

    def take(self, rows: np.ndarray) -> np.ndarray:
        rows = rows.astype(np.int64, copy=False)
        blocks = rows >> _SHIFT
        widths = self._widths[blocks]
        bits = self._first_bits[blocks] + (rows & _BLOCK - 1) * widths
        values = self._word_at_byte[bits >> 3] >> (bits & 7) & _MASKS[widths]
        values += self._bases[blocks]
        return values + rows * self._slope if self._slope else values

    def span(self, start: int, stop: int) -> np.ndarray:
        values = np.empty(stop - start, np.int64)
        for at in range(start, stop, _CHUNK):
            values[at - start : at - start + _CHUNK] = self.take(np.arange(at, min(at + _CHUNK, stop)))
        return values

    def whole(self) -> np.ndarray:
        return self.span(0, self.size)
