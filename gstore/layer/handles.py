"""The structs through which the reader finds a layer's memory.

A kernel holds a whole union of layers as one address. So it has one signature whatever it reads, takes
nothing to pass in, and counts no references. Every field is an int64: a number, or an address or 0.
"""

import struct
from typing import NamedTuple

import numpy as np

from gstore.layer.codes import Codes
from gstore.structures.csr import CSR


def _struct(*fields: str) -> np.dtype:
    return np.dtype([(field, np.int64) for field in fields])


# The union of `sources`, an array of addresses. `entry` is the kernel that reads it.
READER = _struct("entry", "sources", "source_count", "stride", "node_count")
# One direction part of a layer, with the layer's loops. `levels` are the addresses of its delta's CHANGES,
# oldest first. Their added arcs go to the one part that `adds`.
SOURCE = _struct("part", "node_count", "loops", "levels", "level_count", "adds")
# The `SortedKeys` of some pair codes. A removed arc has the bit REMOVED, and so follows its node's added
# ones.
CHANGES = _struct("codes", "count", "starts", "shift")
REMOVED = 1 << 31
# Packed, these are TABLEs. Plain, `rows` are the LISTS of a block graph, whose blocks start at `first_block`.
PART = _struct("packed", "rows", "lists", "mates", "first_block")
TABLE = _struct("data", "position_width", "origin_width", "decoding")
LISTS = _struct("offsets", "items")

# A block graph. `rows` is the READER of the same layers, and `parts` an array of addresses of GRAPH_PARTs.
# `entry` decodes at most `most_bits` of a node's record.
GRAPH = _struct("entry", "rows", "changed", "parts", "part_count", "node_count", "stride", "most_bits")
# A packed PART, whose blocks are the vertices from `first_vertex` on. `blocks` are LISTS with an item for
# each block of each stored list, which is that list's number; 0 stands for one block each.
GRAPH_PART = _struct("part", "node_count", "first_vertex", "blocks")

# A table's segment opens with the size of its codes, and the widths of a directory entry's two fields.
TABLE_HEAD = struct.Struct("<HBB")


class Handle:
    """A filled struct. It keeps alive the arrays and structs that its fields point to."""

    __slots__ = ("_held", "address")

    def __init__(self, layout: np.dtype, **fields: "int | np.ndarray | Handle | None") -> None:
        record = np.array([_as_number(fields.get(name)) for name in layout.names or ()], np.int64)
        self._held = (record, fields)
        self.address = _as_number(record)

    @property
    def nbytes(self) -> int:
        """Of all that it keeps alive but the segments, which are read-only."""
        record, fields = self._held
        return record.nbytes + sum(
            field.nbytes
            for field in fields.values()
            if isinstance(field, Handle) or (isinstance(field, np.ndarray) and field.flags.writeable)
        )


class Reader(NamedTuple):
    """A struct that `read_row` can read, the scratch space that this takes, and all that must stay alive."""

    handle: Handle
    scratch_size: int
    held: object

    def scratch(self) -> np.ndarray:
        return np.empty(self.scratch_size, np.int32)


def _as_number(field: "int | np.ndarray | Handle | None") -> int:
    if isinstance(field, Handle):
        return field.address
    return field.ctypes.data if isinstance(field, np.ndarray) else int(field or 0)


def table_handle(segment: np.ndarray) -> Handle:
    codes_size, position_width, origin_width = TABLE_HEAD.unpack(segment[: TABLE_HEAD.size].tobytes())
    data = segment[TABLE_HEAD.size + codes_size :]
    decoding = Codes.from_bytes(segment[TABLE_HEAD.size :][:codes_size].tobytes()).decoding()
    return Handle(
        TABLE, data=data, position_width=position_width, origin_width=origin_width, decoding=decoding
    )


def lists_handle(lists: CSR) -> Handle:
    offsets, items = (
        np.ascontiguousarray(lists.offsets, np.int64),
        np.ascontiguousarray(lists.items, np.int32),
    )
    return Handle(LISTS, offsets=offsets, items=items)
