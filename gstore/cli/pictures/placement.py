"""Where the nodes of a diagram go: Fruchterman and Reingold's forces, for each component in a box of its own.

The forces are products of dense matrices, which for a few thousand nodes is many times as fast as NetworkX.
"""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

_PAIR_STEPS = 300_000_000  # The work allowed, in pairs of nodes times steps.


def place(count: int, pairs: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Points in the square from -1 to 1. Nodes with one number in `groups` keep closer together."""
    pulls = np.zeros((count, count), np.float32)
    pulls[pairs[:, 0], pairs[:, 1]] = pulls[pairs[:, 1], pairs[:, 0]] = 1
    np.fill_diagonal(pulls, 0)
    degrees = np.maximum(pulls.sum(axis=1), 1)
    # Hubs pull less on each other, which opens up dense cores.
    pulls *= np.where(groups[:, None] == groups, 3, 1) / np.sqrt(np.minimum.outer(degrees, degrees))
    component_count, component_of = connected_components(pulls, directed=False)
    components = sorted(
        (np.flatnonzero(component_of == at) for at in range(component_count)), key=len, reverse=True
    )
    sides = [math.sqrt(len(members)) + 0.5 for members in components]
    width = 1.1 * math.hypot(*sides)
    points, x, y, shelf = np.zeros((count, 2)), 0.0, 0.0, 0.0
    for members, side in zip(components, sides, strict=True):
        if x + side > width:
            x, y, shelf = 0.0, y - shelf, 0.0
        box = _spread(_settle(pulls[np.ix_(members, members)])) if len(members) > 1 else np.zeros(2)
        points[members] = box * (side - 1) / 2 + [x + side / 2, y - side / 2]
        x, shelf = x + side, max(shelf, side)
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    return points / max(np.abs(points).max(), 0.8)


def _settle(pulls: np.ndarray) -> np.ndarray:
    """All nodes repel, and edges pull, in ever shorter steps. An edge of pull 1 comes to rest at length 1."""
    count = len(pulls)
    points = (np.random.default_rng(1).uniform(-0.5, 0.5, (count, 2)) * math.sqrt(count)).astype(np.float32)
    steps = min(_PAIR_STEPS // count**2, 20 * count, 500)
    for longest in np.geomspace(0.3 * math.sqrt(count), 0.02, steps, dtype=np.float32):
        norms = np.sum(points**2, axis=1)
        squares = np.maximum(norms[:, None] - 2 * points @ points.T + norms, 0.01)
        pushes = 1 / squares - pulls * np.sqrt(squares)
        forces = pushes.sum(axis=1, keepdims=True) * points - pushes @ points
        points += forces * np.minimum(1, longest / np.maximum(np.hypot(*forces.T), 1e-9))[:, None]
    return points - points.mean(axis=0)


def _spread(points: np.ndarray) -> np.ndarray:
    """Fills the square more evenly, by moving each point part of the way to its rank along each axis."""
    if len(points) < 12:
        return points / np.abs(points).max()
    ranks = 2 * points.argsort(axis=0).argsort(axis=0) / (len(points) - 1) - 1
    stretched = 2 * (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9) - 1
    return 0.6 * stretched + 0.4 * ranks
