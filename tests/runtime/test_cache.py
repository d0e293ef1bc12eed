import gc
import threading
import tracemalloc
import weakref

import numpy as np
import pytest

import gstore
from gstore.structures.cache import Cache, MemoryLimit, cached_bytes, size_of

MB = 1 << 20


@pytest.fixture
def limit():
    """Caches may hold 8 MiB."""
    gc.collect()  # Handles that earlier tests dropped may have had less memory.
    yield MemoryLimit(32 * MB)


def megabyte():
    return np.zeros(MB, np.uint8)


def test_the_value_used_longest_ago_makes_way(limit):
    first, second = Cache(), Cache()
    busy = first.put("busy", megabyte())
    for key in range(40):
        second.put(key, megabyte())
        assert first["busy"] is busy
        assert cached_bytes() <= 8 * MB
    assert [key for key in range(40) if second[key] is not None] == list(range(34, 40))


def test_a_value_goes_with_its_owner_without_a_collection(limit):
    cache = Cache()
    value = weakref.ref(cache.put("value", megabyte()))
    before = cached_bytes()
    del cache
    assert value() is None
    assert cached_bytes() <= before - MB


def test_an_oversized_value_is_returned_and_evicts_nothing(limit):
    cache = Cache()
    cache.put("small", 1)
    assert len(cache.fetch("large", lambda: np.zeros(9 * MB, np.uint8))) == 9 * MB
    assert (cache["small"], cache["large"]) == (1, None)


def test_a_limit_ends_with_its_holder():
    gc.collect()
    cache, limit = Cache(), MemoryLimit(16 * MB)
    assert cache.put("value", 1, 5 * MB) and cache["value"] is None
    del limit
    assert cache.put("value", 1, 5 * MB) == cache["value"]


def test_none_is_made_once():
    cache, calls = Cache(), []
    assert [cache.fetch("key", lambda: calls.append(1)) for _ in range(3)] == [None] * 3
    assert calls == [1]


def test_sizes_count_what_containers_hold():
    texts = np.array([f"{number:01000}" for number in range(1000)], object)
    assert 2 * 10**6 < size_of((texts, [megabyte()], None)) < 2.2 * 10**6


def test_threads_get_their_own_keys_values(limit):
    cache, wrong = Cache(), []

    def work(seed):
        for key in np.random.default_rng(seed).integers(0, 60, 3000).tolist():
            if (cache[key] or cache.put(key, (key,), MB // 4)) != (key,):
                wrong.append(key)

    threads = [threading.Thread(target=work, args=[seed]) for seed in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert not wrong
    assert 7 * MB < cached_bytes() <= 8 * MB


def test_calls_leave_no_more_behind_than_the_budget_allows():
    rng, count = np.random.default_rng(0), 150_000
    columns = {f"p{number}": rng.integers(0, 9, count) for number in range(12)}
    with gstore.open(memory="24MB") as db:
        db.load_nodes({"id": np.arange(count), **columns})
        db.query("MATCH (n) RETURN sum(n.id)")
        tracemalloc.start()
        try:
            for name, values in [*columns.items()] * 2:
                assert db.query(f"MATCH (n) RETURN sum(n.{name})").scalar() == values.sum()
            held = tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()
    assert held < 7 * 10**6
