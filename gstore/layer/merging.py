"""Unions of rising lists: by merging where they are few, and by marks in a bitmap where they are many."""

from gstore.layer.structs import ITEM, Span, move_bytes
from gstore.runtime.bits import popcount, trailing_zeros
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s, int64s

# Marks are a bitmap of nodes under a summary, in which a bit says that a word of the bitmap is in use.
# Only the summary is ever cleared. These are the addresses of both, and the summary's number of words.
Marks = tuple[int, int, int]

_AT_ONCE = 6  # Within the slack of a scratch buffer.


@kernel(inline=True)
def copy_all(span: Span, out: int) -> int:
    """Copies a list to `out`, and gives the address after it."""
    move_bytes(out, span[0], span[1] - span[0])
    return out + span[1] - span[0]


@kernel(inline=True)
def _copy_without(span: Span, skipped: int, out: int) -> int:
    """Copies all but the node `skipped` to `out`, and gives the address after them."""
    for address in range(span[0], span[1], ITEM):
        node = int32s(address)[0]
        int32s(out)[0] = node
        out += ITEM * (node != skipped)
    return out


@kernel(inline=True)
def merge_lists(left: Span, right: Span, skipped: int, out: int) -> int:
    """Writes the union without the node `skipped` to `out`, and gives the address after it."""
    at_left, at_right = left[0], right[0]
    while (at_left < left[1]) & (at_right < right[1]):
        from_left, from_right = int32s(at_left)[0], int32s(at_right)[0]
        node = min(from_left, from_right)
        int32s(out)[0] = node
        out += ITEM * (node != skipped)
        at_left += ITEM * (from_left <= from_right)
        at_right += ITEM * (from_right <= from_left)
    return _copy_without((at_left, left[1]) if at_left < left[1] else (at_right, right[1]), skipped, out)


@kernel(inline=True)
def insert_node(start: int, stop: int, node: int) -> int:
    """Puts a node into the list that lacks it, and gives the list's new stop."""
    address = stop
    while address > start and int32s(address)[-1] > node:
        int32s(address)[0] = int32s(address)[-1]
        address -= ITEM
    int32s(address)[0] = node
    return stop + ITEM


@kernel(inline=True)
def clear_marks(marks: Marks) -> None:
    for index in range(marks[2]):
        int64s(marks[1])[index] = 0


@kernel(inline=True)
def mark_list(marks: Marks, span: Span) -> None:
    words, summary = int64s(marks[0]), int64s(marks[1])
    for address in range(span[0], span[1], ITEM):
        node = int32s(address)[0]
        word = node >> 6
        in_use = summary[word >> 6]
        words[word] = words[word] & -(in_use >> (word & 63) & 1) | 1 << (node & 63)
        summary[word >> 6] = in_use | 1 << (word & 63)


@kernel(inline=True)
def list_marks(marks: Marks, skipped: int, out: int) -> int:
    """Writes the marked nodes but `skipped` to `out`, and gives the address after them."""
    int64s(marks[0])[skipped >> 6] &= ~(1 << (skipped & 63))
    for index in range(marks[2]):
        in_use = int64s(marks[1])[index]
        while in_use:
            word = index << 6 | trailing_zeros(in_use)
            in_use &= in_use - 1
            bits = int64s(marks[0])[word]
            at, out = out, out + ITEM * popcount(bits)
            while at < out:  # A few at a time, needed or not, since a wrong guess at the end costs more.
                for nth in range(_AT_ONCE):
                    int32s(at)[nth] = word << 6 | trailing_zeros(bits)
                    bits &= bits - 1
                at += ITEM * _AT_ONCE
    return out
