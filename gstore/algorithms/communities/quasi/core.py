"""Decodes the part of some layers that can hold clusters, which is all that the searches ever see.

Every cluster lies in the core with each of its dense layers, and with all its edges there.
"""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.quasi.peeling import Core, Peeling, peel
from gstore.algorithms.communities.quasi.rules import Rules, rules_of
from gstore.algorithms.cores import degeneracy
from gstore.layer.layer import Layer
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR, concatenate, csr_from_pairs, offsets_of

# Sets of layers are peeled one by one only where that takes about this many steps in all, or a few passes.
_LAYER_SET_WORK = 1 << 27
_LAYER_SET_PASSES = 3
_STEPS_PER_CALL = 1 << 14
# The peak while the core is built and sorted.
_BYTES_PER_ARC = 40


class Options(NamedTuple):
    gamma: Fraction
    min_size: int
    min_layers: int
    redundancy: Fraction


class Problem(NamedTuple):
    core: Core
    rules: Rules
    nodes: np.ndarray  # The number that each node of the core has in the layers.

    def peeling(self) -> Peeling:
        size = len(self.core.node)
        return Peeling(np.empty(size, np.int32), np.zeros(size, np.bool_), *np.empty((2, size), np.int32))


def problem_of(
    layers: Sequence[Layer], nodes: np.ndarray, options: Options, budget: Budget
) -> Problem | None:
    """None if no cluster can exist. `nodes` are all that have edges, by rising key."""
    least = math.ceil(options.gamma * (options.min_size - 1))
    rows = [Rows.of([layer], "both", loops=False) for layer in layers]
    present, top_degree = [], 0
    for layer_rows in rows:
        cores = degeneracy(layer_rows, budget)[1][nodes]
        present.append(np.flatnonzero(cores >= least))
        top_degree = max(top_degree, int(cores.max(initial=0)))
    if top_degree < least or len(layers) < options.min_layers:
        return None
    enough = np.bincount(np.concatenate(present)) >= options.min_layers
    present = [places[enough[places]] for places in present]
    if not enough.any():
        return None
    rules = rules_of(*options, top_degree)
    problem = Problem(_decode(rows, nodes, present, budget), rules, nodes)
    kept = _in_common_cores(problem, budget)
    return _restricted(problem, kept, budget) if kept.any() else None


def _decode(rows: list[Rows], nodes: np.ndarray, present: list[np.ndarray], budget: Budget) -> Core:
    """The arcs among the nodes that are `present` in each layer, which are given as places in `nodes`."""
    node = np.concatenate(present).astype(np.int32)
    layer = np.repeat(np.arange(len(rows), dtype=np.int32), [len(places) for places in present])
    order = np.argsort(node, kind="stable")
    slots = np.argsort(order).astype(np.int32)
    parts, arcs = [], 0
    for index, (layer_rows, places) in enumerate(zip(rows, present, strict=True)):
        slot_of = np.full(layer_rows.node_count, -1, np.int32)
        slot_of[nodes[places]] = slots[layer == index]
        for _, lists in layer_rows.batches(budget, nodes[places]):
            targets = slot_of[lists.items]
            parts.append(CSR(lists.offsets, targets).where(targets >= 0))
            arcs += len(parts[-1].items)
            budget.require(_BYTES_PER_ARC * arcs, "the dense core of these layers")
    lists = concatenate(parts)
    lists = csr_from_pairs(len(slots), slots[lists.owners()], lists.items)
    first_slot = offsets_of(np.bincount(node, minlength=len(nodes)))
    return Core(first_slot, node[order], layer[order], *lists, np.zeros(len(slots), np.int32), len(rows))


def _in_common_cores(problem: Problem, budget: Budget) -> np.ndarray:
    """Marks the slots that lie in the common core of some `min_layers` layers, or a few more than those."""
    core, rules, peeling = problem.core, problem.rules, problem.peeling()

    def peeled(slots: np.ndarray) -> np.ndarray:
        budget.check()
        peeling.slots[: len(slots)] = slots
        peeling.alive[slots] = True
        left = peeling.slots[: peel(core, rules, peeling, len(slots), 0)].copy()
        peeling.alive[left] = False
        return left

    slots = peeled(np.arange(len(core.node)))
    kept = np.zeros(len(core.node), np.bool_)
    by_layer = [slots[core.layer[slots] == layer] for layer in np.unique(core.layer[slots])]
    sets = math.comb(len(by_layer), rules.min_layers)
    passes = sets * rules.min_layers // max(len(by_layer), 1)
    work = passes * (len(core.arcs) + len(slots) * len(by_layer)) + sets * _STEPS_PER_CALL
    if sets > 1 and (passes <= _LAYER_SET_PASSES or work <= _LAYER_SET_WORK):
        for chosen in itertools.combinations(by_layer, rules.min_layers):
            kept[peeled(np.concatenate(chosen))] = True
    else:
        kept[slots] = True
    return kept


def _restricted(problem: Problem, kept: np.ndarray, budget: Budget) -> Problem:
    """The problem on the `kept` slots alone, with their degeneracy order."""
    core = problem.core
    lists = CSR(core.first_arc, core.arcs).take(np.flatnonzero(kept))
    lists = lists.where(kept[lists.items])
    arcs = (np.cumsum(kept, dtype=np.int32) - 1)[lists.items]
    nodes, numbers, slot_counts = np.unique(core.node[kept], return_inverse=True, return_counts=True)
    node = numbers.astype(np.int32)
    union = csr_from_pairs(len(nodes), node[lists.owners()], node[arcs])
    position = np.argsort(degeneracy(Rows.of_lists(union), budget)[0]).astype(np.int32)
    first_slot = offsets_of(slot_counts)
    core = Core(first_slot, node, core.layer[kept], lists.offsets, arcs, position[node], core.layer_count)
    return Problem(core, problem.rules, problem.nodes[nodes])
