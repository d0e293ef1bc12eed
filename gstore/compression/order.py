"""The order of nodes, which makes gaps small."""

from collections.abc import Sequence

import numpy as np

from gstore.layer.lists import Lists
from gstore.runtime.budget import Budget


def order_nodes(graphs: Sequence[Lists], budget: Budget) -> np.ndarray:
    """The new number of each node."""
    return np.arange(graphs[0].size, dtype=np.int32)
