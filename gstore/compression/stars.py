"""Stars: bicliques with one node on a side.

They save no entries, so miners pass them over. They do save bits where many nodes that lie together point
to one that is far away, since each of them then names a nearby list in place of the distant node.
"""

import numpy as np

from gstore.layer.lists import Bicliques, Lists

_WIDEST_GAP = 32
_FEWEST_RAYS = 4


def stars_of(graph: Lists) -> Bicliques:
    """Each row's clusters of targets, with the row's node as their one source."""
    opens = np.ones(len(graph.items) + 1, np.bool_)
    opens[1:-1] = np.diff(graph.items) > _WIDEST_GAP
    opens[graph.offsets] = True
    clusters = Lists(np.flatnonzero(opens), graph.items)
    large = np.flatnonzero(clusters.lengths() >= _FEWEST_RAYS)
    hubs = np.searchsorted(graph.offsets, clusters.offsets[large], side="right") - 1
    return Bicliques(Lists(np.arange(len(large) + 1), hubs.astype(np.int32)), clusters.take(large))
