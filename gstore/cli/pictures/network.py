"""The nodes and edges of a result as a diagram. Where it has only nodes, the edges among them are added."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.textpath import text_to_path

from gstore.cli.output import literal
from gstore.cli.pictures.canvas import COLORS, GREY, caption_of
from gstore.cli.pictures.placement import place
from gstore.errors import InputError, LimitError, suggestion
from gstore.result import elements_in
from gstore.values import Edge, Node

MOST_NODES, MOST_EDGES, MOST_ROWS = 2_000, 20_000, 200_000

_INCHES = 8
_MOST_CAPTIONS = 150
_MOST_ARROWS = 2_000
_FONT_POINTS = 7.5
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (0.8, 0.8), (-0.8, 0.8), (0.8, -0.8), (-0.8, -0.8)])
_EDGES_AMONG = """
    UNWIND $nodes AS a MATCH (a)-[e]->(b) WHERE b IN $nodes AND type(e) IN $layers
    RETURN DISTINCT a, b, type(e)"""
_COMMUNITIES = """
    CALL communities({layer: $layers}) YIELD node, community WHERE node IN $nodes
    RETURN node, community"""


@dataclass
class Diagram:
    rows: dict[Node, dict[str, Any]] = field(default_factory=dict)  # Each node, and the first row it leads.
    arcs: set[tuple[Node, Node, bool]] = field(default_factory=set)  # The ends, and whether it is directed.

    def check_size(self, rows: int) -> None:
        if len(self.rows) > MOST_NODES or len(self.arcs) > MOST_EDGES or rows > MOST_ROWS:
            limit = f"{MOST_NODES:,} nodes, {MOST_EDGES:,} edges and {MOST_ROWS:,} rows"
            raise LimitError(
                f"a diagram is limited to {limit}; add a LIMIT, or draw the matrix with no statement"
            )


def draw_result(
    figure: Any, database: Any, result: Any, layers: list[str] | None, color: str | None, caption: str | None
) -> None:
    diagram = diagram_of(database, result, layers)
    nodes = list(diagram.rows)
    color, groups = groups_of(diagram, database, layers, color)
    captions = _captions(nodes, caption)
    numbers = {node: number for number, node in enumerate(nodes)}
    arcs = np.array(
        sorted((numbers[u], numbers[v], directed) for u, v, directed in diagram.arcs), int
    ).reshape(-1, 3)
    points = place(len(nodes), arcs[:, :2], np.unique(list(map(repr, groups)), return_inverse=True)[1])
    degrees = np.bincount(arcs[:, :2].ravel(), minlength=len(nodes))
    radii = np.clip(45 / math.sqrt(len(nodes)), 1.5, 8) * (
        0.7 + 0.9 * np.sqrt(degrees / max(degrees.max(), 1))
    )

    figure.set_size_inches(_INCHES + 1.4 * (len(set(groups)) > 1), _INCHES)
    axes = figure.add_subplot(xlim=(-1.16, 1.16), ylim=(-1.08, 1.08), aspect="equal")
    axes.set_axis_off()
    units_per_point = 2.32 / (_INCHES * 72)
    _draw_edges(axes, points, arcs, radii * units_per_point)
    palette = _draw_legend(figure, color, groups)
    fills = [palette.get(group, GREY) for group in groups]
    axes.scatter(*points.T, s=(2 * radii) ** 2, c=fills, edgecolors="white", linewidths=0.6, zorder=3)
    _draw_captions(axes, points / units_per_point, radii, arcs[:, :2], captions, units_per_point)


def diagram_of(database: Any, result: Any, layers: list[str] | None) -> Diagram:
    diagram = Diagram()
    is_directed = {name: layer["directed"] for name, layer in database.info()["layers"].items()}
    for count, row in enumerate(result):
        values = dict(zip(result.columns, row, strict=True))
        for element in elements_in(row):
            if isinstance(element, Edge):
                diagram.arcs.add((element.source, element.target, is_directed[element.layer]))
            else:
                diagram.rows.setdefault(element, {})
        # The other columns speak of the row's first node, or of its first list of nodes.
        for subject in next(filter(None, (list(elements_in(value)) for value in row)), []):
            if isinstance(subject, Node) and not diagram.rows[subject]:
                diagram.rows[subject] = values
        diagram.check_size(count)
    if not diagram.rows:
        raise InputError(
            "the result has no nodes, edges or paths to draw; return them whole, as in RETURN a, e, b"
        )
    if not diagram.arcs:
        for name in layers or ():
            if name not in is_directed:
                raise InputError(f"there is no layer {name!r}{suggestion(name, is_directed)}")
        chosen = {"nodes": list(diagram.rows), "layers": layers or list(is_directed)}
        for source, target, name in database.query(_EDGES_AMONG, chosen):
            if is_directed[name] or (target, source, False) not in diagram.arcs:
                diagram.arcs.add((source, target, is_directed[name]))
                diagram.check_size(0)
    return diagram


def groups_of(
    diagram: Diagram, database: Any, layers: list[str] | None, by: str | None
) -> tuple[str, list[str | None]]:
    """What the nodes are coloured by, and each node's value."""
    nodes = list(diagram.rows)
    columns = {name for row in diagram.rows.values() for name in row}
    if by is None:
        by = "community" if "community" in columns or len({node.labels for node in nodes}) == 1 else "label"
    properties = {name for node in nodes for name in node.properties}
    if by in columns:
        values = [row.get(by) for row in diagram.rows.values()]
    elif by == "label" and (any(node.labels for node in nodes) or by not in properties):
        values = [":".join(node.labels) or None for node in nodes]
    elif by in properties:
        values = [node.get(by) for node in nodes]
    elif by == "community":
        found = database.query(_COMMUNITIES, {"nodes": nodes, "layers": layers}) if diagram.arcs else ()
        values = list(map(dict(iter(found)).get, nodes))
    else:
        raise InputError(
            f"cannot colour by {by!r}{suggestion(by, {'label', 'community', *columns, *properties})}"
        )
    return by, [value if value is None or isinstance(value, str) else literal(value) for value in values]


def _captions(nodes: list[Node], name: str | None) -> list[str]:
    properties = {known for node in nodes for known in node.properties}
    if name is not None and name not in properties:
        raise InputError(f"no node in the result has the property {name!r}{suggestion(name, properties)}")
    wanted = [name] if name else ["name", "title", "label", "id"]
    return [next((caption_of(node[x]) for x in wanted if x in node), "") for node in nodes]


def _draw_edges(axes: Any, points: np.ndarray, arcs: np.ndarray, radii: np.ndarray) -> None:
    is_loop = arcs[:, 0] == arcs[:, 1]
    for node in arcs[is_loop, 0]:
        axes.add_patch(
            Circle(points[node] + radii[node] * np.array([1, -1]), radii[node], fill=False, color=GREY)
        )
    arcs = arcs[~is_loop]
    alpha = float(np.clip(10 / math.sqrt(len(arcs) + 1), 0.15, 0.9))
    axes.add_collection(LineCollection(points[arcs[:, :2]], colors=GREY, linewidths=0.8, alpha=alpha))
    sources, targets = arcs[arcs[:, 2] == 1, :2].T
    if 0 < len(sources) <= _MOST_ARROWS:
        steps = points[targets] - points[sources]
        steps /= np.maximum(np.hypot(*steps.T), 1e-9)[:, None]
        tips = points[targets] - steps * radii[targets, None]
        length = 1.3 * radii.min()
        axes.quiver(
            *tips.T,
            *(steps * length).T,
            pivot="tip",
            angles="xy",
            units="xy",
            scale=1,
            width=length / 5,
            color=GREY,
        )


def _draw_legend(figure: Any, title: str, groups: list[str | None]) -> dict[str | None, str]:
    """The largest groups get a colour each, and the rest are grey."""
    sizes = Counter(group for group in groups if group is not None)
    if len(set(groups)) == 1:
        return {groups[0]: COLORS[0]}
    palette: dict[str | None, str] = {
        group: fill for (group, _), fill in zip(sizes.most_common(), COLORS, strict=False)
    }
    entries = [(f"{caption_of(group)} ({sizes[str(group)]:,})", fill) for group, fill in palette.items()]
    if others := sum(group not in palette for group in groups):
        entries.append((f"others ({others:,})", GREY))
    handles = [Line2D([], [], marker="o", linestyle="", color=fill) for _, fill in entries]
    labels = [" " + label for label, _ in entries]  # Matplotlib hides a label that begins with an underscore.
    figure.legend(
        handles, labels, title=caption_of(title), loc="outside right upper", frameon=False, fontsize=9
    )
    return palette


def _draw_captions(
    axes: Any, centers: np.ndarray, radii: np.ndarray, pairs: np.ndarray, captions: list[str], unit: float
) -> None:
    """Each goes on a free side of its node, or is left out. Large nodes come first. Lengths are in points."""
    boxes = np.column_stack([centers, radii, radii])  # Of what is drawn: the middle, half width, half height.
    font = FontProperties(size=_FONT_POINTS)
    backing = {"facecolor": "white", "alpha": 0.65, "linewidth": 0, "pad": 0.4}
    for node in np.argsort(-radii, kind="stable")[:_MOST_CAPTIONS]:
        width = text_to_path.get_text_width_height_descent(captions[node], font, ismath=False)[0]
        half = np.array([0.53 * width + 0.5, 0.55 * _FONT_POINTS])
        for side in _sides_by_room(centers[pairs[np.any(pairs == node, axis=1)].ravel()] - centers[node]):
            middle = centers[node] + side * (half + radii[node] + 1)
            overlaps = np.all(np.abs(boxes[:, :2] - middle) < boxes[:, 2:] + half, axis=1)
            overlaps[node] = False
            if captions[node] and not overlaps.any():
                boxes = np.vstack([boxes, [*middle, *half]])
                style = {"fontsize": _FONT_POINTS, "ha": "center", "va": "center", "zorder": 2.5}
                axes.text(*middle * unit, captions[node], bbox=backing, **style)
                break


def _sides_by_room(steps: np.ndarray) -> np.ndarray:
    """The sides of a node, those first that the fewest of its edges leave by, to spare the arrowheads."""
    is_toward = steps @ _SIDES.T > 0.6 * np.outer(np.hypot(*steps.T), np.hypot(*_SIDES.T))
    return _SIDES[np.argsort(is_toward.sum(axis=0), kind="stable")]
