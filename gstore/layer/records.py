"""Finding a record in a packed table, and decoding its tokens."""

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

# The bytes of a staging area that hold the decoder's state: a value and a slot for each section.
STATE_BYTES = 64


@kernel(inner=True)
def locate(address: int, index: int) -> tuple[int, int, int]:
    """The bits at which a record starts and stops, and the origin that the directory predicts for it."""
    table = table_at(address)
    data, slot = table.data, index & (CHUNK_SIZE - 1)
    entry_width = table.origin_width + table.position_width
    entry = (index >> CHUNK_BITS) * entry_width
    origin = read_field(data, entry, table.origin_width)
    origin += (read_field(data, entry + entry_width, table.origin_width) - origin) * slot >> CHUNK_BITS
    head = read_field(data, entry + table.origin_width, table.position_width)

    # The chunk's records lie before its head, which holds their distances as an Elias-Fano sequence.
    low_width = read_field(data, head, WIDTH_BITS)
    lows = head + WIDTH_BITS
    highs = window = lows + CHUNK_SIZE * low_width
    word, rank = read_field(data, window, FIELD_BITS), slot
    while popcount(word) <= rank:
        rank -= popcount(word)
        window += FIELD_BITS
        word = read_field(data, window, FIELD_BITS)
    place = window + select_bit(word, rank)
    # The sequence opens with a 0 whose low part is not stored.
    near_low = read_field(data, lows + (slot - 1) * low_width, low_width) if slot else 0
    near = (place - highs - slot) << low_width | near_low

    word = read_field(data, place + 1, FIELD_BITS)
    while word == 0:
        place += FIELD_BITS
        word = read_field(data, place + 1, FIELD_BITS)
    far = (place + trailing_zeros(word) - highs - slot) << low_width
    far |= read_field(data, lows + slot * low_width, low_width)
    return head - far, head - near, origin


@kernel(inner=True)
def token_entry(decoding: int, word: int) -> int:
    """The entry of the token that starts at the lowest bit of `word`."""
    entry = int32s(decoding)[word & ((1 << SHORT_CODE) - 1)]
    if entry >> CODE_LENGTH_AT & 15 > SHORT_CODE:
        entry = int32s(decoding)[word & ((1 << LONGEST_CODE) - 1)]
    return entry


@kernel(inner=True)
def decode_tokens(
    address: int, bits: Span, origins: tuple[int, int, int, int], staging: int, room: int
) -> tuple[Span, Span]:
    """A record's two lists. Each grows outward from the middle of its part of `staging`.

    `origins` are what each section's first token counts from.
    `staging` holds STATE_BYTES and then `2 * room` bytes for each list, where `room` takes any list and a ramp.
    """
    values, slots = int64s(staging), int64s(staging + STATE_BYTES // 2)
    for which in range(2):
        middle = staging + STATE_BYTES + (2 * which + 1) * room
        values[2 * which], values[2 * which + 1] = origins[2 * which], origins[2 * which + 1]
        slots[2 * which], slots[2 * which + 1] = middle, middle - ITEM

    table = table_at(address)
    first_decoding = decoding = table.decoding
    start, stop = bits
    # `word` holds the next `held` bits. It is topped up from an address that is known one token ahead.
    word = shift_right(load_word(table.data + (start >> 3)), start & 7)
    held, following = FIELD_BITS - (start & 7), table.data + (start >> 3) + FIELD_BITS // 8
    while start < stop:
        entry = token_entry(decoding, word)
        length, bucket, section = entry & 63, entry >> BUCKET_AT & 63, entry >> SECTION_AT & 3
        value = LEAST_VALUE[bucket] + ((word & ((1 << length) - 1)) >> (entry >> CODE_LENGTH_AT & 15))
        decoding = first_decoding + (entry >> NEXT_AT << SHORT_CODE) * ITEM
        start, held = start + length, held - length
        word = shift_right(word, length) | load_word(following) << held
        following, held = following + ((63 - held) >> 3), held | FIELD_BITS

        count = value if bucket >= FIRST_RUN_BUCKET else 1
        step = 2 * (section & 1) - 1
        values[section] += step * value
        slots[section] += step * ITEM * count
        # Ramps start at the inner end of the run, so that what they write too much lies beyond it.
        inner = count - 1 if step > 0 else RAMP - count
        slot, first = slots[section] - ITEM * inner, values[section] - inner
        store_ramp(slot, first)
        while count > RAMP:
            slot, first, count = slot + step * ITEM * RAMP, first + step * RAMP, count - RAMP
            store_ramp(slot, first)
    return (slots[0], slots[1] + ITEM), (slots[2], slots[3] + ITEM)
