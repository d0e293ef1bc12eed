import time

import pytest

from gstore.errors import InputError, LimitError
from gstore.runtime import clock
from gstore.runtime.budget import Budget, parse_size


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
    clock.stop()
    before = clock.now()
    time.sleep(0.02)
    during = clock.now()
    clock.resume()
    time.sleep(0.02)
    assert before == during < clock.now()
