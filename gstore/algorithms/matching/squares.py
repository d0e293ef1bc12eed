"""Counts the mappings of a 4-cycle without listing any path of three arcs, as the join would have to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gstore.algorithms.matching.roots import root_spans, work_through
from gstore.algorithms.matching.row_cache import SLICE_STEPS, RowCache, cached_rows
from gstore.algorithms.matching.shape import Shape, arc
from gstore.algorithms.matching.square_kernel import SQUARES, Space, count_squares
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker, run_tasks

_AUTOMORPHISMS = 8


def count_by_squares(shape: Shape, budget: Budget) -> int | None:
    """The mappings of an injective shape, or None unless it is a 4-cycle whose nodes and edges are alike."""
    if [len(links) for links in shape.links] != [2] * 4 or shape.induced or len(set(shape.domains)) > 1:
        return None
    if shape.distinct_links != [arc(shape.adjacency)]:
        return None
    rank = np.where(shape.domains[0].mask(), shape.adjacency.degree_ranks(shape.node_count, budget), -1)
    job = _CountSquares(cached_rows(shape.adjacency, shape.node_count, budget), rank)
    return _AUTOMORPHISMS * sum(
        run_tasks(job, root_spans(shape.node_count, budget), budget, "counting cycles", portable=True)
    )


@dataclass(frozen=True)
class _CountSquares:
    cache: RowCache
    rank: np.ndarray

    def __call__(self, roots: tuple[int, int], worker: Worker) -> Iterator[int | None]:
        space = worker.scratch(self._space)
        space.progress[SQUARES] = 0
        yield from work_through(
            roots,
            space.progress,
            lambda: count_squares(self.cache.address, self.rank, space, SLICE_STEPS),
            worker,
        )
        yield int(space.progress[SQUARES])

    def _space(self) -> Space:
        paths, reached, spare = np.zeros((3, len(self.rank)), np.int32)
        return Space(np.zeros(3, np.int64), paths, reached, spare, self.cache.rows.scratch())
