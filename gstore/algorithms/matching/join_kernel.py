"""The join: a depth-first search that gives each pattern node, in a fixed order, an intersection of rows.

A level gathers its candidates from one row and passes them through its other checks. A row that filters
often is marked in a bitset, and one that would cost more to mark than it has been worth is searched.

A counted level binds nothing. It stands for some twins that no later level depends on, and contributes the
number of ways to draw them from its candidates.

The whole state lies in the arrays of `Join`, so a search stops after a number of steps and resumes.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.matching.row_kernels import fetch_row
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s, int64s
from gstore.structures.bitset import clear_bit, flip_bit, has_bit, set_bit
from gstore.structures.search import find


def _record(fields: str) -> np.dtype:
    return np.dtype([(name, np.int64) for name in fields.split()])


# What a check asks of a candidate, about the node of another level. Those from IN_ROW on read a row.
ABOVE, BELOW, DIFFERENT, IN_ROW, NOT_IN_ROW = range(5)
# `source` is the number of a row, or the address of the ranks.
CHECK = _record("test level source")
# A row that is at hand: that of `node` in `cache`. `marks` and `spare` are addresses of its own space.
ROW = _record("cache marks spare node address size marked searched")
LEVEL = _record(
    "column counted least "  # The pattern node; how many twins are counted, or 0; the candidates needed.
    "first_check first_filter first_rival end "  # IN_ROW checks, then the rest, then nodes to discount.
    "seeds seed_count domain buffer "  # Addresses: candidates without a row, a bitset or 0, its own space.
    "window_start window_stop "  # The places among its candidates that this task covers.
    "address size cursor stop node"
)
# The words of `Join.status`.
DEPTH, TOTAL, WRITTEN = range(3)

_GATHER = -1  # The cursor of a level that has just been reached.
_SEARCH_COST = 8  # A binary search costs about as much as this many reads of a row.
_SAFE_COUNT = float(1 << 61)


class Join(NamedTuple):
    """One worker's search. `used` holds the bound nodes if the mapping is `injective`."""

    levels: np.ndarray
    checks: np.ndarray
    rows: np.ndarray
    used: np.ndarray
    scratch: np.ndarray
    status: np.ndarray
    injective: bool
    counting: bool


@kernel(inner=True)
def _bit(bitset: int, node: int) -> int:
    return 1 if has_bit(int64s(bitset), node) else 0


@kernel(inner=True)
def _holds(address: int, size: int, node: int) -> int:
    """1 if a rising list holds `node`, else 0."""
    return 1 if find(int32s(address), 0, size, node) >= 0 else 0


@kernel(inner=True)
def _flip_marks(row: Any) -> None:
    marks, items = int64s(row.marks), int32s(row.address)
    for place in range(row.size):
        flip_bit(marks, items[place])
    row.marked ^= 1


@kernel(inline=True)
def _open_row(row: Any, node: int, scratch: np.ndarray) -> int:
    """Makes `row` that of `node`, and returns the steps spent."""
    if row.node == node:
        return 0
    if row.marked:
        _flip_marks(row)
    row.address, row.size, steps = fetch_row(row.cache, node, scratch, row.spare)
    row.node, row.searched = node, 0
    return steps


@kernel(inline=True)
def _keep_by_bit(level: Any, bitset: int, wanted: int) -> None:
    candidates, kept, count = int32s(level.address), int32s(level.buffer), 0
    for place in range(level.size):
        kept[count] = node = candidates[place]
        count += _bit(bitset, int64(node)) == wanted
    level.address, level.size = level.buffer, count


@kernel(inline=True)
def _keep_by_row(level: Any, row: Any, wanted: int) -> None:
    row.searched += _SEARCH_COST * level.size
    if row.searched >= row.size and not row.marked:
        _flip_marks(row)
    if row.marked:
        _keep_by_bit(level, row.marks, wanted)
        return
    candidates, kept, count = int32s(level.address), int32s(level.buffer), 0
    for place in range(level.size):
        kept[count] = node = candidates[place]
        count += _holds(row.address, row.size, int64(node)) == wanted
    level.address, level.size = level.buffer, count


@kernel(inline=True)
def _keep_by_node(level: Any, check: Any, other: int) -> None:
    candidates, kept, count = int32s(level.address), int32s(level.buffer), 0
    test, rank = check.test, int64s(check.source)
    bound = other if test == DIFFERENT else rank[other]
    for place in range(level.size):
        kept[count] = node = candidates[place]
        if test == DIFFERENT:
            count += node != bound
        else:
            count += rank[node] > bound if test == ABOVE else rank[node] < bound
    level.address, level.size = level.buffer, count


@kernel(inline=True)
def _gather(level: Any, levels: np.ndarray, checks: np.ndarray, rows: np.ndarray, scratch: np.ndarray) -> int:
    """Finds the level's candidates, and returns the steps spent.

    The newest row is the one to read through, since older ones may be marked, unless another is far shorter.
    """
    level.address, level.size = level.seeds, level.seed_count
    steps, base = 16, -1
    for place in range(level.first_check, level.first_filter):
        row = rows[checks[place].source]
        steps += _open_row(row, levels[checks[place].level].node, scratch)
        if _SEARCH_COST * row.size < level.size or (base < 0 and row.size <= _SEARCH_COST * level.size):
            level.address, level.size, base = row.address, row.size, place
    if base >= 0 and level.domain:
        steps += level.size
        _keep_by_bit(level, level.domain, int64(1))
    for place in range(level.first_check, level.first_rival):
        check = checks[place]
        if place == base or level.size < level.least:
            continue
        steps += level.size + 4
        if check.test >= IN_ROW:
            steps += _open_row(rows[check.source], levels[check.level].node, scratch)
            _keep_by_row(level, rows[check.source], int64(check.test == IN_ROW))
        else:
            _keep_by_node(level, check, levels[check.level].node)
    return steps


@kernel(inline=True)
def _free_candidates(level: Any, levels: np.ndarray, checks: np.ndarray) -> int:
    """The candidates of a counted level that no bound node has taken."""
    size = level.size
    for place in range(level.first_rival, level.end):
        size -= _holds(level.address, level.size, levels[checks[place].level].node)
    return size


@kernel(inline=True)
def _count_completions(levels: np.ndarray, checks: np.ndarray) -> int:
    """The ways to fill all counted levels, or -1 if that is too large a number."""
    product, estimate = 1, 1.0
    for depth in range(len(levels)):
        if levels[depth].counted:
            size = _free_candidates(levels[depth], levels, checks)
            if size < levels[depth].counted:
                return 0
            for drawn in range(levels[depth].counted):
                product *= size - drawn
                estimate *= size - drawn
    return product if estimate < _SAFE_COUNT else -1


@kernel(allocates=False)
def advance(join: Join, output: np.ndarray, steps: int) -> None:
    """Searches until the steps are spent, `output` is full, the total is large, or the depth is -1.

    A listing writes mappings to `output`. A count adds to the total, and where a product is too large for
    that, writes its factors: the number of free candidates in the column of each counted level.
    """
    levels, checks, used = join.levels, join.checks, join.used
    depth, total, written = join.status[DEPTH], 0, 0
    while depth >= 0 and steps > 0 and written < len(output) and total < _SAFE_COUNT:
        level = levels[depth]
        if level.cursor == _GATHER:
            steps -= _gather(level, levels, checks, join.rows, join.scratch)
            places = 0 if level.size < level.least else 1 if level.counted else level.size
            level.cursor, level.stop = level.window_start, min(level.window_stop, places)
        if level.node >= 0:
            clear_bit(used, level.node)
            level.node = -1
        if level.cursor >= level.stop:
            depth -= 1
            continue
        level.cursor += 1
        steps -= 4
        if not level.counted:
            node = int64(int32s(level.address)[level.cursor - 1])
            if join.injective and has_bit(used, node):
                continue
            level.node = node
            set_bit(used, node)

        if depth + 1 < len(levels):
            depth += 1
            levels[depth].cursor = _GATHER
            continue
        steps -= 4 * len(levels)
        completions = _count_completions(levels, checks) if join.counting else -1
        if completions >= 0:
            total += completions
            continue
        for place in range(len(levels)):
            filled = levels[place]
            value = _free_candidates(filled, levels, checks) if filled.counted else filled.node
            output[written, filled.column] = value
        written += 1
    join.status[DEPTH], join.status[TOTAL], join.status[WRITTEN] = depth, total, written
