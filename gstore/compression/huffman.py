"""Choosing a table's prefix codes from the counts of its tokens."""

import numpy as np

from gstore.layer.codes import Codes
from gstore.layer.format import CONTEXTS, LONGEST_CODE

# About what a stored code costs once deflated: bits for the code, and for each symbol that it knows.
_CODE_COST, _SYMBOL_COST = 40, 4


def choose_codes(counts: np.ndarray) -> Codes:
    """Codes for `counts` by context and symbol. Contexts share a code wherever that takes fewer bits."""
    contexts = np.flatnonzero(counts.any(axis=1))
    code_of_context = np.zeros(CONTEXTS, np.int64)
    if not len(contexts):
        return Codes(code_of_context, np.ones((1, 1), np.int64) * (np.arange(counts.shape[1]) == 0))
    code_of_context[contexts] = _cluster(counts[np.ix_(contexts, counts.any(axis=0))])
    shared = [counts[code_of_context == code].sum(axis=0) for code in range(code_of_context.max() + 1)]
    return Codes(code_of_context, np.array([_code_lengths(row) for row in shared]))


def _cost(counts: np.ndarray) -> np.ndarray:
    """The bits that each row of counts takes under a code of its own."""
    ideal = np.log2(counts.sum(axis=-1, keepdims=True) / np.maximum(counts, 1))
    return (counts * np.maximum(ideal, 1) + _SYMBOL_COST * (counts > 0)).sum(axis=-1) + _CODE_COST


def _cluster(counts: np.ndarray) -> np.ndarray:
    """Merges the pair of rows that saves most until none saves, and gives each row's cluster."""
    counts, clusters = counts.copy(), np.arange(len(counts))
    costs = _cost(counts)
    savings = costs[:, None] + costs - _cost(counts[:, None] + counts)
    np.fill_diagonal(savings, -np.inf)
    while savings.max() > 0:
        kept, merged = divmod(savings.argmax(), len(counts))
        counts[kept] += counts[merged]
        clusters[clusters == merged] = kept
        costs[kept], costs[merged] = _cost(counts[kept]), -np.inf
        savings[kept] = savings[:, kept] = costs[kept] + costs - _cost(counts[kept] + counts)
        savings[merged] = savings[:, merged] = savings[kept, kept] = -np.inf
    return np.unique(clusters, return_inverse=True)[1]


def _code_lengths(counts: np.ndarray) -> np.ndarray:
    """The best lengths of at most LONGEST_CODE bits, by package-merge (Larmore and Hirschberg 1990)."""
    symbols = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
    leaves = weights = counts[symbols]
    is_leaf = [np.ones(len(leaves), np.bool_)]
    for _ in range(min(LONGEST_CODE, len(leaves)) - 1):
        merged = np.concatenate([leaves, weights[:-1:2] + weights[1::2]])
        order = np.argsort(merged, kind="stable")
        weights = merged[order]
        is_leaf.append(order < len(leaves))

    lengths = np.zeros(len(counts), np.int64)
    taken = max(2 * len(leaves) - 2, 1)
    for level in reversed(is_leaf):
        leaves_taken = int(np.count_nonzero(level[:taken]))
        lengths[symbols[:leaves_taken]] += 1
        taken = 2 * (taken - leaves_taken)
    return lengths
