"""The loops over edges: finding them in runs and patches, merging runs, and numbering arcs."""

import numpy as np

from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.storage.edges.incidence import DELETED
from gstore.structures.pairs import LOW_HALF
from gstore.structures.search import find, seek
from gstore.structures.sorted_keys import SortedKeys

# Codes or ends, ordinals and positions, and for a whole run its arcs. Tuples are quick to pass to a kernel.
Edges = tuple[np.ndarray, np.ndarray, np.ndarray]
Run = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@kernel(inline=True)
def _seek(keys: SortedKeys, value: int) -> int:
    return seek(keys.keys, len(keys.keys), keys.starts, keys.shift, value)


@kernel(allocates=False)
def find_ranges(keys: SortedKeys, lows: np.ndarray, width: int, ranges: np.ndarray) -> int:
    """Sets the start and the stop of the keys from each low to `low + width`, and gives their number."""
    total = 0
    for row in range(len(lows)):
        start = stop = _seek(keys, lows[row])
        if start < len(keys.keys) and keys.keys[start] <= lows[row] + width:
            stop = _seek(keys, lows[row] + width + 1)
        ranges[row, 0], ranges[row, 1] = start, stop
        total += stop - start
    return total


@kernel(allocates=False)
def find_keys(keys: SortedKeys, values: np.ndarray, rows: np.ndarray, places: np.ndarray) -> int:
    """Lists the rows whose value is a key, and the places of those keys. Gives their number."""
    found = 0
    for row in range(len(values)):
        at = _seek(keys, values[row])
        rows[found], places[found] = row, at
        found += at < len(keys.keys) and keys.keys[at] == values[row]
    return found


@kernel(allocates=False)
def find_edges(keys: SortedKeys, run_ordinals: np.ndarray, run_positions: np.ndarray, asked: Edges) -> None:
    """Sets the position of each edge that the run has an entry for."""
    codes, ordinals, positions = asked
    for row in range(len(codes)):
        start = _seek(keys, codes[row])
        if start < len(keys.keys) and keys.keys[start] == codes[row]:
            at = find(run_ordinals, start, _seek(keys, codes[row] + 1), ordinals[row])
            if at >= 0:
                positions[row] = run_positions[at]


@kernel(inline=True)
def _copy(old: Edges, first_position: int, start: int, stop: int, new: Edges, filled: int) -> int:
    """Appends a stretch of edges, and gives how many there are then."""
    for at in range(stop - start):
        new[0][place(filled + at)] = old[0][place(start + at)]
    for at in range(stop - start if len(old[1]) else 0):
        new[1][place(filled + at)] = old[1][place(start + at)]
    for at in range(stop - start if len(new[2]) else 0):
        new[2][place(filled + at)] = old[2][place(start + at)] if len(old[2]) else first_position + start + at
    return filled + stop - start


@kernel(allocates=False)
def apply_run(
    run: Edges,
    ranges: np.ndarray,
    offsets: np.ndarray,
    old: Edges,
    first_position: int,
    new_offsets: np.ndarray,
    new: Edges,
) -> bool:
    """Merges a range of the run's entries into each list of edges. Says whether it wrote an ordinal above 0.

    Old ordinals may be empty for zeros, and the new ones start as zeros. Old positions may be empty for those
    from `first_position` on, and the new ones if none are wanted.
    """
    codes, run_ordinals, run_positions = run
    ends, ordinals, _ = old
    copied = filled = new_offsets[0] = 0
    is_parallel = False
    for row in range(len(ranges)):
        at, stop = offsets[row], offsets[row + 1]
        for entry in range(ranges[row, 0], ranges[row, 1]):
            end, ordinal = codes[entry] & LOW_HALF, run_ordinals[entry]
            while at < stop and ends[at] < end:
                at += 1
            while at < stop and ends[at] == end and (ordinals[at] if len(ordinals) else 0) < ordinal:
                at += 1
            filled = _copy(old, first_position, copied, at, new, filled)
            if run_positions[entry] != DELETED:
                new[0][filled] = end
                if ordinal:
                    new[1][filled], is_parallel = ordinal, True
                if len(new[2]):
                    new[2][filled] = run_positions[entry]
                filled += 1
            elif at < stop and ends[at] == end and (ordinals[at] if len(ordinals) else 0) == ordinal:
                at += 1
            copied = at
        new_offsets[row + 1] = filled + stop - copied
    _copy(old, first_position, copied, len(ends), new, filled)
    return is_parallel


@kernel(allocates=False)
def merge_runs(older: Run, newer: Run, out: Run) -> int:
    """Writes the entries of both in order, and gives their number. Of two for one edge, the newer counts."""
    codes, ordinals, positions, arcs = out
    at_older = at_newer = filled = first_of_pair = 0
    while at_older < len(older[0]) or at_newer < len(newer[0]):
        if at_newer == len(newer[0]) or (
            at_older < len(older[0])
            and (older[0][at_older], older[1][at_older]) <= (newer[0][at_newer], newer[1][at_newer])
        ):
            entry = older[0][at_older], older[1][at_older], older[2][at_older], older[3][at_older]
            at_older += 1
        else:
            entry = newer[0][at_newer], newer[1][at_newer], newer[2][at_newer], newer[3][at_newer]
            at_newer += 1
        if filled == 0 or codes[filled - 1] != entry[0]:
            first_of_pair = filled
        if filled == first_of_pair or ordinals[filled - 1] != entry[1]:
            codes[filled], ordinals[filled], arcs[filled] = entry[0], entry[1], 0
            filled += 1
        positions[filled - 1] = entry[2]
        arcs[first_of_pair] += entry[3]
    return filled


@kernel(allocates=False)
def number_arcs(
    nodes: np.ndarray,
    rows: tuple[np.ndarray, np.ndarray],
    stops: np.ndarray,
    transposed: tuple[np.ndarray, np.ndarray],
    directed: bool,
    numbers: np.ndarray,
) -> None:
    """Gives each item of some rows the number of its arc.

    An arc that is stored under the row's node counts back from the row's stop. Rows without `stops` have no
    such arcs. The others are looked up in `transposed`, and get -1 if that is empty.
    """
    offsets, ends = rows
    for row in range(len(nodes)):
        start, stop, node = offsets[row], offsets[row + 1], nodes[row]
        at = start
        while at < stop and (not len(stops) or (not directed and ends[at] < node)):
            numbers[at] = transposed[1][transposed[0][node] + at - start] if len(transposed[1]) else -1
            at += 1
        for own in range(at, stop):
            numbers[own] = stops[row] - (stop - own)


@kernel(allocates=False)
def sort_by_target(targets: np.ndarray, offsets: np.ndarray, arcs: np.ndarray) -> None:
    """Lists the arcs of each target, by a counting sort. `offsets` are zeros, one more than the nodes."""
    for target in targets:
        offsets[target] += 1
    for node in range(1, len(offsets)):
        offsets[node] += offsets[node - 1]
    for arc in range(len(targets) - 1, -1, -1):
        offsets[targets[arc]] -= 1
        arcs[offsets[targets[arc]]] = arc
