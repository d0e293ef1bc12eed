"""Storing a block's weights once for each center, and not once for each arc.

Every arc has a *slot* in the list of stored weights. Arcs take new slots in row order, except where a source
*agrees* with its block: it then takes, for each center, the slot of the first agreeing source before it.
One bit for each membership says who agrees, and the layer gives the rest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gstore.layer.factors import factors
from gstore.layer.layer import Layer
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR

_NO_SLOT = -1
# Sharing gives up random access to the column, so it has to leave out at least this share of the weights.
_WORTHWHILE = 0.2


class Shared(NamedTuple):
    weights: np.ndarray
    agreements: np.ndarray  # A bool for each membership of the layer's "out" factors.


class _Sharing(NamedTuple):
    memberships: CSR
    targets: CSR
    agreements: np.ndarray
    target_slots: np.ndarray
    arc_to: np.ndarray  # For each target of the row at hand, its arc.
    stored: np.ndarray  # The bits of the weights in the slots, while agreements are being decided.


def share(layer: Layer, weights: np.ndarray, budget: Budget) -> Shared | None:
    """The int64 or float64 weights of a stored layer's arcs, without those that repeat within blocks.

    None where too few do.
    """
    if layer.block_arcs < _WORTHWHILE * layer.arcs:
        return None
    stored = np.empty(len(weights), np.int64)
    sharing = _sharing(layer, None, stored, budget)
    used = (
        max(int(slots.max(initial=-1)) for slots in _slots(layer, sharing, weights.view(np.int64), budget))
        + 1
    )
    if used > (1 - _WORTHWHILE) * len(weights):
        return None
    return Shared(stored[:used].view(weights.dtype), sharing.agreements)


def slots_of(layer: Layer, agreements: np.ndarray, budget: Budget) -> np.ndarray:
    """For each arc of the stored layer in row order, the place of its weight among the `Shared` ones."""
    nothing = np.empty(0, np.int64)
    return np.concatenate(list(_slots(layer, _sharing(layer, agreements, nothing, budget), nothing, budget)))


def _sharing(layer: Layer, agreements: np.ndarray | None, stored: np.ndarray, budget: Budget) -> _Sharing:
    _, memberships, targets, _, _ = factors(layer, "out", budget)
    agreements = (
        np.ones(len(memberships.items), np.bool_) if agreements is None else agreements.astype(np.bool_)
    )
    target_slots = np.full(len(targets.items), _NO_SLOT, np.int64)
    return _Sharing(
        memberships, targets, agreements, target_slots, np.empty(memberships.size, np.int64), stored
    )


def _slots(layer: Layer, sharing: _Sharing, weights: np.ndarray, budget: Budget) -> Iterator[np.ndarray]:
    done = used = 0
    for nodes, rows in Rows.of([layer.stored]).batches(budget):
        slots = np.empty(len(rows.items), np.int64)
        used = _assign_slots(sharing, nodes, rows, weights[done : done + len(slots)].copy(), slots, used)
        done += len(slots)
        yield slots


@kernel(inner=True)
def _agrees(sharing: _Sharing, block: int, node: int, weights: np.ndarray) -> bool:
    for place in range(sharing.targets.offsets[block], sharing.targets.offsets[block + 1]):
        target, slot = sharing.targets.items[place], sharing.target_slots[place]
        if target != node and slot != _NO_SLOT and sharing.stored[slot] != weights[sharing.arc_to[target]]:
            return False
    return True


@kernel(inner=True)
def _exchange_slots(sharing: _Sharing, node: int, slots: np.ndarray) -> None:
    """Wherever an agreeing block or the node's arc has a slot and the other has none, the other takes it."""
    for membership in range(sharing.memberships.offsets[node], sharing.memberships.offsets[node + 1]):
        if not sharing.agreements[membership]:
            continue
        block = sharing.memberships.items[membership]
        for place in range(sharing.targets.offsets[block], sharing.targets.offsets[block + 1]):
            if sharing.targets.items[place] != node:
                arc = sharing.arc_to[sharing.targets.items[place]]
                if slots[arc] == _NO_SLOT:
                    slots[arc] = sharing.target_slots[place]
                elif sharing.target_slots[place] == _NO_SLOT:
                    sharing.target_slots[place] = slots[arc]


@kernel(allocates=False)
def _assign_slots(
    sharing: _Sharing, nodes: np.ndarray, rows: CSR, weights: np.ndarray, slots: np.ndarray, used: int
) -> int:
    """Fills the `slots` of some rows, and gives the number used by then. `weights` decide who agrees."""
    for row in range(len(nodes)):
        node, arcs = nodes[row], range(rows.offsets[row], rows.offsets[row + 1])
        for arc in arcs:
            sharing.arc_to[rows.items[arc]], slots[arc] = arc, _NO_SLOT
        if len(weights):
            for membership in range(sharing.memberships.offsets[node], sharing.memberships.offsets[node + 1]):
                sharing.agreements[membership] = _agrees(
                    sharing, sharing.memberships.items[membership], node, weights
                )
        _exchange_slots(sharing, node, slots)
        for arc in arcs:
            if slots[arc] == _NO_SLOT:
                if len(weights):
                    sharing.stored[used] = weights[arc]
                slots[arc], used = used, used + 1
        _exchange_slots(sharing, node, slots)
    return used
