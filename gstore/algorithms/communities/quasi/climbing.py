"""Local search in a window: from a seed to a cluster, and on to ever higher scores.

A climb sets a *target* degree for each of some layers. Tabu search then adds and removes nodes until no
member lacks a neighbour. Each success becomes the *base* for higher targets, or for one more layer.
A *wary* climb adds no node that would bring it too far into a better cluster of the selection.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.communities.quasi.rules import Rules, is_redundant, quality_of
from gstore.algorithms.communities.quasi.surroundings import roll
from gstore.algorithms.communities.quasi.window import (
    Rivals,
    clear_words,
    copy_words,
    count_bits,
    count_common,
    list_bits,
)
from gstore.runtime.bits import popcount
from gstore.runtime.jit import kernel
from gstore.structures.bitset import flip_bit, has_bit

# The rows of `Climb.sets`.
MEMBERS, BASE, BEST, BARRED = range(4)
# The rows of `Climb.degrees`, which are by layer.
TARGET, REACHED, SHARED, EDGES = range(4)

_SLICES = 40
_CLIMB_WORK = 1 << 25
_WORST = 1 << 40


class Window(NamedTuple):
    adjacency: np.ndarray  # With room to spare.
    node_count: int
    layer_count: int
    rivals: Rivals
    wary: bool
    pinned: bool  # Whether the first node must stay a member.


class Climb(NamedTuple):
    sets: np.ndarray
    degrees: np.ndarray
    lacking: np.ndarray  # By layer: the members below the target, as a bitset.
    tight: np.ndarray  # By layer: the members at or below it.
    members: np.ndarray  # The same as `sets[MEMBERS]` after `list_bits`.
    frozen_until: np.ndarray  # By node, as is `changes`.
    changes: np.ndarray
    dice: np.ndarray


@kernel(inner=True)
def _count_lacks(window: Window, climb: Climb, size: int) -> int:
    """Fills `lacking` and `tight`, and gives the number of neighbours that the members lack in all."""
    total = 0
    for layer in range(window.layer_count):
        target = climb.degrees[TARGET, layer]
        if target:
            clear_words(climb.lacking[layer])
            clear_words(climb.tight[layer])
            for member in climb.members[:size]:
                lack = target - count_common(window.adjacency[layer, member], climb.sets[MEMBERS])
                total += max(lack, 0)
                climb.lacking[layer, member >> 6] |= (lack > 0) << (member & 63)
                climb.tight[layer, member >> 6] |= (lack >= 0) << (member & 63)
    return total


@kernel(inner=True)
def _bar_rivals(rules: Rules, window: Window, climb: Climb, size: int, quality: float) -> None:
    """Bars the nodes of each better rival with which a set of about this size has enough in common."""
    for rival in range(len(window.rivals.quality)):
        common = count_common(window.rivals.members[rival], climb.sets[MEMBERS])
        if (
            common * (common + 1) >= rules.overlap * size * (size - 1)
            and window.rivals.quality[rival] >= quality
        ):
            layers = shared = 0
            for layer in range(window.layer_count):
                if climb.degrees[TARGET, layer]:
                    layers, shared = layers + 1, shared + (window.rivals.misses[rival, layer] >= 0)
            if shared * common * (common + 1) >= rules.overlap * layers * size * (size - 1):
                for word in range(climb.sets.shape[1]):
                    climb.sets[BARRED, word] |= window.rivals.members[rival, word]


@kernel(inner=True)
def _best_move(window: Window, climb: Climb, step: int, may_add: bool, may_remove: bool) -> int:
    """The node whose coming or going leaves the least lack, or -1. Frozen ones are the last resort."""
    members, changes = climb.sets[MEMBERS], climb.changes
    clear_words(changes)
    for layer in range(window.layer_count):
        target, rows = climb.degrees[TARGET, layer], window.adjacency[layer]
        for node in range(window.node_count if target else 0):
            is_member = has_bit(members, node)
            touched = climb.tight if is_member else climb.lacking
            inside = affected = 0
            for word in range(len(members)):
                inside += popcount(rows[node, word] & members[word])
                affected += popcount(rows[node, word] & touched[layer, word])
            change = max(target - inside, 0) - affected
            changes[node] += -change if is_member else change
    best, best_cost, luck = -1, _WORST, roll(climb.dice)
    for node in range(window.pinned, window.node_count):
        if not (may_remove if has_bit(members, node) else may_add and not has_bit(climb.sets[BARRED], node)):
            continue
        draw = (luck * (2 * node + 1) >> 32) & 255
        cost = (changes[node] << 8) + draw + (_WORST >> 1) * (climb.frozen_until[node] > step)
        if cost < best_cost:
            best, best_cost = node, cost
    return best


@kernel(inner=True)
def _reach_targets(rules: Rules, window: Window, climb: Climb) -> tuple[bool, int]:
    """Tabu search for a set that meets the targets and is dense by them. Gives its success and its steps."""
    lowest, highest, score = _WORST, 0, 0
    for target in climb.degrees[TARGET, : window.layer_count]:
        if target:
            lowest, highest, score = min(lowest, target), max(highest, target), score + target
    if highest >= len(rules.largest_size):
        return False, 0
    smallest, largest = max(rules.min_size, highest + 1), min(rules.largest_size[lowest], window.node_count)
    clear_words(climb.frozen_until)
    step, least_lack, last_gain = int64(0), _WORST, 0
    while smallest <= largest and step - last_gain < _SLICES:
        size = list_bits(climb.sets[MEMBERS], climb.members)
        lack = _count_lacks(window, climb, size)
        if smallest <= size <= largest and lack == 0:
            return True, step
        if size < smallest - 1 or size > largest:
            last_gain = step
        elif size >= smallest and lack < least_lack:
            least_lack, last_gain = lack, step
        clear_words(climb.sets[BARRED])
        if window.wary and size < largest:
            _bar_rivals(rules, window, climb, max(size + 1, smallest), quality_of(score, largest))
        node = _best_move(window, climb, step, size < largest, size >= smallest)
        if node < 0:
            break
        flip_bit(climb.sets[MEMBERS], node)
        step += 1
        climb.frozen_until[node] = (
            step + (2 if has_bit(climb.sets[MEMBERS], node) else 7) + (roll(climb.dice) & 3)
        )
    return False, step


@kernel(inner=True)
def _weakest(window: Window, climb: Climb, layer: int, size: int) -> tuple[int, int]:
    """The member with the fewest neighbours in a layer, and their number."""
    weakest, degree = -1, _WORST
    for member in climb.members[:size]:
        own = count_common(window.adjacency[layer, member], climb.sets[MEMBERS])
        if own <= degree:
            weakest, degree = member, own
    return weakest, degree


@kernel(inner=True)
def _shrink_until_dense(rules: Rules, window: Window, climb: Climb) -> None:
    """Removes the weakest members until the set is dense in the first layers, and targets those."""
    while True:
        size = list_bits(climb.sets[MEMBERS], climb.members)
        weakest, degree = -1, _WORST
        for layer in range(rules.min_layers):
            member, own = _weakest(window, climb, layer, size)
            climb.degrees[TARGET, layer] = rules.least_degree[rules.min_size]
            if own < degree:
                weakest, degree = member, own
        if size <= rules.min_size or (weakest == 0 and window.pinned):
            return
        if size <= rules.largest_size[degree]:
            for layer in range(rules.min_layers):
                climb.degrees[TARGET, layer] = degree
            return
        flip_bit(climb.sets[MEMBERS], weakest)


@kernel(inner=True)
def _measure(rules: Rules, window: Window, climb: Climb) -> float:
    """Notes the least degree in each dense layer as reached, and gives the members' quality."""
    size, score = list_bits(climb.sets[MEMBERS], climb.members), 0
    for layer in range(window.layer_count):
        degree = _weakest(window, climb, layer, size)[1]
        climb.degrees[REACHED, layer] = degree if degree >= rules.least_degree[size] else 0
        score += climb.degrees[REACHED, layer]
    return quality_of(score, size)


@kernel(inner=True)
def _drop_spare_members(rules: Rules, window: Window, climb: Climb) -> None:
    """With the same least degrees, a smaller set is the better one."""
    copy_words(climb.degrees[REACHED], climb.degrees[TARGET])
    size = list_bits(climb.sets[MEMBERS], climb.members)
    while size > rules.min_size:
        _count_lacks(window, climb, size)
        spare = -1
        for member in climb.members[:size]:
            dependents = 0
            for layer in range(window.layer_count):
                if climb.degrees[TARGET, layer]:
                    dependents += count_common(window.adjacency[layer, member], climb.tight[layer])
            if not dependents:
                spare = member
        if spare < window.pinned:
            return
        flip_bit(climb.sets[MEMBERS], spare)
        size = list_bits(climb.sets[MEMBERS], climb.members)


@kernel(inner=True)
def _is_new(rules: Rules, window: Window, climb: Climb, quality: float) -> bool:
    """Whether the members, as just measured, are redundant to no rival that is as good."""
    members, degrees = climb.sets[MEMBERS], climb.degrees
    for rival in range(len(window.rivals.quality)):
        bits = window.rivals.members[rival]
        if window.rivals.quality[rival] >= quality and count_common(bits, members) >= rules.least_shared:
            dense = int64(0)
            for layer in range(window.layer_count):
                if degrees[REACHED, layer]:
                    shared = edges = 0
                    for member in climb.members[: count_bits(members)]:
                        row = window.adjacency[layer, member]
                        edges += count_common(row, members)
                        if window.rivals.misses[rival, layer] >= 0 and has_bit(bits, member):
                            for word in range(len(bits)):
                                shared += popcount(row[word] & members[word] & bits[word])
                    degrees[SHARED, dense], degrees[EDGES, dense] = shared, edges
                    dense += 1
            if is_redundant(rules, degrees[SHARED], degrees[EDGES], dense):
                return False
    return True


@kernel(inner=True)
def _aim(rules: Rules, window: Window, climb: Climb, attempt: int) -> bool:
    """Returns to the base with higher targets: at attempt 0 in all its layers, and later in one layer each.

    Tells whether they are near enough to be worth a search.
    """
    copy_words(climb.sets[BASE], climb.sets[MEMBERS])
    size, dense = list_bits(climb.sets[MEMBERS], climb.members), 0
    for layer in range(window.layer_count):
        target = climb.degrees[REACHED, layer]
        dense += target > 0
        if target and attempt in (0, layer + 1):
            target += 1
        elif attempt == layer + 1:
            target = rules.least_degree[size]
        climb.degrees[TARGET, layer] = target
    if attempt == 0 or climb.degrees[REACHED, attempt - 1]:
        return attempt == 0 or dense > 1
    return 2 * _count_lacks(window, climb, size) <= size * rules.least_degree[size]


@kernel(inner=True)
def climb_from_members(rules: Rules, window: Window, climb: Climb) -> int:
    """Leaves in `sets[BEST]` the best cluster met that is not redundant, if any. Returns the work done."""
    clear_words(climb.sets[BEST])
    clear_words(climb.degrees[TARGET])
    _shrink_until_dense(rules, window, climb)
    best, attempt, work = 0.0, window.layer_count, 0
    while work < _CLIMB_WORK:
        reached, steps = _reach_targets(rules, window, climb)
        work += (steps + 1) * window.node_count * rules.min_layers * climb.sets.shape[1]
        if reached:
            _measure(rules, window, climb)
            _drop_spare_members(rules, window, climb)
            quality = _measure(rules, window, climb)
            copy_words(climb.sets[MEMBERS], climb.sets[BASE])
            if quality > best and _is_new(rules, window, climb, quality):
                best = quality
                copy_words(climb.sets[MEMBERS], climb.sets[BEST])
        attempt = 0 if reached else attempt + 1
        while attempt <= window.layer_count and not _aim(rules, window, climb, attempt):
            attempt += 1
        if attempt > window.layer_count:
            break
    return work
