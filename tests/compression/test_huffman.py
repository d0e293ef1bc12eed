import heapq

import numpy as np

from gstore.compression.huffman import choose_codes
from gstore.layer.codes import Codes
from gstore.layer.format import CONTEXTS, LONGEST_CODE, SYMBOLS


def lengths_for(counts):
    table = np.zeros((CONTEXTS, SYMBOLS), np.int64)
    table[0, : len(counts)] = counts
    return Codes.from_bytes(choose_codes(table).to_bytes()).lengths[0, : len(counts)]


def test_codes_are_as_short_as_huffmans():
    rng = np.random.default_rng(0)
    for size in (2, 3, 17, 200):
        counts = rng.integers(50, 500, size)
        heap, best = sorted(counts.tolist()), 0
        while len(heap) > 1:
            merged = heapq.heappop(heap) + heapq.heappop(heap)
            heapq.heappush(heap, merged)
            best += merged
        assert lengths_for(counts) @ counts == best


def test_skewed_counts_give_a_full_code_within_the_limit():
    lengths = lengths_for(2 ** np.arange(40))
    assert lengths.max() == LONGEST_CODE
    assert (0.5**lengths).sum() == 1


def test_only_like_contexts_share_a_code():
    counts = np.zeros((CONTEXTS, SYMBOLS), np.int64)
    counts[0, :4] = counts[5, :4] = counts[9, 8:12] = [8000, 4000, 2000, 2000]
    codes = choose_codes(counts).code_of_context
    assert codes[0] == codes[5] != codes[9]
