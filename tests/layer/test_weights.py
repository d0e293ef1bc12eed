import numpy as np
import pytest

from gstore.compression.codecs import compress
from gstore.layer.weights import share, slots_of
from gstore.runtime.budget import Budget
from tests.graphs import CODECS, blocky_graph, lists_of_matrix


def numbered(graph, directed):
    """The rows in one piece, with a number for each arc that both arcs of an undirected edge share."""
    ends = np.stack([graph.owners(), graph.items])
    _, numbers = np.unique(ends if directed else np.sort(ends, axis=0), axis=1, return_inverse=True)
    return [(np.arange(graph.size, dtype=np.int32), graph, numbers.ravel())]


def kept_weights(layer, edges, weights):
    kept, agreements = share(layer, edges, weights.view(np.int64), np.zeros(len(weights), bool), Budget())
    slots = slots_of(layer, edges, len(weights), agreements, Budget())
    assert weights[kept][slots].tobytes() == weights.tobytes()
    return np.count_nonzero(kept)


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("directed", [False, True])
def test_shared_weights_come_back_to_the_bit(codec, directed):
    rng = np.random.default_rng(1)
    graph = lists_of_matrix(blocky_graph(4, 200, directed, noise=0.005))
    edges = numbered(graph, directed)
    weights = np.empty(edges[0][2].max() + 1)
    weights[edges[0][2]] = rng.choice([0.0, -0.0, np.nan, np.inf, 1.5], 200)[graph.items]
    weights[rng.choice(len(weights), 20)] = 7
    kept = kept_weights(compress(graph, directed, codec, Budget()), edges, weights)
    if codec in ("rows", "bitmap"):
        assert kept == len(weights)
    elif directed and codec != "cliques":
        assert kept < len(weights)


@pytest.mark.parametrize("codec", ["auto", "bicliques"])
def test_a_weighted_biclique_keeps_one_weight_for_each_center(codec):
    rng = np.random.default_rng(2)
    matrix = np.zeros((400, 400))
    sources, centers = np.split(rng.permutation(400)[:120], [80])
    # One biclique of pairs, but two of (center, weight) pairs.
    matrix[np.ix_(sources[:40], centers)] = rng.random(40)
    matrix[np.ix_(sources[40:], centers)] = rng.random(40)
    weights = matrix[matrix > 0]
    layer = compress(lists_of_matrix(matrix), True, codec, Budget(), weights)
    assert kept_weights(layer, numbered(lists_of_matrix(matrix), True), weights) == 80


def test_weights_that_do_not_repeat_are_left_alone():
    graph = lists_of_matrix(blocky_graph(4, 200, True))
    weights = np.random.default_rng(3).random(len(graph.items))
    layer = compress(graph, True, "bicliques", Budget(), weights)
    assert layer.block_arcs > layer.arcs / 2
    assert kept_weights(layer, numbered(graph, True), weights) == len(weights)
