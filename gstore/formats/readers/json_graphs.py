"""Graphs as JSON objects, in the forms of NetworkX, D3, Gephi, graphology, Cytoscape, APOC and others.

All are a collection of nodes and one of edges. They differ in the names of these, in how an edge names its
ends, and in whether properties stand in the element or in a member such as `data`.
"""

from collections.abc import Iterable, Iterator
from typing import Any

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, listing, quoted
from gstore.formats.limits import BYTES_PER_NODE
from gstore.formats.tables.batching import one_direction_per_layer
from gstore.formats.tables.elements import ElementBuffer
from gstore.formats.tables.roles import ends_by_name

Record = dict[str, Any]

_NODES, _EDGES = ("nodes", "vertices"), ("edges", "links", "rels", "relationships")
_END_NAMES = [
    ("source", "target"),
    ("from", "to"),
    ("start", "end"),
    ("outV", "inV"),
    ("_outV", "_inV"),
    ("v", "w"),
]
_MOST_WRAPPERS = 4
_OWN = "\0"  # The member for an edge's properties, where these may have the names of its ends.


def find_graph(document: Any, depth: int = 0) -> Record | None:
    """The object that has the collections, which may lie inside others, as in `{"graph": {...}}`."""
    if isinstance(document, list):
        if any(isinstance(row, dict) and _is_cytoscape_node(row) for row in document[:1] + document[-1:]):
            rows = [row for row in document if isinstance(row, dict) and isinstance(row.get("data"), dict)]
            if len(rows) == len(document) and (depth or not all(map(_is_cytoscape_node, rows))):
                nodes = list(filter(_is_cytoscape_node, rows))
                return {"nodes": nodes, "edges": [row for row in rows if not _is_cytoscape_node(row)]}
        only = document[0] if len(document) == 1 and isinstance(document[0], dict) else {}
        is_graph = depth or ("nodes" in only and any(name in only for name in _EDGES))
        return find_graph(only, depth + 1) if is_graph else None
    if not isinstance(document, dict) or depth > _MOST_WRAPPERS:
        return None
    if any(isinstance(document.get(name), list | dict) for name in (*_NODES, *_EDGES)):
        return document
    for name, member in document.items():
        if (graph := find_graph(member, depth + 1)) is not None:
            return {key: value for key, value in document.items() if key != name} | graph
    return None


def _is_cytoscape_node(row: Record) -> bool:
    return isinstance(data := row.get("data"), dict) and "id" in data and "source" not in data


def read_collections(graph: Record, context: Context) -> Iterator[GraphBatch]:
    node_name = next((name for name in _NODES if isinstance(graph.get(name), list | dict)), None)
    edge_name = next((name for name in _EDGES if graph.get(name)), None) or _find_edges(graph, context)
    nodes = _records(graph.pop(node_name or "", []), "nodes", context)
    edges = _records(graph.pop(edge_name or "", []), "edges", context)
    options = graph["options"] if isinstance(graph.get("options"), dict) else {}
    directed = graph.get(
        "directed",
        options.get("directed", {"directed": True, "undirected": False}.get(str(options.get("type")))),
    )
    directed = directed if isinstance(directed, bool) else None
    if isinstance(graph.get("adjacency"), list) and not edges:
        edges = _adjacent(nodes, graph.pop("adjacency"), directed, context)
    if not edges and not context.nodes:
        _refuse_unknown_edges(graph, nodes, context)
    known = ("directed", "multigraph", "options")
    context.note_left_out("these members of the document", (x for x in graph if graph[x] and x not in known))
    if _are_from_neo4j(nodes, edges, edge_name):
        return read_neo4j(enumerate([*({"type": "node"} | x for x in nodes), *edges], 1), context)
    is_graphology = (
        any("key" in x and x.keys() <= {"key", "attributes"} for x in nodes[:1]) or "type" in options
    )
    firsts = [*nodes[:1], *edges[:1]]
    if all(
        isinstance(x.get("data"), dict) and not x.keys() & {"id", "key", "source", "from"} for x in firsts
    ):
        _lift([*nodes, *edges], "data")
    elif is_graphology:
        _lift([*nodes, *edges], "attributes")
    batches = _read_node_link(nodes, edges, directed, is_graphology, context)
    return one_direction_per_layer(batches, context) if any("undirected" in x for x in edges) else batches


def _find_edges(graph: Record, context: Context) -> str | None:
    """A member of another name, whose objects have ends."""
    for name, rows in graph.items():
        if isinstance(rows, list) and rows and isinstance(rows[0], dict) and _end_names(rows[0], context):
            return name
    return None


def _end_names(edge: Record, context: Context) -> tuple[str, str] | None:
    if context.names_column("source") and context.names_column("target"):
        return (str(context.source), str(context.target)) if context.source in edge else None
    if pair := next((pair for pair in _END_NAMES if pair[0] in edge), None):
        return pair
    names = list(edge)
    return (ends := ends_by_name(names)) and (names[ends[0]], names[ends[1]])


def _refuse_unknown_edges(graph: Record, nodes: list[Record], context: Context) -> None:
    """A member whose objects each name two nodes holds the edges."""
    keys = {str(value) for node in nodes for name, value in node.items() if name in ("id", "key", "name")}
    for name, rows in graph.items():
        if isinstance(rows, list) and rows and isinstance(rows[0], dict):
            ends = [
                x
                for x in rows[0]
                if all(isinstance(row, dict) and str(row.get(x)) in keys for row in rows[:100])
            ]
            if len(ends) > 1:
                advice = f"source={ends[-2]!r} and target={ends[-1]!r}"
                raise context.error(
                    f"{quoted(name)} seems to hold the edges; give source and target, such as {advice}"
                )
    if nodes:
        context.note("the document lists no edges")


def _records(collection: Any, what: str, context: Context) -> list[Record]:
    """From an array or an object by key, of objects, of bare keys, or of arrays as NetworkX lists them."""
    if isinstance(collection, dict) and all(isinstance(row, dict) for row in collection.values()):
        return [{"id": key} | row if what == "nodes" else row for key, row in collection.items()]
    if (
        isinstance(collection, dict)
        and what == "edges"
        and all(isinstance(x, list) for x in collection.values())
    ):
        collection = [[source, target] for source, targets in collection.items() for target in targets]
    if not isinstance(collection, list):
        raise context.error(f"the {what} must be an array of objects")
    names = ["id"] if what == "nodes" else ["source", "target", "weight"]
    records = []
    for row in collection or ():
        if not isinstance(row, dict):
            cells = row if isinstance(row, list) else [row]
            extra = cells.pop() if cells and isinstance(cells[-1], dict) else {}
            more = (f"column{at}" for at in range(len(names), len(cells)))
            row = extra | dict(zip([*names, *more], cells, strict=False))
        records.append(row)
    return records


def _adjacent(nodes: list[Record], lists: list[Any], directed: bool | None, context: Context) -> list[Record]:
    """NetworkX's adjacency form has a list for each node. An undirected edge is in those of both ends."""
    if len(lists) != len(nodes):
        raise context.error(f"there are {len(nodes):,} nodes, but {len(lists):,} lists in 'adjacency'")
    edges, done = [], set()
    for node, neighbors in zip(nodes, lists, strict=True):
        for neighbor in _records(neighbors, "nodes", context):
            if directed is not False or repr(neighbor.get("id")) not in done:
                edges.append({"source": node.get("id"), "target": neighbor.pop("id", None), _OWN: neighbor})
        done.add(repr(node.get("id")))
    return edges


def _lift(records: list[Record], member: str) -> None:
    """Moves the entries of a member up into each record, unless their names are taken."""
    for record in records:
        if isinstance(inner := record.get(member), dict):
            del record[member]
            record |= {f"{member}.{name}" if name in record else name: value for name, value in inner.items()}


def _read_node_link(
    nodes: list[Record], edges: list[Record], directed: bool | None, is_graphology: bool, context: Context
) -> Iterator[GraphBatch]:
    names = _end_names(edges[0], context) if edges else ("source", "target")
    if names is None:
        raise context.error(
            f"cannot tell which of {listing(edges[0])} are an edge's ends; give source and target"
        )
    ends = [_key_of(edge.pop(name, None)) for edge in edges for name in names]
    are_places = all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    keys = _pop_keys(nodes, are_places, is_graphology)
    if are_places and not any(str(key).isdecimal() for key in keys):  # D3 may name nodes by their places.
        ends = [keys[end] for end in ends]
    elif nodes:
        ends = _matched(ends, keys, nodes, are_places, context)
    elements = ElementBuffer(context, from_text=False)
    for row, (key, node) in enumerate(zip(keys, nodes, strict=True), 1):
        elements.add_node(row, key, (), node)
        yield from elements.flush_if_full()
    is_mixed = is_graphology and any("undirected" in edge for edge in edges)
    for row, edge in enumerate(edges):
        own = not edge.pop("undirected", directed is False) if is_mixed else directed
        elements.add_edge(row + 1, (ends[2 * row], ends[2 * row + 1]), None, own, edge.pop(_OWN, edge))
        yield from elements.flush_if_full()
    yield from elements.flush()


def _key_of(end: Any) -> Any:
    """D3 replaces each end by its node."""
    return (
        next((end[x] for x in ("id", "key", "name", "index") if x in end), None)
        if isinstance(end, dict)
        else end
    )


def _pop_keys(nodes: list[Record], are_ends_places: bool, is_graphology: bool) -> list[Any]:
    """What the edges know the nodes by. Names need not be distinct, so places are preferred to them."""
    names = ["key", "id"] if is_graphology else ["id", "key"]
    for name in names if are_ends_places else [*names, "name", "_id", "v"]:
        if any(name in node for node in nodes):
            return [node.pop(name, None) for node in nodes]
    return list(range(len(nodes)))


def _matched(
    ends: list[Any], keys: list[Any], nodes: list[Record], are_places: bool, context: Context
) -> list[Any]:
    """Ends that are no keys may be another attribute of the nodes, or their places."""
    wanted = set(map(str, ends))
    strays = wanted - set(map(str, keys))
    if strays and strays == wanted:
        for name in nodes[0]:
            key_of = {str(node.get(name)): key for node, key in zip(nodes, keys, strict=True)}
            if len(key_of) == len(nodes) and wanted <= key_of.keys():
                context.note(f"the edges name nodes by {quoted(name)}")
                return [key_of[str(end)] for end in ends]
    if strays and are_places and (strays == wanted or strays == {"0"}):
        context.note("the edges name nodes by their places in the list, from 0")
        return [keys[end] for end in ends]
    if strays:
        context.note(
            f"some ends are not among the listed nodes, and became nodes too: {listing(sorted(strays), 3)}"
        )
    return ends


def is_from_neo4j(record: Any) -> bool:
    """Whether this is a node or a relationship as APOC exports them."""
    if not isinstance(record, dict):
        return False
    if record.get("type") == "relationship":
        return isinstance(record.get("start"), dict) and isinstance(record.get("end"), dict)
    return (
        record.get("type") == "node"
        and "id" in record
        and record.keys() <= {"type", "id", "labels", "properties"}
    )


def _are_from_neo4j(nodes: list[Record], edges: list[Record], edge_name: str | None) -> bool:
    if not edges:
        return any(map(is_from_neo4j, nodes[:1]))
    has_ends = edges[0].keys() >= {"start", "end"} or edges[0].keys() >= {"startNode", "endNode"}
    return has_ends and (edge_name in ("rels", "relationships") or is_from_neo4j(edges[0]))


def read_neo4j(records: Iterable[tuple[int, Any]], context: Context) -> Iterator[GraphBatch]:
    """Nodes and relationships in any order. The ends of one may be the only mention of their nodes."""
    elements, seen = ElementBuffer(context, from_text=False), set()
    memory = context.counter("holding the keys of")

    def add_node(line: int, node: Record) -> None:
        labels = node.pop("labels", None) or []
        seen.add(str(key := node.pop("id", None)))
        memory.add(BYTES_PER_NODE)
        elements.add_node(line, key, labels if isinstance(labels, list) else [labels], _own_properties(node))

    for line, record in records:
        if not isinstance(record, dict):
            context.reject([(line, f"expected a JSON object, but found {quoted(record)}")])
        elif (kind := record.pop("type", None)) == "node":
            add_node(line, record)
        else:
            ends = [record.pop(name, record.pop(f"{name}Node", None)) for name in ("start", "end")]
            keys = _key_of(ends[0]), _key_of(ends[1])
            for end in ends:
                if isinstance(end, dict) and len(end) > 1 and str(end.get("id")) not in seen:
                    add_node(line, end)
            if record.pop("id", None) is not None:
                context.note("left out the ids of relationships")
            layer = record.pop("label", None if kind == "relationship" else kind)
            elements.add_edge(line, keys, layer, None, _own_properties(record))
        yield from elements.flush_if_full()
    yield from elements.flush()


def _own_properties(record: Record) -> Record:
    _lift([record], "properties")
    return record
