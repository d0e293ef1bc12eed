"""Procedures that group nodes: partitions into communities, and quasi-cliques across layers."""

from typing import TYPE_CHECKING

import numpy as np

from gstore.errors import InputError
from gstore.query.procedures.options import choice, integer, layer_names, number, text
from gstore.query.procedures.registry import NODE, NODES, VALUE, Batches, Call, procedure
from gstore.vectors.objects import vector_of

if TYPE_CHECKING:
    from gstore.layer.layer import Layer

Names = tuple[str, ...] | None

_BATCH_ROWS = 1 << 16
_LEIDEN_PASSES = 2


@procedure(
    yields={"node": NODE, "community": VALUE},
    method=choice("leiden", "label_propagation"),
    layer=layer_names(),
    layers=layer_names(),
    weight=text(),
    resolution=number(None, least=0, most=1e12),
    seed=integer(0),
    iterations=integer(None, least=1),
)
def communities(
    call: Call,
    *,
    method: str,
    layer: Names,
    layers: Names,
    weight: str | None,
    resolution: float | None,
    seed: int,
    iterations: int | None,
) -> Batches:
    """Puts every node in one community, by Leiden or by label propagation."""
    from gstore.algorithms.communities.leiden import leiden
    from gstore.algorithms.communities.network import WeightedLayer, network_of
    from gstore.algorithms.communities.propagation import propagate_in_rounds, propagate_until_stable

    if resolution is not None and method != "leiden":
        raise InputError("the option 'resolution' of communities is for the method 'leiden' only")
    snapshot, budget = call.snapshot, call.budget
    chosen = _chosen_layers(call, layer, layers)
    weighted = [WeightedLayer(found, _weights(call, name, weight)) for name, found in chosen.items()]
    nodes = snapshot.key_order()
    if not len(nodes):
        return
    network = network_of(weighted, snapshot.node_count, budget, apart=method == "leiden")
    if method == "leiden":
        resolution = 1.0 if resolution is None else resolution
        labels = _numbered_by_size(
            leiden(network, nodes, budget, resolution, seed, iterations or _LEIDEN_PASSES)
        )
    elif iterations is None:
        labels = _numbered_by_size(propagate_until_stable(network, nodes, budget, seed))
    else:
        labels, keys = propagate_in_rounds(network, nodes, budget, iterations), snapshot.keys(nodes)
        if keys.dtype == np.int64:
            labels = keys[labels]
    for start in range(0, len(nodes), _BATCH_ROWS):
        yield [nodes[start : start + _BATCH_ROWS], labels[start : start + _BATCH_ROWS]]


@procedure(
    yields={"members": NODES, "layers": VALUE, "density": VALUE, "quality": VALUE, "exact": VALUE},
    layer=layer_names(),
    layers=layer_names(),
    gamma=number(0.5, least=0.5, most=1),
    min_size=integer(8, least=2),
    min_layers=integer(2, least=1),
    redundancy=number(0.25, above=0, most=1),
    time_limit=number(60.0, above=0),
)
def quasi_cliques(
    call: Call,
    *,
    layer: Names,
    layers: Names,
    gamma: float,
    min_size: int,
    min_layers: int,
    redundancy: float,
    time_limit: float,
) -> Batches:
    """Finds the sets of nodes that are dense in several layers at once, best first and without redundancy."""
    from gstore.algorithms.communities.quasi.core import Options
    from gstore.algorithms.communities.quasi.rules import fraction_meant
    from gstore.algorithms.communities.quasi.search import find_quasi_cliques

    chosen = _chosen_layers(call, layer, layers)
    names = list(chosen)
    options = Options(fraction_meant(gamma), min_size, min_layers, fraction_meant(redundancy))
    answer = find_quasi_cliques(
        list(chosen.values()), call.snapshot.key_order(), options, time_limit, call.budget
    )
    call.complete = answer.complete
    if rows := answer.descriptions:
        yield [
            answer.members,
            vector_of([[names[place] for place in row.layers] for row in rows]),
            np.array([float(row.density) for row in rows]),
            np.array([float(row.quality) for row in rows]),
            np.arange(len(rows)) < answer.proven,
        ]


def _chosen_layers(call: Call, layer: Names, layers: Names) -> "dict[str, Layer]":
    """By name, so that neither the order of the option nor that of loading has any effect."""
    if layer is not None and layers is not None:
        raise InputError("give the option 'layer' or 'layers', not both")
    chosen = call.snapshot.layers(layer or layers)
    return {name: chosen[name] for name in sorted(chosen)}


def _weights(call: Call, layer: str, name: str | None) -> np.ndarray | None:
    weights = call.snapshot.arc_weights(layer, name)
    if weights is not None and len(bad := weights[~(np.isfinite(weights) & (weights >= 0))]):
        raise InputError(
            f"communities needs finite weights of at least 0, but {name!r} is {bad[0]} in the layer {layer!r}"
        )
    return weights


def _numbered_by_size(labels: np.ndarray) -> np.ndarray:
    """Numbers communities from 0, the largest first, and equal ones by their first members."""
    sizes = np.bincount(labels)
    firsts = np.zeros(len(sizes), np.int64)
    firsts[labels[::-1]] = np.arange(len(labels))[::-1]
    return np.argsort(np.lexsort((firsts, -sizes)))[labels]
