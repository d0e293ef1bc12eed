"""Procedures that list dense regions: maximal cliques, dense subgraphs and bicliques."""

from collections.abc import Iterator, Sequence

import numpy as np

from gstore.errors import InputError
from gstore.query.procedures.options import choice, integer, layer_names, text
from gstore.query.procedures.registry import NODES, Call, procedure
from gstore.runtime.tasks import spans
from gstore.structures.csr import CSR

_BATCH_ROWS = 1 << 14
_MIN_ARCS = integer(6, least=1)


@procedure(yields={"members": NODES}, layer=layer_names(), min_size=integer(2, least=1))
def cliques(call: Call, *, layer: tuple[str, ...] | None, min_size: int) -> Iterator[list[CSR]]:
    """Every maximal clique, ignoring directions and loops."""
    from gstore.layer.factors import factor_bytes, stored_cliques

    layers = list(call.snapshot.layers(layer).values())
    if min_size > 1 and len(layers) == 1:
        (only,) = layers
        if (
            only.holds_maximal_cliques
            and not only.directed
            and call.budget.fits(4 * factor_bytes(only, "out"))
        ):
            stored = stored_cliques(only, call.budget)
            yield from _in_batches([stored], np.flatnonzero(stored.lengths() >= min_size))
            return

    from gstore.algorithms.mining.cliques import maximal_cliques
    from gstore.layer.rows import Rows

    rows = Rows.of(layers, "both", loops=False, node_count=call.snapshot.node_count)
    for batch in maximal_cliques(rows, call.budget, min_size):
        if min_size == 1:  # A deleted node looks like an isolated one.
            batch = batch.take(np.flatnonzero(call.snapshot.is_live(batch.items[batch.offsets[:-1]])))
        yield [batch]


@procedure(
    yields={"sources": NODES, "centers": NODES},
    layer=layer_names(),
    objective=choice("arcs", "clique", "intersection"),
    traveler=choice("deepest", "sharing"),
    min_arcs=_MIN_ARCS,
)
def dense_subgraphs(
    call: Call, *, layer: tuple[str, ...] | None, objective: str, traveler: str, min_arcs: int
) -> Iterator[list[CSR]]:
    """Overlapping subgraphs with an arc from each source to each center but itself, largest first."""
    from gstore.algorithms.mining import dense
    from gstore.layer.rows import Rows

    rows = Rows.of(list(call.snapshot.layers(layer).values()), node_count=call.snapshot.node_count)
    found = dense.dense_subgraphs(rows, call.budget, objective, traveler, min_arcs)
    yield from _in_batches(found, np.arange(found.sources.size))


@procedure(
    yields={"sources": NODES, "centers": NODES}, layer=layer_names(), weight=text(), min_arcs=_MIN_ARCS
)
def bicliques(
    call: Call, *, layer: tuple[str, ...] | None, weight: str | None, min_arcs: int
) -> Iterator[list[CSR]]:
    """Subgraphs with an edge from each source to each center, and no edge in common, largest first."""
    from gstore.algorithms.mining.bicliques import find_bicliques
    from gstore.algorithms.mining.trimming import true_bicliques
    from gstore.layer.rows import Rows

    layers = call.snapshot.layers(layer)
    weights = None
    if weight is not None and layers:
        if len(layers) > 1:
            raise InputError(
                f"weighted bicliques are found in one layer; choose among {', '.join(map(repr, layers))}"
            )
        weights = call.snapshot.arc_weights(next(iter(layers)), weight, "sum")
    rows = Rows.of(list(layers.values()), node_count=call.snapshot.node_count)
    undirected = not all(each.directed for each in layers.values())
    found = true_bicliques(
        find_bicliques(rows, call.budget, weights, min_arcs, thorough=True),
        rows,
        undirected,
        min_arcs,
        call.budget,
    )
    yield from _in_batches(found, np.arange(found.sources.size))


def _in_batches(columns: Sequence[CSR], rows: np.ndarray) -> Iterator[list[CSR]]:
    for start, stop in spans(len(rows), _BATCH_ROWS):
        yield [column.take(rows[start:stop]) for column in columns]
