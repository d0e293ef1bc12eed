"""Procedures for powers and products of layers, and the matrix that a snapshot's layers make."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gstore.algorithms.algebra.factored import Semiring
from gstore.errors import InputError
from gstore.query.procedures.options import REQUIRED, choice, integer, layer_names, nodes, text
from gstore.query.procedures.registry import NODE, VALUE, Batches, Call, procedure
from gstore.runtime.tasks import spans

if TYPE_CHECKING:
    from gstore.algorithms.algebra.adjacency import Order
    from gstore.algorithms.algebra.expressions import Expression
    from gstore.storage.snapshot import Snapshot

_BATCH_ROWS = 1 << 15
_ENTRY = {"source": NODE, "target": NODE, "value": VALUE}
_OPTIONS = {"sources": nodes(), "weight": text(), "semiring": choice(*(member.value for member in Semiring))}


@procedure(yields=_ENTRY, k=integer(least=0), layer=layer_names(), **_OPTIONS)
def matrix_power(
    call: Call,
    *,
    k: int,
    layer: Sequence[str] | None,
    sources: np.ndarray | None,
    weight: str | None,
    semiring: str,
) -> Batches:
    """The entries of the adjacency matrix to the power k: the walks of exactly k edges."""
    yield from _power_entries(
        call, layers_matrix(call.snapshot, layer, weight, Semiring(semiring)), k, sources
    )


@procedure(yields=_ENTRY, layers=layer_names(REQUIRED), k=integer(1, least=0), **_OPTIONS)
def matrix_product(
    call: Call,
    *,
    layers: Sequence[str],
    k: int,
    sources: np.ndarray | None,
    weight: str | None,
    semiring: str,
) -> Batches:
    """The entries of a product of layers: the walks that take one edge of each layer in turn."""
    from gstore.algorithms.algebra.expressions import Product

    matrices = {name: layers_matrix(call.snapshot, name, weight, Semiring(semiring)) for name in set(layers)}
    yield from _power_entries(call, Product([matrices[name] for name in layers]), k, sources)


def layers_matrix(
    snapshot: "Snapshot",
    layer: str | Sequence[str] | None,
    weight: str | None,
    semiring: Semiring = Semiring.PLUS_TIMES,
    order: "Order | None" = None,
    *,
    nonnegative: bool = False,
) -> "Expression":
    """The semiring's sum over all edges of the layers, parallel ones included."""
    from gstore.algorithms.algebra.adjacency import Adjacency
    from gstore.algorithms.algebra.expressions import Sum

    terms = []
    for name, stored in snapshot.layers(layer).items():
        weights = _arc_weights(snapshot, name, weight, semiring, nonnegative)
        terms.append(
            Adjacency([stored], snapshot.node_count, weights=weights, semiring=semiring, order=order)
        )
    if not terms:
        return Adjacency([], snapshot.node_count, semiring=semiring, order=order)
    return terms[0] if len(terms) == 1 else Sum(terms)


def in_batches(*columns: np.ndarray) -> Iterator[list[np.ndarray]]:
    for start, stop in spans(len(columns[0]), _BATCH_ROWS):
        yield [column[start:stop] for column in columns]


def _arc_weights(
    snapshot: "Snapshot", layer: str, weight: str | None, semiring: Semiring, nonnegative: bool
) -> np.ndarray | None:
    if weight is None:
        return None if semiring.tropical else snapshot.arc_weights(layer, None)
    weights = snapshot.arc_weights(layer, weight, "min" if semiring.tropical else "sum")
    if weights is None or semiring is Semiring.OR_AND:
        return None
    lowest = weights.min(initial=0)
    if (semiring.tropical or nonnegative) and np.isnan(lowest):
        raise InputError(f"an edge of layer {layer!r} has NaN for its weight {weight!r}")
    if nonnegative and lowest < 0:
        raise InputError(
            f"weights must not be negative, but {weight!r} is {lowest} on an edge of layer {layer!r}"
        )
    return weights


def _power_entries(call: Call, base: "Expression", k: int, sources: np.ndarray | None) -> Batches:
    from gstore.algorithms.algebra.expressions import Power
    from gstore.algorithms.algebra.streaming import entries

    if sources is None:
        rows = call.snapshot.key_order()
    else:
        rows = sources[np.sort(np.unique(sources, return_index=True)[1])]
    for batch, table in entries(Power(base, k), rows, call.budget):
        values = np.ones(len(table.items), np.bool_) if base.semiring is Semiring.OR_AND else table.values
        yield from in_batches(batch[table.lists.owners()], table.items, values)
