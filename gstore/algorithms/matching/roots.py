"""Work that is summed over all nodes as roots, in spans that idle threads take halves of."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Worker

# The first words of a kernel's `progress`: the span of roots that is left, of which the first may be begun.
NEXT_ROOT, END_ROOT = range(2)

_LEAST_ROOTS = 128
_FINEST_SHARE = 32


def root_spans(count: int, budget: Budget) -> list[tuple[int, int]]:
    """Spans that shrink towards the end, so that threads finish together even if the work is brief."""
    least, bounds = max(count // (_FINEST_SHARE * budget.threads), _LEAST_ROOTS), [0]
    while left := count - bounds[-1]:
        bounds.append(bounds[-1] + min(max(left // (3 * budget.threads), least), left))
    return list(itertools.pairwise(bounds))


def work_through(
    roots: tuple[int, int], progress: np.ndarray, advance: Callable[[], None], worker: Worker
) -> Iterator[None]:
    """Calls `advance`, one slice at a time, until no root is left."""
    progress[NEXT_ROOT], progress[END_ROOT] = roots
    while True:
        left = int(progress[END_ROOT] - progress[NEXT_ROOT])
        if left > 1 and worker.wanted:
            end = int(progress[END_ROOT])
            progress[END_ROOT] = end - left // 2
            worker.share((end - left // 2, end))
        advance()
        if progress[NEXT_ROOT] == progress[END_ROOT]:
            return
        yield None
