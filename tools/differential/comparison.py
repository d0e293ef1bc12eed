"""Whether what gstore gives is among the answers that the reference allows.

Values must agree in type too, so 1 is not 1.0. Nodes and edges are compared by what they hold.
"""

import collections
import datetime
import math
from typing import NamedTuple

import gstore
from tools.differential.reference import values
from tools.differential.reference.values import UNDIRECTED, Approximate, Bag, OneOf, UnspecifiedError

_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def describe(value):
    """Text that is equal for equal values, of gstore or of the reference."""
    kind = type(value)
    if kind is list or kind is tuple:
        return f"[{', '.join(map(describe, value))}]"
    if kind is dict:
        return f"{{{', '.join(f'{key}: {describe(value[key])}' for key in sorted(value))}}}"
    if getattr(value, "deleted", False):
        raise UnspecifiedError("a deleted element in the result")
    if kind in (gstore.Node, values.Node):
        return f"({''.join(f':{label}' for label in sorted(value.labels))} {describe(value.properties)})"
    if kind in (gstore.Edge, values.Edge):
        ends = [describe(value.source), describe(value.target)]
        link = f"-[:{value.layer} {describe(value.properties)}]-"
        return link.join(sorted(ends)) if value.layer == UNDIRECTED else f"{link}>".join(ends)
    if kind in (gstore.Path, values.Path):
        return f"<{describe(value.nodes)} {describe(value.edges)}>"
    if kind is Bag:
        return f"Bag{describe(value.groups)}"
    if kind is OneOf:
        return f"OneOf{describe(value.options)}"
    return (
        f"{kind.__name__}({value.isoformat()})" if kind in (datetime.date, *values.CLOCKED) else repr(value)
    )


def _is_vague(value):
    kind = type(value)
    return kind in values.VAGUE or (
        kind in (list, dict) and any(map(_is_vague, value.values() if kind is dict else value))
    )


def agrees(expected, found):
    kind = type(expected)
    if kind is OneOf:
        return any(agrees(option, found) for option in expected.options)
    if kind is Approximate:
        is_nan = expected.value != expected.value
        return type(found) is float and (
            math.isnan(found) if is_nan else math.isclose(found, expected.value, abs_tol=1e-7)
        )
    if kind is Bag:
        return type(found) is list and groups_agree(expected.groups, None, found)
    if kind is list:
        return type(found) is list and len(found) == len(expected) and all(map(agrees, expected, found))
    if kind is dict:
        return (
            type(found) is dict
            and found.keys() == expected.keys()
            and all(agrees(expected[x], found[x]) for x in found)
        )
    return describe(expected) == describe(found)


def groups_agree(groups, quotas, found):
    """Whether `found` has, one group after another, as many values of each as its quota says."""
    quotas, start = quotas or list(map(len, groups)), 0
    if len(found) != sum(quotas):
        return False
    return all(
        _are_among(found[start : (start := start + quota)], group)
        for group, quota in zip(groups, quotas, strict=True)
    )


def _are_among(found, expected):
    """Whether each found value can be paired with an expected one of its own, by augmenting paths."""
    vague = [value for value in expected if _is_vague(value)]
    exact = collections.Counter(describe(value) for value in expected if not _is_vague(value))
    rest = []
    for value in found:
        exact[text := describe(value)] -= 1
        if exact[text] < 0:
            rest.append(value)
    if len(rest) > len(vague):
        return False
    if len(rest) * len(vague) > 20_000:
        raise UnspecifiedError("too many vague rows to pair")
    partners = {}

    def pair(place, tried):
        for other in sorted(range(len(vague)), key=partners.__contains__):
            if other not in tried and agrees(vague[other], rest[place]):
                tried.add(other)
                if other not in partners or pair(partners[other], tried):
                    partners[other] = place
                    return True
        return False

    return all(pair(place, set()) for place in range(len(rest)))


def graph_contents(nodes, edges):
    """Each node comes with its degree, which tells apart most of the nodes that hold the same."""
    degrees = collections.Counter(end for edge in edges for end in (edge.source, edge.target))
    return collections.Counter(
        [*(f"{describe(node)} of degree {degrees[node]}" for node in nodes), *map(describe, edges)]
    )


def stored_contents(db):
    """A pattern finds an undirected edge from both ends. One row is read much faster than tiny batches."""
    edges = db.query("MATCH ()-[r]->() RETURN collect(r)").scalar()
    edges = [edge for edge in edges if edge.layer != UNDIRECTED] + list(
        {edge for edge in edges if edge.layer == UNDIRECTED}
    )
    return graph_contents(db.query("MATCH (n) RETURN collect(n)").scalar(), edges)


class _Instant(NamedTuple):
    """An Arrow column has one zone, so only this much of a datetime must agree."""

    since_1970: datetime.timedelta


def _as_arrow(value):
    """The plain form that `to_arrow` documents. A null in a struct is the same as an absent field."""
    kind = type(value)
    if kind is gstore.Node:
        return _as_arrow({"labels": value.labels, "properties": value.properties or None})
    if kind is gstore.Edge:
        fields = {"layer": value.layer, "source": value.source, "target": value.target}
        return _as_arrow(fields | {"properties": value.properties or None})
    if kind is gstore.Path:
        return _as_arrow({"nodes": value.nodes, "edges": value.edges})
    if kind is dict:
        return {key: _as_arrow(item) for key, item in value.items() if item is not None}
    if kind is datetime.datetime and value.tzinfo:
        return _Instant(value - _EPOCH)
    return list(map(_as_arrow, value)) if kind in (list, tuple) else value


def arrow_can_hold(items):
    """Whether plain values have one Arrow type. Arrow has no time with a zone."""
    items = [item for item in items if item is not None]
    kinds = {(type(item), getattr(item, "tzinfo", None) is not None) for item in items}
    if kinds == {(list, False)}:
        return arrow_can_hold([part for item in items for part in item])
    if kinds == {(dict, False)}:
        return all(arrow_can_hold([item.get(key) for item in items]) for key in set().union(*items))
    return len(kinds) <= 1 and (datetime.time, True) not in kinds


def arrow_difference(result, rows):
    """How `to_arrow()` differs from the rows, in the columns that Arrow can hold; or None."""
    columns = {name: [_as_arrow(row[place]) for row in rows] for place, name in enumerate(result.columns)}
    held = {name: items for name, items in columns.items() if arrow_can_hold(items)}
    try:
        table = result.to_arrow()
    except gstore.InputError as error:
        return f"to_arrow() fails: {error}" if len(held) == len(columns) else None
    if table.column_names != result.columns:
        return f"to_arrow() has the columns {table.column_names}"
    for name, items in held.items():
        if (found := describe(_as_arrow(table[name].to_pylist()))) != describe(items):
            return f"to_arrow() has {found:.600}\nfor the rows' {describe(items):.600}"
    return None
