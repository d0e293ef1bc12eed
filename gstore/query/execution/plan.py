"""A plan: operators in a row, each with what EXPLAIN and PROFILE say about it."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from gstore.query.expressions.batch import Batch

Batches = Iterable[Batch]
Operator = Callable[[Batch, Batches], Batches]


class Step(NamedTuple):
    """`details` are texts and expressions, spelled out only when shown. `rows` is the estimated output.

    A step is `rowwise` if what it makes of a row depends on no other row.
    """

    name: str
    details: Sequence[Any]
    rows: float
    operator: Operator
    children: Sequence["Plan"] = ()
    rowwise: bool = True


class Plan:
    def __init__(self, steps: Sequence[Step]) -> None:
        self.steps = steps
        self.rowwise = all(step.rowwise for step in steps)
        self._operators = [step.operator for step in steps]

    def run(self, outer: Batch, batches: Batches | None = None) -> Batches:
        """The rows that come from `batches`, or by default from `outer` itself."""
        if batches is None:
            batches = (outer.repeat(1),)
        for operator in self._operators if outer.run.profile is None else self._measured():
            batches = operator(outer, batches)
        return batches

    def run_depth_first(self, outer: Batch, batches: Batches) -> Batches:
        """As `run`, for any number of rowwise steps: they wait on a list, and not on Python's stack."""
        operators = self._operators if outer.run.profile is None else self._measured()
        waiting = [iter(batches)]
        while waiting:
            if (batch := next(waiting[-1], None)) is None:
                waiting.pop()
            elif len(waiting) > len(operators):
                yield batch
            else:
                waiting.append(iter(operators[len(waiting) - 1](outer, (batch,))))

    def _measured(self) -> list[Operator]:
        return [partial(_measured, step) for step in self.steps]


class Profile:
    """The rows of each step, and the seconds spent in it and in no other."""

    def __init__(self) -> None:
        self.rows: dict[int, int] = {}
        self.seconds: dict[int, float] = {}
        self._active = [0]
        self._since = time.perf_counter()

    def timed(self, step: Step, work: Callable[[], Any]) -> Any:
        self._charge()
        self._active.append(id(step))
        try:
            return work()
        finally:
            self._charge()
            self._active.pop()

    def _charge(self) -> None:
        now, active = time.perf_counter(), self._active[-1]
        self.seconds[active] = self.seconds.get(active, 0) + now - self._since
        self._since = now


def _measured(step: Step, outer: Batch, batches: Batches) -> Batches:
    """No generator itself, since a writing step must work when it is called."""
    profile = outer.run.profile
    return _counted(step, profile, profile.timed(step, lambda: iter(step.operator(outer, batches))))


def _counted(step: Step, profile: Profile, batches: Iterator[Batch]) -> Batches:
    while (batch := profile.timed(step, lambda: next(batches, None))) is not None:
        profile.rows[id(step)] = profile.rows.get(id(step), 0) + batch.size
        yield batch
