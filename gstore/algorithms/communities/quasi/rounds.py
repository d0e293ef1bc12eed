"""Rounds: the short turns in which the searches share the time and learn of each other's clusters."""

from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from gstore.runtime import clock
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import Job, Worker, run_tasks

Task = TypeVar("Task")
Output = TypeVar("Output")

ROUND_SECONDS = 0.05
TASKS_PER_THREAD = 4
# A search's share of the time is 1 after a round with a gain, and fades with each round without one.
_FADING = 0.85


class Searcher(Protocol):
    finished: bool

    def run_round(self, deadline: float) -> bool:
        """Works for about ROUND_SECONDS, and tells whether that gained anything."""


def take_turns(least_shares: dict[Searcher, float], deadline: float) -> Iterator[None]:
    """Runs rounds until the deadline, and yields after each. The first searcher starts."""
    shares, due = dict.fromkeys(least_shares, 1.0), dict.fromkeys(least_shares, 0.0)
    while due and (start := clock.now()) < deadline:
        searcher = min(due, key=due.__getitem__)
        gained = searcher.run_round(deadline)
        shares[searcher] = 1.0 if gained else max(_FADING * shares[searcher], least_shares[searcher])
        due[searcher] += (clock.now() - start) / shares[searcher]
        if searcher.finished:
            del due[searcher]
        yield


def deal(items: np.ndarray, hands: int) -> list[np.ndarray]:
    """Deals the items out like cards, so that costly neighbours go to different tasks."""
    return [items[first::hands].copy() for first in range(min(hands, len(items)))]


class Pace:
    """Keeps `size`, the number of seeds or roots in a round, such that it takes about ROUND_SECONDS."""

    def __init__(self, most: int, budget: Budget) -> None:
        self._least, self._most, self._budget = 2 * budget.threads, most, budget
        self.size = self._least

    def run(self, job: Job[Task, Output], tasks: Sequence[Task], deadline: float) -> list[Output]:
        """The outputs until the deadline. On return no task runs, so what they read may be changed."""

        def until_deadline(task: Task, worker: Worker) -> Iterator[Output | None]:
            for output in job(task, worker) if clock.now() < deadline else ():
                yield output
                if clock.now() >= deadline:
                    return

        start = clock.now()
        outputs = list(run_tasks(until_deadline, tasks, self._budget, "finding quasi-cliques"))
        growth = min(ROUND_SECONDS / max(clock.now() - start, 1e-6), 4.0)
        self.size = max(min(round(self.size * growth), self._most), self._least)
        return outputs
