"""From plain rows to a layer. A codec is only a way to choose blocks: all write the one format."""

import functools
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gstore.compression import recipes
from gstore.compression.arcs import shared_arcs, split_loops
from gstore.compression.options import CODECS, check_options
from gstore.compression.pieces import Blocks, Packed, Piece
from gstore.layer.layer import Layer
from gstore.layer.lists import Lists
from gstore.runtime.budget import Budget

__all__ = ["CODECS", "check_options", "compress"]

# Storing mutual arcs apart takes a third table, and cuts through the bicliques of a web graph. Between
# these shares of mutual arcs it may or may not pay, so a small graph is packed both ways.
_FEW_MUTUAL, _MOSTLY_MUTUAL = 0.1, 0.75
_SMALL_GRAPH_ARCS = 1 << 20


def compress(
    graph: Lists,
    directed: bool,
    codec: str,
    budget: Budget,
    weights: np.ndarray | None = None,
    **options: Any,
) -> Layer:
    """A layer of the graph's rows, which are rising, distinct, and symmetric unless `directed`.

    `weights`, one for each arc, lead the miner to bicliques whose sources agree on each center's weight.
    """
    settings = check_options(codec, options)
    recipe = functools.partial(getattr(recipes, codec), **settings)
    rows, has_loop = split_loops(graph)
    if weights is not None and rows is not graph:
        weights = weights[graph.owners() != graph.items]
    whole = Piece(rows, not directed, weights)

    candidates = [
        sum(
            (piece.pack(recipe(piece, budget), budget) for piece in pieces if len(piece.graph.items)),
            Packed(),
        )
        for pieces in _ways_to_split(whole, codec)
    ]
    if codec == "auto" and any(packed.block_counts or directed for packed in candidates):
        candidates.append(whole.pack(Blocks(), budget))

    if has_loop.any():
        loops = {
            "loops": np.frombuffer(zlib.compress(np.packbits(has_loop, bitorder="little").data), np.uint8)
        }
    else:
        loops = {}
    facts = {"directed": directed, "codec": codec, "nodes": graph.size, "arcs": len(graph.items)}
    facts["loops"] = len(graph.items) - len(rows.items)
    layers = [Layer(facts | packed.header(), packed.segments | loops) for packed in candidates]
    return min(layers, key=lambda layer: layer.topology_bytes)


def _ways_to_split(whole: Piece, codec: str) -> Iterator[list[Piece]]:
    """The graph as one piece, or as its mutual arcs and the rest, or both ways where it is unclear which is best."""
    if whole.mutual or codec not in ("auto", "cliques") or not len(whole.graph.items):
        yield [whole]
        return
    mutual = shared_arcs(whole.graph, whole.transposed)
    share = np.count_nonzero(mutual) / len(mutual)
    if codec == "auto" and share < _MOSTLY_MUTUAL:
        yield [whole]
        if share < _FEW_MUTUAL or len(mutual) > _SMALL_GRAPH_ARCS:
            return
    yield [whole.part(mutual, mutual=True), whole.part(~mutual, mutual=False)]
