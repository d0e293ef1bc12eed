"""Large real graphs read back whole, in both directions, against a reading of their files without gstore."""

import numpy as np
import pytest

import gstore
from gstore.runtime.budget import Budget
from gstore.structures.pairs import pair_codes
from tools import peers


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [("dblp-2010", 300_647, 807_700), ("cnr-2000", 325_557, 3_216_152), ("in-2004", 1_382_870, 16_917_053)],
)
def test_every_edge_reads_back(data, name, nodes, edges):
    file, directed = peers.GRAPHS[name]
    pairs = peers.edges.__wrapped__(name)  # Not cached, since it is large.
    expected = np.sort(pair_codes(*(pairs if directed else np.vstack([pairs, pairs[:, ::-1]])).T))
    with gstore.open() as db:
        report = db.load(data / file, directed=directed)
        assert (report.nodes, report.edges) == (nodes, edges)
        snapshot, everyone = db._snapshot(), np.arange(nodes, dtype=np.int32)
        keys = snapshot.keys(everyone)
        for direction, step in {"out": 1, "in": -1}.items():
            rows = snapshot.rows(None, direction).gather(everyone, Budget())
            ends = keys[rows.owners()], keys[rows.items]
            assert np.array_equal(np.sort(pair_codes(*ends[::step])), expected)
