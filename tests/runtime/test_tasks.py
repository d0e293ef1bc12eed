import signal
import threading
import time
from pathlib import Path

import pytest

from gstore.errors import LimitError
from gstore.runtime import progress
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import map_tasks, run_tasks, spans

pytestmark = pytest.mark.parametrize("threads", [1, 4])


def count_up(task, _):
    for number in range(*task):
        yield None
        yield number


class Endless:
    """A job that never ends, and counts its slices."""

    def __init__(self, output=None):
        self.slices, self._output = 0, output

    def __call__(self, _task, _worker):
        while True:
            time.sleep(0.001)
            self.slices += 1
            yield self._output

    def settles(self):
        """Whether the slices stop within a few seconds."""
        for _ in range(30):
            before = self.slices
            time.sleep(0.1)
            if self.slices == before:
                return True
        return False


def test_outputs_come_once_and_in_order_if_asked(threads):
    tasks = spans(500, 7)
    assert sorted(run_tasks(count_up, tasks, Budget(threads), "counting")) == list(range(500))
    assert list(run_tasks(count_up, tasks, Budget(threads), "counting", ordered=True)) == list(range(500))
    assert map_tasks(lambda task: task or None, range(3), Budget(threads), "mapping") == [None, 1, 2]
    assert map_tasks(str, [], Budget(threads), "mapping") == []


def test_all_threads_work_at_once(threads):
    together = threading.Barrier(threads, timeout=20)
    arrivals = map_tasks(lambda _: together.wait(), range(threads), Budget(threads), "meeting")
    assert sorted(arrivals) == list(range(threads))


def test_a_heavy_task_shares_its_work_with_idle_threads(threads):
    def job(task, worker):
        start, stop = task
        while start < stop:
            if worker.wanted and stop - start > 1:
                worker.share(((start + stop) // 2, stop))
                stop = (start + stop) // 2
            yield start, task
            start += 1

    outputs = list(run_tasks(job, [(0, 200)], Budget(threads), "counting"))
    assert sorted(number for number, _ in outputs) == list(range(200))
    assert (len({task for _, task in outputs}) > 1) == (threads > 1)


def test_a_stream_that_nobody_reads_pauses_and_blocks_no_other(threads):
    job = Endless(output=1)
    stream = run_tasks(job, range(100), Budget(threads), "waiting")
    assert next(stream) == 1
    assert job.settles()
    assert map_tasks(abs, [-1] * 9, Budget(threads), "mapping") == [1] * 9
    assert next(stream) == 1


def test_a_time_limit_stops_the_work(threads):
    job = Endless()
    with pytest.raises(LimitError, match=r"time limit of 0\.05 s"):
        list(run_tasks(job, range(9), Budget(threads, timeout=0.05), "waiting"))
    assert job.settles()


def test_ctrl_c_stops_the_work(threads):
    job = Endless()
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.1)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(run_tasks(job, range(9), Budget(threads), "waiting"))
    finally:
        signal.signal(signal.SIGALRM, previous)
    assert job.settles()


def test_ctrl_c_at_any_moment_leaves_the_threads_working(threads):
    def press(_, frame):
        """Only within the scheduler, since an alarm may come late, or during garbage collection."""
        if Path(frame.f_code.co_filename).name in ("tasks.py", "pool.py", "threading.py", "thread.py"):
            raise KeyboardInterrupt

    previous, interrupted = signal.signal(signal.SIGALRM, press), 0
    try:
        for step in range(1000):
            try:
                signal.setitimer(signal.ITIMER_REAL, 1e-6 * (1 + step % 200))
                map_tasks(abs, range(4), Budget(threads), "mapping")
            except KeyboardInterrupt:
                interrupted += 1
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        time.sleep(0.05)
        signal.signal(signal.SIGALRM, previous)
    assert interrupted
    test_all_threads_work_at_once(threads)


def test_a_failure_on_any_thread_reaches_the_caller(threads):
    for bad in range(6):
        with pytest.raises(ZeroDivisionError):
            map_tasks(lambda task, bad=bad: 1 / (task - bad), range(6), Budget(threads), "dividing")


def test_progress_counts_tasks(threads):
    heard = []
    with progress.listening(lambda *report: heard.append(report)):
        map_tasks(abs, range(20), Budget(threads), "mapping")
    assert heard[0] == ("mapping", 0, 20)
    assert heard[-1] == ("mapping", 20, 20)
