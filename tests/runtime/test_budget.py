import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import pytest

from gstore.errors import InputError, LimitError
from gstore.runtime import clock, pool
from gstore.runtime.budget import Budget, parse_size
from gstore.runtime.machine import Resources, within_cgroups
from gstore.runtime.tasks import map_tasks


@pytest.mark.parametrize(
    ("text", "size"), [(5, 5), (1e9, 10**9), ("2GB", 2 * 10**9), ("1.5 kib", 1536), ("64m", 64 * 10**6)]
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize("text", ["lots", "-1GB", "0MB", 0, True, None, float("nan"), float("inf")])
def test_what_is_no_size(text):
    with pytest.raises(InputError, match="memory must be"):
        parse_size(text)


def test_an_allocation_over_the_budget_is_refused_with_both_sizes():
    with pytest.raises(LimitError, match=r"the product needs 2\.5 GB, over the memory budget of 64\.0 MB"):
        Budget(memory=64_000_000).require(2_500_000_000, "the product")


def test_the_clock_stands_still_when_stopped():
    with clock.current().stopped():
        before = clock.now()
        with clock.current().stopped():
            time.sleep(0.01)
        during = clock.now()
    time.sleep(0.01)
    assert during == pytest.approx(before, abs=1e-6)
    assert clock.now() > during + 0.005


def test_time_runs_while_other_threads_compile():
    import numba

    with ThreadPoolExecutor(1) as other, other.submit(clock.current).result().stopped():
        budget = Budget(timeout=0.01)
        with numba.core.compiler_lock.global_compiler_lock:
            time.sleep(0.02)
        with pytest.raises(LimitError):
            budget.check()


def test_a_helper_that_compiles_stops_the_clock_of_its_caller():
    def compile_a_kernel(_):
        with clock.current().stopped():
            time.sleep(0.6 if threading.current_thread() is not threading.main_thread() else 0.01)
        return threading.get_ident()

    assert len(set(map_tasks(compile_a_kernel, range(2), Budget(2, timeout=0.4), ""))) == 2


def test_a_budget_follows_the_thread_that_takes_over():
    def take_over():
        budget.check()
        with clock.current().stopped():
            time.sleep(0.5)
        budget.check()
        return budget.deadline - clock.now()

    budget = Budget(timeout=0.4)
    with ThreadPoolExecutor(1) as other:
        assert 0 < other.submit(take_over).result() < 0.4


def test_tasks_run_on_the_calling_thread_where_no_other_can_start(monkeypatch):
    def refuse(*_):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(pool, "_idle", [])
    monkeypatch.setattr(pool, "_thread", types.SimpleNamespace(start_new_thread=refuse))
    assert map_tasks(abs, range(-20, 0), Budget(4), "") == list(range(20, 0, -1))


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000", "memory.max": "1000"}, (2, 1000)),
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, (64, 9000)),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "700", "a/b/cpu.max": "1000 9000"}, (1, 700)),
        (
            "5:memory:/docker/x\n4:cpu,cpuacct:/docker/x",
            {
                "memory/memory.limit_in_bytes": "500",
                "cpu,cpuacct/docker/x/cpu.cfs_quota_us": "300000",
                "cpu,cpuacct/docker/x/cpu.cfs_period_us": "100000",
            },
            (3, 500),
        ),
        (
            "5:memory:/\n4:cpu:/",
            {
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
            },
            (64, 9000),
        ),
    ],
)
def test_a_container_has_its_own_limits(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": groups}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert within_cgroups(Resources(64, 9000), tmp_path) == expected
