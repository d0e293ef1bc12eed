"""The codecs. Each is a way to choose blocks; all write the one format."""

from typing import Any

import numpy as np

from gstore.compression.arcs import select, shared_arcs, split_loops, transpose
from gstore.compression.cover import greedy_cover
from gstore.compression.pieces import Blocks, Packed, Piece
from gstore.errors import InputError, suggestion
from gstore.layer.format import PADDING_BYTES
from gstore.layer.layer import Layer
from gstore.layer.lists import Lists
from gstore.runtime.budget import Budget

CODECS = ("auto", "cliques", "dense", "bicliques", "bitmap", "rows")


def check_options(codec: str, options: dict[str, Any]) -> None:
    if codec not in CODECS:
        raise InputError(f"there is no codec {codec!r}{suggestion(codec, CODECS)}")


def compress(
    graph: Lists,
    directed: bool,
    codec: str,
    budget: Budget,
    weights: np.ndarray | None = None,
    **options: Any,
) -> Layer:
    """A layer of the graph's rows, which are rising, distinct, and symmetric unless `directed`."""
    check_options(codec, options)
    rows, has_loop = split_loops(graph)
    pieces = [Piece(rows, not directed)]
    if directed and codec != "rows":
        mutual = shared_arcs(rows, transpose(rows, rows.size))
        pieces = [Piece(select(rows, mutual), True), Piece(select(rows, ~mutual), False)]
    packed = Packed()
    for piece in pieces:
        blocks = Blocks()
        if piece.mutual and codec != "rows":
            blocks = Blocks(
                cliques=greedy_cover(piece.graph, np.zeros(len(piece.graph.items), np.uint8), budget)
            )
        packed += piece.pack(blocks, budget)
    if has_loop.any():
        packed.segments["loops"] = np.append(
            np.packbits(has_loop, bitorder="little"), np.zeros(PADDING_BYTES, np.uint8)
        )
    header = {
        "directed": directed,
        "codec": codec,
        "nodes": graph.size,
        "arcs": len(graph.items),
        "loops": int(has_loop.sum()),
        "longest": packed.longest,
        "halves": packed.halves,
        "blocks": dict(packed.block_counts),
        "block_arcs": packed.block_arcs,
        "overlapping": packed.overlapping,
    }
    return Layer(header, packed.segments)
