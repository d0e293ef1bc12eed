"""A layer's adjacency matrix in its stored order, with each arc coloured by the kind of block that holds it.

A large matrix is binned into cells, each in the colour of most of its arcs and darker the more it has. The
blocks are binned as factors, and never expanded.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from gstore.calls import stored_layers
from gstore.cli.pictures.canvas import COLORS, caption_of
from gstore.cli.terminal import plural
from gstore.errors import InputError
from gstore.layer.factors import factor_bytes, factors
from gstore.layer.layer import Layer
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR

KINDS = {"in a clique": COLORS[0], "in a biclique": COLORS[1], "in no block": "#44484d"}

_CELLS_AN_INCH = 80
_MOST_LAYERS = 16


def draw_layers(figure: Any, database: Any, names: list[str] | None) -> None:
    layers, budget = stored_layers(database, names)
    if not layers:
        raise InputError("there is no layer to draw")
    if len(layers) > _MOST_LAYERS:
        raise InputError(
            f"{len(layers)} layers are over the limit of {_MOST_LAYERS} in a picture; give --layer"
        )
    columns = max(math.ceil(math.sqrt(len(layers))), min(len(layers), 3))
    rows, side = math.ceil(len(layers) / columns), 7 if columns == 1 else 4
    figure.set_size_inches(side * columns, (side + 0.25) * rows + 0.35)
    for place, (name, layer) in enumerate(layers.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        span = math.ceil(max(layer.node_count, 1) / (_CELLS_AN_INCH * side))
        totals, kinds = binned(layer, span, budget)
        size = len(totals) * span
        axes.imshow(_image(totals, kinds), extent=(0, size, size, 0), interpolation="none")
        bits = f", {8 * layer.topology_bytes / layer.arcs:.1f} bits an arc" if layer.arcs else ""
        axes.set_title(f"{caption_of(name)}: {plural(layer.edges, 'edge')}{bits}", fontsize=10)
        axes.tick_params(labelsize=7, length=2)
        axes.locator_params(integer=True, nbins=5)
        for set_format in (axes.xaxis.set_major_formatter, axes.yaxis.set_major_formatter):
            set_format("{x:,.0f}")
    handles = [Patch(color=color, label=kind) for kind, color in KINDS.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False, fontsize=9)


def binned(layer: Layer, span: int, budget: Budget) -> tuple[np.ndarray, np.ndarray]:
    """For each cell of `span` by `span` nodes, its arcs, and the place in KINDS of their usual kind."""
    cell_of, cells = np.arange(layer.node_count) // span, math.ceil(max(layer.node_count, 1) / span)

    def counts(sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        return np.bincount(cell_of[sources] * cells + cell_of[targets], minlength=cells**2).reshape(
            cells, cells
        )

    totals = np.zeros((cells, cells), np.int64)
    for nodes, rows in Rows.of([layer]).batches(budget):
        totals += counts(nodes[rows.owners()], rows.items)
    budget.require(4 * factor_bytes(layer, "out"), "drawing the blocks")
    residual, memberships, targets, loops, _ = factors(layer, "out", budget)
    looped = np.flatnonzero(loops)
    shares = [np.zeros((cells, cells))] * 2
    if targets.size:
        sources, centers = _incidence(memberships, targets.size).T.tocsr(), _incidence(targets, len(loops))
        shared = sources.multiply(centers)
        is_clique = (shared.sum(axis=1) == sources.sum(axis=1)) & (shared.sum(axis=1) == centers.sum(axis=1))
        to_cells = _incidence(CSR(np.arange(len(loops) + 1), cell_of[: len(loops)]), cells)
        for kind, blocks in enumerate((is_clique, ~is_clique)):
            covered = ((sources[blocks] @ to_cells).T @ (centers[blocks] @ to_cells)).toarray()
            shares[kind] = covered - np.diag(shared[blocks].sum(axis=0) @ to_cells)  # Blocks hold no loops.
    plain = counts(residual.owners(), residual.items) + counts(looped, looped)
    # Arcs that were added since the layer was compressed are in neither count, and in no block.
    return totals, np.argmax([*shares, plain + 0.5], axis=0)


def _incidence(lists: CSR, width: int) -> Any:
    return scipy.sparse.csr_array(
        (np.ones(len(lists.items)), lists.items, lists.offsets), (lists.size, width)
    )


def _image(totals: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    ink = np.array([to_rgb(color) for color in KINDS.values()])[kinds]
    full = np.quantile(totals[totals > 0], 0.98) if totals.any() else 1
    faintest = max(1 / full, 0.18)
    strength = faintest + (1 - faintest) * np.log(np.clip(totals, 1, full)) / np.log(max(full, 2))
    return 1 - (1 - ink) * (strength * (totals > 0))[..., None]
