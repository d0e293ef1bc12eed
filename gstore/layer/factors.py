"""A stored layer in the plain encoding: int32 lists in place of bits. Blocks stay blocks."""

from typing import NamedTuple

import numpy as np

from gstore.layer.decoder import buffer_size, scratch_size
from gstore.layer.handles import UNPACKER, Handle, Reader, lists_handle
from gstore.layer.layer import Layer
from gstore.layer.sources import packed_part, part_names
from gstore.layer.streaming import join_batches, stream_rows
from gstore.layer.unpacking import BLOCKS, MEMBERSHIPS, RESIDUAL, TARGETS, unpack
from gstore.runtime.budget import Budget
from gstore.runtime.jit import address_of
from gstore.structures.csr import CSR, concatenate, csr_from_pairs, empty_csr


class Factors(NamedTuple):
    """Row `u` is `residual.at(u)` and `targets.at(block)` for each block in `memberships.at(u)`.

    Blocks never speak of the diagonal: `u` is in its own row only where `loops[u]` is set. If the blocks are
    `overlapping`, an arc may come from several. A residual arc lies in no block.
    """

    residual: CSR
    memberships: CSR
    targets: CSR
    loops: np.ndarray
    overlapping: bool


def factor_bytes(layer: Layer, direction: str) -> int:
    """The size of `factors`, before they are made."""
    parts = [layer.header["halves"][name] for name in part_names(layer, direction)]
    return 17 * layer.stored.node_count + sum(8 * blocks + 4 * entries for _, blocks, entries in parts)


def factors(layer: Layer, direction: str, budget: Budget) -> Factors:
    """The layer's "out" or "in" rows as they are stored, without its delta. Each call unpacks anew."""
    node_count = layer.stored.node_count
    parts = [_unpack_part(layer, name, budget) for name in part_names(layer, direction)]
    residual, memberships, targets = parts[0] if parts else (empty_csr(node_count),) * 2 + (empty_csr(),)
    for more_residual, more_memberships, more_targets in parts[1:]:
        residual = _unite(residual, more_residual)
        memberships = _unite(
            memberships, more_memberships._replace(items=more_memberships.items + targets.size)
        )
        targets = concatenate([targets, more_targets])
    bitmap = layer.loop_bitmap()
    loops = np.zeros(node_count, np.bool_)
    if bitmap is not None:
        loops = np.unpackbits(bitmap, count=node_count, bitorder="little").view(np.bool_)
    return Factors(residual, memberships, targets, loops, layer.header["overlapping"])


def stored_cliques(layer: Layer, budget: Budget | None = None) -> CSR:
    """The maximal cliques of two nodes or more, of a layer that `holds_maximal_cliques`."""
    residual, _, cliques, _, _ = factors(layer, "out", budget or Budget())
    owners = residual.owners()
    rising = owners < residual.items
    pairs = np.column_stack([owners[rising], residual.items[rising]]).ravel()
    return concatenate([cliques, CSR(np.arange(0, len(pairs) + 1, 2), pairs)])


def _unpack_part(layer: Layer, name: str, budget: Budget) -> tuple[CSR, CSR, CSR]:
    part, stride = packed_part(layer, name), buffer_size(layer.header["longest"])

    def read(wanted: int, count: int, blocks: CSR) -> CSR:
        handle = Handle(
            UNPACKER,
            entry=address_of(unpack),
            part=part,
            stride=stride,
            wanted=wanted,
            blocks=lists_handle(blocks),
        )
        reader = Reader(handle, scratch_size(stride, 0), layer.owner)
        return join_batches(stream_rows(reader, np.arange(count, dtype=np.int32), budget), count)

    node_count = layer.stored.node_count
    blocks = read(BLOCKS, layer.header["halves"][name][0], empty_csr())
    memberships = read(MEMBERSHIPS, node_count, blocks) if len(blocks.items) else empty_csr(node_count)
    return read(RESIDUAL, node_count, blocks), memberships, read(TARGETS, len(blocks.items), blocks)


def _unite(first: CSR, second: CSR) -> CSR:
    owners = np.concatenate([first.owners(), second.owners()])
    return csr_from_pairs(first.size, owners, np.concatenate([first.items, second.items]))
