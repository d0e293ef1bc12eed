"""Finding a record in a packed table, and decoding its tokens."""

import numpy as np

from gstore.layer.codes import BUCKET_AT, CODE_LENGTH_AT, NEXT_AT, SECTION_AT, SHORT_CODE
from gstore.layer.format import (
    CHUNK_BITS,
    CHUNK_SIZE,
    FIELD_BITS,
    FIRST_RUN_BUCKET,
    LEAST_VALUE,
    LONGEST_CODE,
    WIDTH_BITS,
)
from gstore.layer.structs import ITEM, RAMP, Span, read_field, select_bit, store_ramp, table_at
from gstore.runtime.bits import popcount, shift_right, trailing_zeros
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s, int64s, load_word

# A section's cursor is one number: its last node, above the place of that node in the staging area.
# So one addition moves both. A staging area opens with the four cursors.
_CURSOR_BYTES = 32
_PLACE_BITS = 32
_PLACE_MASK = (1 << _PLACE_BITS) - 1
_NEXT_NODE, _NEXT_PLACE = 1 << _PLACE_BITS, 1

# The bits that a record spans, the origin that the directory predicts for it, and its chunk's anchor.
Record = tuple[Span, int, int]

# A decoded chunk head has the bit at which each record stops, one more such bound, and then these.
_ORIGIN, _NEXT_ORIGIN, _ANCHOR, CHUNK_HEAD_WORDS = range(CHUNK_SIZE + 1, CHUNK_SIZE + 5)


@kernel(inline=True)
def read_number(data: int, position: int) -> tuple[int, int]:
    """A number that follows its own width, and the position after it."""
    width = read_field(data, position, WIDTH_BITS)
    return read_field(data, position + WIDTH_BITS, width), position + WIDTH_BITS + width


@kernel(inline=True)
def _directory_entry(address: int, index: int) -> tuple[int, int, int]:
    """For a record's chunk: its origin, that of the next chunk, and where its head is."""
    table = table_at(address)
    entry_width = table.origin_width + table.position_width
    entry = (index >> CHUNK_BITS) * entry_width
    return (
        read_field(table.data, entry, table.origin_width),
        read_field(table.data, entry + entry_width, table.origin_width),
        read_field(table.data, entry + table.origin_width, table.position_width),
    )


@kernel(inline=True)
def locate(address: int, index: int) -> Record:
    data, slot = table_at(address).data, index & (CHUNK_SIZE - 1)
    origin, next_origin, head = _directory_entry(address, index)
    origin += (next_origin - origin) * slot >> CHUNK_BITS

    # The chunk's records lie before its head, which holds their distances as an Elias-Fano sequence.
    low_width = read_field(data, head, WIDTH_BITS)
    anchor, lows = read_number(data, head + WIDTH_BITS)
    highs = lows + CHUNK_SIZE * low_width
    # The high parts take at most four fields. A pass without a branch is faster than one that stops early.
    window, rank, seen = highs, slot, 0
    for field in range(3):
        seen += popcount(read_field(data, highs + field * FIELD_BITS, FIELD_BITS))
        passed = -(seen <= slot)
        window, rank = window + (FIELD_BITS & passed), rank + (slot - seen - rank & passed)
    place = window + select_bit(read_field(data, window, FIELD_BITS), rank)
    # The sequence opens with a 0 whose low part is not stored.
    near_low = read_field(data, lows + (slot - 1) * low_width, low_width) & -(slot > 0)
    near = (place - highs - slot) << low_width | near_low

    while not read_field(data, place + 1, FIELD_BITS):
        place += FIELD_BITS
    far = (place + trailing_zeros(read_field(data, place + 1, FIELD_BITS)) - highs - slot) << low_width
    far |= read_field(data, lows + slot * low_width, low_width)
    return (head - far, head - near), origin, anchor - 1


@kernel(inline=True)
def read_chunk_head(address: int, index: int, out: np.ndarray) -> None:
    """Locates all records of a chunk, each in a fraction of the time that `locate` takes."""
    data = table_at(address).data
    out[_ORIGIN], out[_NEXT_ORIGIN], head = _directory_entry(address, index)
    low_width = read_field(data, head, WIDTH_BITS)
    anchor, lows = read_number(data, head + WIDTH_BITS)
    out[0], out[_ANCHOR] = head, anchor - 1
    highs = window = lows + CHUNK_SIZE * low_width + 1
    word = read_field(data, window, FIELD_BITS)
    for slot in range(CHUNK_SIZE):
        while not word:
            window += FIELD_BITS
            word = read_field(data, window, FIELD_BITS)
        high = window + trailing_zeros(word) - highs - slot
        out[slot + 1] = head - (high << low_width | read_field(data, lows + slot * low_width, low_width))
        word &= word - 1


@kernel(inline=True)
def record_in_chunk(head: np.ndarray, index: int) -> Record:
    slot = index & (CHUNK_SIZE - 1)
    origin = head[_ORIGIN] + ((head[_NEXT_ORIGIN] - head[_ORIGIN]) * slot >> CHUNK_BITS)
    return (head[slot + 1], head[slot]), origin, head[_ANCHOR]


@kernel(inline=True)
def token_entry(decoding: int, word: int) -> int:
    """The entry of the token that starts at the lowest bit of `word`."""
    entry = int32s(decoding)[word & ((1 << SHORT_CODE) - 1)]
    if entry >> CODE_LENGTH_AT & 15 > SHORT_CODE:
        entry = int32s(decoding)[word & ((1 << LONGEST_CODE) - 1)]
    return entry


@kernel(inline=True)
def decode_tokens(
    address: int, bits: Span, origins: tuple[int, int, int, int], staging: int, stride: int
) -> tuple[Span, Span]:
    """A record's two lists. Each grows outward from the middle of its part of `staging`.

    `origins` are what each section's first token counts from. `staging` holds the cursors and then
    `2 * stride` bytes for each list, where `stride` takes any list and a ramp.
    """
    cursors = int64s(staging)
    for section in range(4):
        middle = (_CURSOR_BYTES + (section | 1) * stride) // ITEM
        cursors[section] = origins[section] * _NEXT_NODE + middle - (section & 1)

    data, first_decoding = table_at(address).data, table_at(address).decoding
    decoding, (start, stop) = first_decoding, bits
    while start < stop:
        word = shift_right(load_word(data + (start >> 3)), start & 7)
        entry = token_entry(decoding, word)
        length, bucket, section = entry & 63, entry >> BUCKET_AT & 63, entry >> SECTION_AT & 3
        value = LEAST_VALUE[bucket] + ((word & ((1 << length) - 1)) >> (entry >> CODE_LENGTH_AT & 15))
        start, decoding = start + length, first_decoding + (entry >> NEXT_AT << SHORT_CODE) * ITEM

        count = value if bucket >= FIRST_RUN_BUCKET else 1
        step = 2 * (section & 1) - 1
        cursor = cursors[section] = cursors[section] + step * (value * _NEXT_NODE + count * _NEXT_PLACE)
        # Ramps start at the inner end of the run, so that what they write too much lies beyond it.
        cursor -= (count - 1 if step > 0 else RAMP - count) * (_NEXT_NODE + _NEXT_PLACE)
        store_ramp(staging + ITEM * (cursor & _PLACE_MASK), cursor >> _PLACE_BITS)
        while count > RAMP:
            cursor, count = cursor + step * RAMP * (_NEXT_NODE + _NEXT_PLACE), count - RAMP
            store_ramp(staging + ITEM * (cursor & _PLACE_MASK), cursor >> _PLACE_BITS)
    return _between(staging, cursors[0], cursors[1]), _between(staging, cursors[2], cursors[3])


@kernel(inline=True)
def _between(staging: int, first: int, last: int) -> Span:
    return staging + ITEM * (first & _PLACE_MASK), staging + ITEM * ((last & _PLACE_MASK) + 1)
