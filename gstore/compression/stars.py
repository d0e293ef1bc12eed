"""Stars: bicliques with one node on a side.

They save no entries, so miners pass them over. They do save bits where many nodes that lie together point
to one that is far away, since each of them then names a nearby list in place of the distant node.
"""

import numpy as np

from gstore.compression.arcs import parts_of
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import map_tasks
from gstore.structures.csr import CSR, Bicliques, concatenate

_WIDEST_GAP = 32
_FEWEST_RAYS = 4


def stars_of(graph: CSR, budget: Budget) -> Bicliques:
    """Each row's clusters of targets, with the row's node as their one source."""

    def of_part(part: tuple[int, int]) -> tuple[np.ndarray, CSR]:
        offsets = graph.offsets[part[0] : part[1] + 1]
        items, offsets = graph.items[offsets[0] : offsets[-1]], offsets - offsets[0]
        opens = np.ones(len(items) + 1, np.bool_)
        opens[1:-1] = np.diff(items) > _WIDEST_GAP
        opens[offsets] = True
        clusters = CSR(np.flatnonzero(opens), items)
        large = np.flatnonzero(clusters.lengths() >= _FEWEST_RAYS)
        return part[0] + np.searchsorted(offsets, clusters.offsets[large], "right") - 1, clusters.take(large)

    hubs, rays = zip(*map_tasks(of_part, parts_of(graph.offsets), budget, "compressing"), strict=True)
    sources = np.concatenate(hubs).astype(np.int32)
    return Bicliques(CSR(np.arange(len(sources) + 1), sources), concatenate(rays))
