"""Samples tell graphs with structure from random ones, and searches run only on the former."""

import networkx as nx
import numpy as np
import pytest

from gstore.compression import recipes, sampling
from gstore.compression.codecs import compress
from gstore.compression.subgraph import Subgraph
from gstore.runtime.budget import Budget
from gstore.structures.csr import csr_from_pairs

NODES = 20_000


def random_pairs(count=150_000, skew=1):
    rng = np.random.default_rng(0)
    return rng.permutation(NODES)[(NODES * rng.random((2, count)) ** skew).astype(int)]


def subgraph_of(pairs, directed):
    pairs = pairs[:, pairs[0] != pairs[1]]
    pairs = pairs if directed else np.hstack([pairs, pairs[::-1]])
    return Subgraph(csr_from_pairs(NODES, *pairs), not directed, Budget())


def planted(height, width, count):
    rng = np.random.default_rng(1)
    blocks = [
        np.meshgrid(*(rng.choice(NODES, side, False) for side in (height, width))) for _ in range(count)
    ]
    return np.hstack([np.reshape(block, (2, -1)) for block in blocks])


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("skew", [1, 1.5])
def test_a_random_graph_is_not_searched(monkeypatch, directed, skew):
    subgraph = subgraph_of(random_pairs(skew=skew), directed)
    assert 0.7 < sampling.cycles_over_chance(subgraph) < 1.3
    monkeypatch.setattr(recipes, "Selection", None)
    assert not compress(subgraph.graph, directed, "auto", Budget()).block_arcs


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("shape", [(20, 20, 10), (3, 300, 5), (300, 3, 5)])
def test_a_few_blocks_among_random_edges_are_kept(directed, shape):
    blocks = planted(*shape)
    subgraph = subgraph_of(np.hstack([random_pairs(), blocks]), directed)
    arcs = blocks.shape[1] * (2 - directed)
    assert 0.7 < sampling.share_in_similar_rows(subgraph) / (arcs / subgraph.arcs) < 2
    assert compress(subgraph.graph, directed, "auto", Budget()).block_arcs > 0.5 * arcs


def test_sparse_communities_show_as_cycles():
    sources, targets = random_pairs(100_000)
    inside = np.arange(len(sources)) % 4 > 0
    targets = np.where(inside, targets - targets % 20 + sources % 20, targets)
    subgraph = subgraph_of(np.array([sources, targets]), True)
    assert sampling.cycles_over_chance(subgraph) > 2 and sampling.share_in_similar_rows(subgraph) < 0.005


def test_the_share_of_mutual_arcs():
    pairs = random_pairs()
    subgraph = subgraph_of(np.hstack([pairs, pairs[::-1, :50_000]]), True)
    graph = nx.DiGraph(zip(subgraph.graph.owners().tolist(), subgraph.graph.items.tolist(), strict=True))
    assert sampling.share_of_mutual(subgraph) == pytest.approx(nx.reciprocity(graph), abs=0.03)
