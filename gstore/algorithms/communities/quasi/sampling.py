"""One slice of local search: for each seed, a window around it and a climb in that window."""

from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.quasi.climbing import BEST, MEMBERS, Climb, Window, climb_from_members
from gstore.algorithms.communities.quasi.peeling import SLICE_WORK, Core
from gstore.algorithms.communities.quasi.result_set import Meeting, ResultSet
from gstore.algorithms.communities.quasi.rules import Rules
from gstore.algorithms.communities.quasi.surroundings import Counters, choose_layers, roll, widen
from gstore.algorithms.communities.quasi.window import Places, Rivals, clear_words, list_bits, load_window
from gstore.runtime.jit import kernel
from gstore.structures.bitset import set_bit
from gstore.structures.csr import CSR


class Workspace(NamedTuple):
    nodes: np.ndarray  # Of the window, as are `layers`. Their lengths are its capacity.
    layers: np.ndarray
    adjacency: np.ndarray
    rivals: Rivals
    places: Places
    meeting: Meeting


@kernel(inner=True)
def _choose_window(
    core: Core, rules: Rules, seed: np.ndarray, counters: Counters, nodes: np.ndarray, layers: np.ndarray
) -> tuple[int, int]:
    """Fills `nodes`, which start with the seed, and `layers`. Gives the number of each."""
    count = len(seed)
    turn = roll(counters.dice) % count
    for place in range(count):
        nodes[place] = seed[(place + turn) % count]
    layer_count = choose_layers(core, nodes[:count], counters, layers)
    for capacity in (len(nodes) // 4, len(nodes)):
        if count < capacity:
            count = widen(core, nodes[:capacity], count, layers[: rules.min_layers], counters)
    return count, layer_count


@kernel(allocates=False)
def sample(
    core: Core,
    rules: Rules,
    results: ResultSet,
    seeds: CSR,
    counters: Counters,
    space: Workspace,
    climb: Climb,
    found: CSR,
) -> tuple[int, int]:
    """Gives the number of seeds used, and of lists put in `found`, which has room for a window per seed."""
    used = listed = work = 0
    while used < len(seeds.offsets) - 1 and work < SLICE_WORK:
        seed = seeds.items[seeds.offsets[used] : seeds.offsets[used + 1]]
        used += 1
        count, layers = _choose_window(core, rules, seed, counters, space.nodes, space.layers)
        work += count * (1 + len(core.arcs) // len(core.node)) * layers
        if count < rules.min_size:
            continue
        nodes, buffers = space.nodes[:count], space.rivals
        rivals = load_window(
            core,
            rules,
            results,
            nodes,
            space.layers[:layers],
            space.places,
            space.meeting,
            space.adjacency,
            buffers,
        )
        luck = roll(counters.dice)
        wary, pinned, from_above = luck & 3 != 0, luck >> 2 & 1 != 0, luck & 15 == 0
        near = Rivals(buffers.members[:rivals], buffers.misses[:rivals], buffers.quality[:rivals])
        clear_words(climb.sets[MEMBERS])
        for place in range(count if from_above else len(seed)):
            set_bit(climb.sets[MEMBERS], place)
        work += climb_from_members(rules, Window(space.adjacency, count, layers, near, wary, pinned), climb)
        size = list_bits(climb.sets[BEST], climb.members)
        for place in range(size):
            found.items[found.offsets[listed] + place] = nodes[climb.members[place]]
        found.offsets[listed + 1] = found.offsets[listed] + size
        listed += size > 0
    return used, listed
