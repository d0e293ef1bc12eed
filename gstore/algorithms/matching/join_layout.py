"""Lays a planned join out in the records and arrays that its kernel reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gstore.algorithms.matching.join_kernel import (
    ABOVE,
    BELOW,
    CHECK,
    DIFFERENT,
    IN_ROW,
    LEVEL,
    NOT_IN_ROW,
    ROW,
    Join,
)
from gstore.algorithms.matching.join_plan import Step, rows_needed
from gstore.algorithms.matching.relations import Relation
from gstore.algorithms.matching.row_cache import RowCache, cached_rows
from gstore.algorithms.matching.shape import Domain, Shape
from gstore.runtime.budget import Budget
from gstore.structures.bitset import bitset_of

_MORE_THAN_ANY_ROW = 1 << 40
_MOST_UNMEASURED = 8  # A shape this small can set aside room for rows of any length.

_Check = tuple[int, int, int]


@dataclass(frozen=True)
class Program:
    """What all workers of one join share."""

    shape: Shape
    steps: Sequence[Step]
    symmetry_ranks: np.ndarray | None
    row_numbers: dict[tuple[int, Relation], int]
    caches: dict[Relation, RowCache]
    longest_row: int

    @staticmethod
    def of(
        shape: Shape, steps: Sequence[Step], symmetry_ranks: np.ndarray | None, budget: Budget
    ) -> "Program":
        node_count = longest = shape.node_count
        rows = {row: number for number, row in enumerate(rows_needed(steps))}
        relations = {relation for _, relation in rows}
        if not shape.anchored or shape.size > _MOST_UNMEASURED:
            longest = 1 + max((relation.most_degree(node_count, budget) for relation in relations), default=0)
            each_thread = len(rows) * node_count // 8 + 4 * longest * (len(rows) + len(steps))
            budget.require(budget.threads * each_thread, "matching this pattern")
        caches = {
            each: cached_rows(each, node_count, budget, loops=not shape.injective) for each in relations
        }
        return Program(shape, steps, symmetry_ranks, rows, caches, longest)

    @property
    def counting(self) -> bool:
        return any(step.counted for step in self.steps)


class Layout:
    """One worker's `join`, which is valid while this holds the arrays that it knows only by address."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._held: list[np.ndarray] = []
        self._bitsets: dict[Domain, int] = {}
        shape = program.shape
        self._words = -(-shape.node_count // 64)
        self._ranks = self._hold(shape.ranks()) if any(link.above for link in shape.distinct_links) else 0
        levels = np.zeros(len(program.steps), LEVEL)
        checks: list[_Check] = []
        for level, step in zip(levels, program.steps, strict=True):
            level["column"], level["counted"], level["least"] = step.node, step.counted, step.least
            row_checks = self._row_checks(step)
            level["first_check"] = len(checks)
            checks += row_checks
            level["first_filter"] = len(checks)
            checks += self._filters(step)
            level["first_rival"] = len(checks)
            checks += [(DIFFERENT, other, 0) for other in step.rivals]
            level["end"], level["node"] = len(checks), -1
            self._give_domain(level, shape.domains[step.node], has_row=bool(row_checks))
        scratches = [cache.rows.scratch() for cache in program.caches.values()]
        self.join = Join(
            levels,
            np.array(checks, CHECK),
            self._rows(),
            used=np.zeros(self._words, np.int64),
            scratch=max(scratches, key=len, default=np.empty(0, np.int32)),
            status=np.zeros(3, np.int64),
            injective=shape.injective,
            counting=program.counting,
        )

    def _hold(self, array: np.ndarray) -> int:
        self._held.append(array)
        return array.ctypes.data

    def _hold_rows(self, array: np.ndarray) -> np.ndarray:
        return self._hold(array) + array.strides[0] * np.arange(len(array))

    def _rows(self) -> np.ndarray:
        program = self._program
        rows = np.zeros(len(program.row_numbers), ROW)
        rows["cache"] = [program.caches[relation].address for _, relation in program.row_numbers]
        rows["marks"] = self._hold_rows(np.zeros((len(rows), self._words), np.int64))
        rows["spare"] = self._hold_rows(np.empty((len(rows), program.longest_row), np.int32))
        rows["node"] = -1
        return rows

    def _row_checks(self, step: Step) -> list[_Check]:
        numbers = self._program.row_numbers
        return [
            (IN_ROW, other, numbers[other, relation]) for other, link in step.links for relation in link.arcs
        ]

    def _filters(self, step: Step) -> list[_Check]:
        ranks = self._program.symmetry_ranks
        filters = [] if ranks is None else [(BELOW, other, ranks.ctypes.data) for other in step.under]
        for other, link in step.links:
            tests = [(ABOVE, link.above), (BELOW, link.below), (DIFFERENT, link.different)]
            filters += [(test, other, self._ranks) for test, wanted in tests if wanted]
            if link.absent:
                filters.append((NOT_IN_ROW, other, self._program.row_numbers[other, link.absent]))
        return filters

    def _give_domain(self, level: np.void, domain: Domain, has_row: bool) -> None:
        level["buffer"] = self._hold(
            np.empty(self._program.longest_row if has_row else domain.size, np.int32)
        )
        if has_row and domain.listed is None:
            level["seed_count"] = _MORE_THAN_ANY_ROW
            return
        level["seeds"], level["seed_count"] = self._hold(domain.nodes()), domain.size
        if has_row:
            if domain not in self._bitsets:
                self._bitsets[domain] = self._hold(bitset_of(domain.mask()))
            level["domain"] = self._bitsets[domain]
