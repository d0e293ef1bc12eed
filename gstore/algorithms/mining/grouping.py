"""Groups of blocks that overlap heavily, so that a group can store its nodes once.

Both methods give each block a *leader* among its nodes, and blocks with one leader form a group. Glaría
(2019) ranks the nodes by the cliques that they are in. Mella (2016) ranks them at random, which is a
min-hash: two blocks then share a leader with a probability that is their Jaccard similarity. With several
`hashes` (his k) a group's blocks share a leader under each, so groups are smaller and their blocks more
alike.
"""

import numpy as np

from gstore.errors import InputError, suggestion
from gstore.structures.csr import CSR, Bicliques
from gstore.structures.pairs import pair_codes

GROUPINGS = ("frequency", "size", "ratio", "minhash")
SIDES = ("sources", "centers")


def group_cliques(cliques: CSR, node_count: int, grouping: str, hashes: int = 1) -> np.ndarray:
    """Each clique's group. Groups are numbered from 0, in the order of their leaders' ranks.

    A node ranks by the number of its cliques ("frequency"), the sum of their sizes ("size"), or their mean
    size ("ratio"): highest first, and the lower node among equals.
    """
    if grouping not in GROUPINGS:
        raise InputError(f"there is no grouping {grouping!r}{suggestion(grouping, GROUPINGS)}")
    if grouping == "minhash":
        return _by_min_hash(cliques, hashes)
    lengths = cliques.lengths()
    frequency = np.bincount(cliques.items, minlength=node_count)
    size = np.bincount(cliques.items, np.repeat(lengths, lengths), node_count)
    scores = {"frequency": frequency, "size": size, "ratio": size / np.maximum(frequency, 1)}[grouping]
    ranks = np.empty(node_count, np.int32)
    ranks[np.argsort(-scores, kind="stable")] = np.arange(node_count)
    return _by_leader(cliques, ranks)


def group_bicliques(bicliques: Bicliques, side: str, hashes: int = 1) -> np.ndarray:
    """Each biclique's group, by the min-hash of its "sources" or of its "centers"."""
    if side not in SIDES:
        raise InputError(f"a biclique has no side {side!r}{suggestion(side, SIDES)}")
    return _by_min_hash(getattr(bicliques, side), hashes)


def _by_min_hash(blocks: CSR, hashes: int) -> np.ndarray:
    node_count = int(blocks.items.max(initial=-1)) + 1
    random, groups = np.random.default_rng(0), np.zeros(blocks.size, np.int32)
    for _ in range(hashes):
        leaders = _by_leader(blocks, random.permutation(node_count))
        groups = np.unique(pair_codes(groups, leaders), return_inverse=True)[1].astype(np.int32)
    return groups


def _by_leader(blocks: CSR, ranks: np.ndarray) -> np.ndarray:
    """No block is empty."""
    leaders = np.minimum.reduceat(ranks[blocks.items], blocks.offsets[:-1])
    return np.unique(leaders, return_inverse=True)[1].astype(np.int32)
