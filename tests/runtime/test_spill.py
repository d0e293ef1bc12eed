import mmap
import time
from pathlib import Path

import numpy as np
import pytest

from gstore.errors import LimitError
from gstore.runtime import spill
from gstore.runtime.budget import Budget


def small_budget(folder):
    budget = Budget(memory=1 << 20)
    budget.folder = str(folder)
    return budget


def test_only_large_arrays_spill_and_they_leave_no_file(tmp_path):
    small, large = (spill.zeros(size, np.int32, small_budget(tmp_path)) for size in (1000, 1 << 20))
    assert small.base is None and isinstance(large.base.obj, mmap.mmap)
    assert not large.any() and not list(tmp_path.iterdir())


def test_elementwise_is_the_function_on_whole_arrays(tmp_path):
    left, right = np.random.default_rng(0).integers(9, size=(2, 2_500_000), dtype=np.uint8)
    np.testing.assert_array_equal(
        spill.elementwise(np.less, left, right, budget=small_budget(tmp_path)), left < right
    )


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="only Linux tells what is resident")
def test_pages_are_handed_back_and_keep_their_content(tmp_path):
    def resident():
        return int(Path("/proc/self/statm").read_text().split()[2]) * mmap.PAGESIZE

    array = spill.zeros(100_000_000, np.uint8, small_budget(tmp_path))
    before = resident()
    array[:] = 7
    give_up = time.monotonic() + 10
    while resident() - before > len(array) // 4 and time.monotonic() < give_up:
        time.sleep(0.01)
    assert resident() - before <= len(array) // 4
    assert array.min() == 7


def test_a_folder_that_takes_no_file_is_named(tmp_path):
    with pytest.raises(LimitError, match=r"no temporary file of 8\.4 MB fits in .*missing"):
        spill.zeros(1 << 20, np.int64, small_budget(tmp_path / "missing"))
