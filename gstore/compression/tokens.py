"""The kernels that write a table: lists to tokens, tokens to bits, and each chunk's index."""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.layer.format import (
    BUCKETS,
    CHUNK_BITS,
    CHUNK_SIZE,
    CLASS_OF_BUCKET,
    CLASSES,
    EXTRA_BITS,
    FIRST_RUN_BUCKET,
    GROUP,
    KIND_BITS,
    LEAST_VALUE,
    LONGEST_RUN,
    MASK_WIDTH_BITS,
    NO_ANCHOR,
    PLAIN,
    PREFIX_BUCKET,
    SYMBOLS,
    WIDTH_BITS,
)
from gstore.runtime.bits import bit_length, shift_right
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR

_SMALL_GAP = 258
_BUCKET_OF_GAP = np.searchsorted(LEAST_VALUE[:FIRST_RUN_BUCKET], np.arange(_SMALL_GAP + 1), side="right") - 1


class Prefixes(NamedTuple):
    """What precedes the tokens of each list of blocks. `payloads` hold one bit in each item."""

    kinds: np.ndarray
    mates: np.ndarray  # -1 for a list that is its own mate.
    mask_widths: np.ndarray
    payloads: CSR


class Records(NamedTuple):
    """A table's content. A table of nodes has no `prefixes`, and one of lists no `memberships`."""

    nodes: CSR
    memberships: CSR
    prefixes: Prefixes
    chunk_origins: np.ndarray
    anchors: np.ndarray


@kernel(inner=True)
def _tokenize_section(
    items: np.ndarray, span: tuple[int, int], origin: int, section: int, tokens: np.ndarray, count: int
) -> int:
    """Appends the tokens of `span` as seen from `origin`, each a section and bucket above 32 raw bits."""
    step = 2 * (section & 1) - 1
    at, end = span if step > 0 else (span[1] - 1, span[0] - 1)
    while at != end:
        value = (items[at] - origin) * step
        if value > 1:
            bucket = _BUCKET_OF_GAP[min(value, _SMALL_GAP)] + max(bit_length(value - 2) - 9, 0)
            at += step
        else:
            at += step
            while at != end and value < LONGEST_RUN and items[at] == items[at - step] + step:
                value, at = value + 1, at + step
            bucket = FIRST_RUN_BUCKET
            while value >= LEAST_VALUE[bucket] + (1 << EXTRA_BITS[bucket]):
                bucket += 1
        origin = items[at - step]
        tokens[count] = (section * BUCKETS + bucket) << 32 | value - LEAST_VALUE[bucket]
        count += 1
    return count


@kernel(inner=True)
def _tokenize(records: Records, index: int, tokens: np.ndarray) -> int:
    """Fills `tokens`, each with `context * SYMBOLS + symbol` above 32 raw bits, and gives their number."""
    origins, chunk = records.chunk_origins, index >> CHUNK_BITS
    predicted = origins[chunk] + (
        (origins[chunk + 1] - origins[chunk]) * (index & (CHUNK_SIZE - 1)) >> CHUNK_BITS
    )
    of_nodes = len(records.prefixes.kinds) == 0
    count = 0
    for which in range(1 + of_nodes):
        offsets, items = records.memberships if which else records.nodes
        origin = records.anchors[chunk] if of_nodes and which == 0 else predicted
        own = origin == NO_ANCHOR  # A node is never in its own residual row, so no token is kept for it.
        origin = index if own else origin
        middle = offsets[index]
        while middle < offsets[index + 1] and items[middle] < origin:
            middle += 1
        for above in range(2):
            span = (middle, offsets[index + 1]) if above else (offsets[index], middle)
            count = _tokenize_section(
                items, span, origin - (above and not own), 2 * which + above, tokens, count
            )

    context = section_before = 0
    for place in range(count):
        section, bucket = divmod(tokens[place] >> 32, BUCKETS)
        tokens[place] += (context * SYMBOLS - section_before * BUCKETS) << 32
        context, section_before = 1 + section * CLASSES + CLASS_OF_BUCKET[bucket], section
    return count


@kernel(allocates=False)
def count_tokens(records: Records, start: int, stop: int, tokens: np.ndarray, counts: np.ndarray) -> None:
    """Adds the tokens of some records to `counts`, by context and symbol."""
    for index in range(start, stop):
        for place in range(_tokenize(records, index, tokens)):
            counts[tokens[place] >> 32] += 1


@kernel(inner=True)
def _put(words: np.ndarray, position: int, field: tuple[int, int]) -> int:
    """Writes a (value, width) into cleared bits, and gives the position after it."""
    value, width = field
    words[position >> 6] |= value << (position & 63)
    words[(position >> 6) + 1] |= shift_right(value, 1) >> (63 - (position & 63))
    return position + width


@kernel(inner=True)
def _put_number(words: np.ndarray, position: int, number: int) -> int:
    width = bit_length(number)
    return _put(words, position, (number << WIDTH_BITS | width, WIDTH_BITS + width))


@kernel(inner=True)
def _put_prefix(words: np.ndarray, position: int, prefixes: Prefixes, index: int, code: int) -> int:
    position = _put(words, position, (code >> 4, code & 15))
    kind_width = KIND_BITS + (MASK_WIDTH_BITS if prefixes.kinds[index] == GROUP else 0)
    position = _put(
        words, position, (prefixes.mask_widths[index] << KIND_BITS | prefixes.kinds[index], kind_width)
    )
    start, stop = prefixes.payloads.offsets[index], prefixes.payloads.offsets[index + 1]
    position = _put_number(words, _put_number(words, position, prefixes.mates[index] + 1), stop - start)
    for at in range(start, stop):
        words[position >> 6] |= int64(prefixes.payloads.items[at]) << (position & 63)
        position += 1
    return position


@kernel(inner=True)
def _put_head(words: np.ndarray, head: int, anchor: int, starts: np.ndarray) -> int:
    """Writes a chunk's anchor, and how far before `head` each record starts, as an Elias-Fano sequence."""
    total = head - starts[CHUNK_SIZE - 1]
    low_width = 0
    while total >> (low_width + 1) > CHUNK_SIZE:
        low_width += 1
    position = _put_number(words, _put(words, head, (low_width, int64(WIDTH_BITS))), anchor + 1)
    for slot in range(CHUNK_SIZE):
        position = _put(words, position, (head - starts[slot] & (1 << low_width) - 1, low_width))
    for slot in range(-1, CHUNK_SIZE):
        place = position + slot + 1 + (head - starts[slot] >> low_width if slot >= 0 else 0)
        words[place >> 6] |= 1 << (place & 63)
    return position + CHUNK_SIZE + 1 + (total >> low_width)


@kernel(allocates=False)
def write_chunks(
    records: Records,
    first_chunk: int,
    encoding: np.ndarray,
    tokens: np.ndarray,
    words: np.ndarray,
    heads: np.ndarray,
) -> int:
    """Writes a chunk for each of `heads`, which get their positions. Gives the number of bits written."""
    record_count = len(records.nodes.offsets) - 1
    starts = tokens[len(tokens) - CHUNK_SIZE :]
    position, empty_head = int64(0), -1
    for chunk in range(len(heads)):
        for slot in range(CHUNK_SIZE - 1, -1, -1):
            starts[slot] = position
            index = (first_chunk + chunk) << CHUNK_BITS | slot
            if index >= record_count:
                continue
            if len(records.prefixes.kinds) and records.prefixes.kinds[index] != PLAIN:
                position = _put_prefix(words, position, records.prefixes, index, encoding[PREFIX_BUCKET])
            for place in range(_tokenize(records, index, tokens)):
                code, raw = encoding[tokens[place] >> 32], tokens[place] & 0xFFFFFFFF
                width = (code & 15) + EXTRA_BITS[tokens[place] >> 32 & (BUCKETS - 1)]
                position = _put(words, position, (raw << (code & 15) | code >> 4, width))
        if position == starts[CHUNK_SIZE - 1]:
            # Empty chunks share one head, so that a layer pays little for the nodes that it does not touch.
            if empty_head >= 0:
                heads[chunk] = empty_head
                continue
            empty_head = position
        heads[chunk] = position
        position = _put_head(words, position, records.anchors[first_chunk + chunk], starts)
    return position
