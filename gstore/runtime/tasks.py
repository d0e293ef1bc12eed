"""The scheduler: the one source of parallelism, progress, time limits and Ctrl-C.

A task is plain data. A job is a generator function that works on one task, and yields after every slice
of at most some tens of milliseconds: an output, or None. Between slices the scheduler may pause the task,
resume it on another thread, or drop it.

The calling thread works too, beside `budget.threads - 1` helpers. A helper never waits: with nothing to
run it returns to the pool. So a stream that nobody reads holds no thread, and only a few outputs.
"""

import contextlib
import functools
import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from queue import Empty, SimpleQueue
from typing import Any, Generic, Protocol, TypeVar

from gstore.runtime import clock, pool, progress
from gstore.runtime.budget import Budget

Task = TypeVar("Task")
Output = TypeVar("Output")

_OUTPUTS_PER_TASK = 2
_OPEN_TASKS_PER_THREAD = 4
_POLL_SECONDS = 0.05


class Scheduler(Protocol):
    def has_idle_thread(self) -> bool: ...

    def add(self, task: Any) -> None: ...


class Worker:
    """A job's link to the scheduler. It serves one task at a time, and passes on to later ones."""

    def __init__(self, run: Scheduler) -> None:
        self._run = run
        self._scratch: Any = None

    def scratch(self, make: Callable[[], Output]) -> Output:
        """A scratch buffer, made once and then reused by this worker's later tasks."""
        if self._scratch is None:
            self._scratch = make()
        return self._scratch

    @property
    def wanted(self) -> bool:
        """Whether a thread is idle, so that a long task should `share` part of its work."""
        return self._run.has_idle_thread()

    def share(self, task: Any) -> None:
        """Adds a task to an unordered run."""
        self._run.add(task)


Job = Callable[[Task, Worker], Iterator[Output | None]]


def run_tasks(
    job: Job[Task, Output],
    tasks: Iterable[Task],
    budget: Budget,
    activity: str,
    *,
    ordered: bool = False,
    portable: bool = False,
    idle: Output | None = None,
) -> Generator[Output, None, None]:
    """Streams the job's outputs, as they come or `ordered` by task. Closing the stream stops the work.

    A `portable` job runs on the budget's Spark cluster, if it has one. It must pickle, and give its results
    through its outputs alone; if `ordered`, a task must give the same ones each time. While the cluster has
    nothing to show, the stream gives `idle`, if there is one.
    """
    if portable and budget.cluster is not None:
        return budget.cluster.run(job, list(tasks), budget, activity, ordered, idle)
    return _Run(job, tasks, budget, _OPEN_TASKS_PER_THREAD * budget.threads).outputs(activity, ordered)


def map_tasks(
    work: Callable[[Task], Output], tasks: Sequence[Task], budget: Budget, activity: str
) -> list[Output]:
    """`work` on every task, for tasks that are each one slice long."""

    def job(task: Task, _: Worker) -> Iterator[tuple[Output]]:
        yield (work(task),)

    return [output for (output,) in _Run(job, tasks, budget, len(tasks)).outputs(activity, ordered=True)]


def spans(count: int, step: int) -> list[tuple[int, int]]:
    """Tasks that cut `range(count)` into (start, stop) pieces of `step`."""
    return list(itertools.pairwise([*range(0, count, step), count]))


class _OpenTask(Generic[Output]):
    """A task that has started, and is unfinished or still has outputs to deliver."""

    def __init__(self, slices: Iterator[Output | None], worker: Worker) -> None:
        self.slices = slices
        self.worker = worker
        self.outputs: deque[Output] = deque()
        self.claimed = False
        self.finished = False

    def can_advance(self) -> bool:
        return not (self.claimed or self.finished) and len(self.outputs) < _OUTPUTS_PER_TASK


class _Run(Generic[Task, Output]):
    def __init__(self, job: Job[Task, Output], tasks: Iterable[Task], budget: Budget, most_open: int) -> None:
        self._job = job
        self._budget = budget
        self._most_open = most_open
        # These two serve as a Condition, whose Python code Ctrl-C could leave half done.
        self._news: SimpleQueue[None] = SimpleQueue()
        self._guard = threading.RLock()  # Of everything below.
        self._waiting = deque(tasks)
        self._total = len(self._waiting)
        self._finished = 0
        self._open: list[_OpenTask[Output]] = []
        self._spare_workers: list[Worker] = []
        self._helpers = 0
        self._failure: BaseException | None = None
        self._stopped = False

    def outputs(self, activity: str, ordered: bool) -> Generator[Output, None, None]:
        try:
            while True:
                self._budget.check()
                progress.report(activity, self._finished, self._total)
                with self._guard:
                    if self._failure is not None:
                        raise self._failure
                    output = self._next_output(ordered)
                    task = self._claim() if output is None else None
                    self._call_helpers()
                    if output is None and task is None and not self._open:
                        return
                if output is not None:
                    yield output
                elif task is not None:
                    self._advance(task)
                else:
                    with contextlib.suppress(Empty):
                        self._news.get(timeout=_POLL_SECONDS)
        except SystemError as error:
            # This is how Ctrl-C looks when it arrives while numba returns a tuple of arrays.
            if isinstance(error.__cause__, KeyboardInterrupt):
                raise error.__cause__ from None
            raise
        finally:
            with self._guard:
                self._stopped = True
                # Workers point back here, and a cycle would keep the job's data until the next collection.
                self._open, self._spare_workers, self._failure = [], [], None

    def has_idle_thread(self) -> bool:
        return not self._waiting and self._total - self._finished < self._budget.threads

    def add(self, task: Task) -> None:
        with self._guard:
            self._waiting.append(task)
            self._total += 1
            self._call_helpers()
            self._wake_caller()

    def _wake_caller(self) -> None:
        if self._news.empty():
            self._news.put(None)

    def _next_output(self, ordered: bool) -> Output | None:
        for task in self._open[:1] if ordered else self._open:
            if task.outputs:
                output = task.outputs.popleft()
                self._close_if_spent(task)
                return output
        return None

    def _close_if_spent(self, task: _OpenTask[Output]) -> None:
        if task.finished and not task.outputs:
            self._open.remove(task)

    def _claim(self) -> _OpenTask[Output] | None:
        """Resuming comes before starting, so that few tasks hold scratch space at once."""
        task = next((task for task in self._open if task.can_advance()), None)
        if task is None and self._waiting and len(self._open) < self._most_open:
            worker = self._spare_workers.pop() if self._spare_workers else Worker(self)
            task = _OpenTask(self._job(self._waiting.popleft(), worker), worker)
            self._open.append(task)
        if task is not None:
            task.claimed = True
        return task

    def _call_helpers(self) -> None:
        while not self._stopped and self._helpers < self._budget.threads - 1 and (task := self._claim()):
            if not pool.start(functools.partial(self._help, task, clock.current())):
                task.claimed = False
                return
            self._helpers += 1

    def _help(self, task: _OpenTask[Output] | None, callers_clock: clock.Clock) -> None:
        clock.use(callers_clock)
        try:
            while task is not None:
                self._advance(task)
                with self._guard:
                    task = None if self._stopped else self._claim()
                    self._helpers -= task is None
                    self._wake_caller()
        except BaseException as error:
            with self._guard:
                self._failure = None if self._stopped else error
                self._stopped = True
                self._wake_caller()

    def _advance(self, task: _OpenTask[Output]) -> None:
        """Runs one slice of a claimed task."""
        try:
            output, finished = next(task.slices), False
        except StopIteration:
            output, finished = None, True
        with self._guard:
            if self._stopped:
                return
            task.claimed, task.finished = False, finished
            if output is not None:
                task.outputs.append(output)
            if finished:
                self._finished += 1
                self._spare_workers.append(task.worker)
                self._close_if_spent(task)
