"""From plain rows to a layer. A codec is only a way to choose blocks: all write the one format."""

import functools
import zlib
from typing import Any

import numpy as np

from gstore.compression import recipes
from gstore.compression.arcs import loop_arcs, shared_items
from gstore.compression.cost_model import bits_as_rows
from gstore.compression.options import CODECS, check_options
from gstore.compression.packing import Packed, least_bytes_as_rows, pack
from gstore.compression.sampling import MOSTLY_MUTUAL, share_of_mutual
from gstore.compression.subgraph import Blocks, Subgraph
from gstore.layer.layer import Layer
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR

__all__ = ["CODECS", "check_options", "compress"]

# Storing mutual arcs apart takes a third table, and cuts through the bicliques of a web graph. From this
# share of mutual arcs up to MOSTLY_MUTUAL it may or may not pay, so a small graph is packed both ways if
# splitting shrinks its rows.
_FEW_MUTUAL = 0.1
_WORTH_SPLITTING = 0.97
_SMALL_GRAPH_ARCS = 1 << 20


def compress(
    graph: CSR,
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
    whole = Subgraph(graph, not directed, budget, weights).part(loop_arcs(graph, budget), False, not directed)
    arcs = len(graph.items)
    facts = {
        "directed": directed,
        "codec": codec,
        "nodes": graph.size,
        "arcs": arcs,
        "loops": arcs - whole.arcs,
    }
    loops = {}
    if whole.arcs < arcs:
        bitmap = np.packbits(graph.lengths() > whole.graph.lengths(), bitorder="little")
        loops["loops"] = np.frombuffer(zlib.compress(bitmap.data), np.uint8)

    def layer_of(packings: list[Packed]) -> Layer:
        packed = sum(packings, Packed())
        return Layer(facts | packed.header(), packed.segments | loops)

    def smallest(*layers: Layer) -> Layer:
        return min(layers, key=lambda layer: layer.topology_bytes)

    ways = _ways_to_split(whole, codec)
    best = smallest(
        *(layer_of([pack(subgraph, recipe(subgraph)) for subgraph in way if subgraph.arcs]) for way in ways)
    )
    is_rows = not best.block_arcs and not (directed and "mutual" in best.header["halves"])
    if codec == "auto" and not is_rows and best.topology_bytes > least_bytes_as_rows(whole):
        return smallest(best, layer_of([pack(whole, Blocks())]))
    return best


def _ways_to_split(whole: Subgraph, codec: str) -> list[list[Subgraph]]:
    """The graph as one subgraph, or as its mutual arcs and the rest, or both where either may be best."""
    if whole.mutual or codec not in ("auto", "cliques") or not whole.arcs:
        return [[whole]]
    share = share_of_mutual(whole) if codec == "auto" else 1
    if share < (_FEW_MUTUAL if whole.arcs <= _SMALL_GRAPH_ARCS else MOSTLY_MUTUAL):
        return [[whole]]
    mutual = shared_items(whole.graph, whole.transposed.graph, whole.budget)
    parts = [whole.part(mutual, True, mutual=True), whole.part(mutual, False, mutual=False)]
    if share >= MOSTLY_MUTUAL:
        return [parts]
    is_promising = sum(map(bits_as_rows, parts)) < _WORTH_SPLITTING * bits_as_rows(whole)
    return [[whole], parts] if is_promising else [[whole]]
