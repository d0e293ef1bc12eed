"""Graphs and values, and the ways in which Cypher compares them."""

import dataclasses
import datetime
import itertools
import math

UNDIRECTED = "U"  # The one layer without a direction.
NUMBERS = (int, float)
CLOCKED = (datetime.datetime, datetime.time)


class StatementError(Exception):
    """The statement fails. Unless that is `certain`, a plan may rightly skip the work that fails."""

    certain = True


class UnspecifiedError(Exception):
    """The answer depends on something that Cypher leaves open."""


class TooLargeError(Exception):
    """The statement takes too long to evaluate naively."""


@dataclasses.dataclass(eq=False)
class Node:
    labels: set
    properties: dict
    edges: list = dataclasses.field(default_factory=list, repr=False)
    deleted: bool = False


@dataclasses.dataclass(eq=False)
class Edge:
    layer: str
    source: Node
    target: Node
    properties: dict
    deleted: bool = False


@dataclasses.dataclass(frozen=True)
class Path:
    nodes: tuple
    edges: tuple


@dataclasses.dataclass
class Bag:
    """A list whose order is known only in part: `groups` follow each other, each in any order."""

    groups: list

    @property
    def items(self):
        return [item for group in self.groups for item in group]


@dataclasses.dataclass
class OneOf:
    """Any of `options`, such as 1 or 1.0 for a group that has both."""

    options: list


@dataclasses.dataclass
class Approximate:
    """A float whose last digits depend on the order of a sum, or on the mathematics library."""

    value: float


VAGUE = (Bag, OneOf, Approximate)
# In the order of ORDER BY.
_KINDS = [dict, Node, Edge, list, Path, *CLOCKED[:1], datetime.date, datetime.time, datetime.timedelta]
_KINDS += [bytes, str, bool, int, "NaN", type(None)]
_RANKS = {kind: rank for rank, kind in enumerate(_KINDS)} | {float: _KINDS.index(int)}
_ORDERED = (str, bool, bytes, datetime.date, datetime.timedelta, *CLOCKED)


class Graph:
    def __init__(self):
        self.nodes, self.edges = [], []

    def add_node(self, labels, properties):
        self.nodes.append(Node(set(labels), _without_nulls(properties)))
        return self.nodes[-1]

    def add_edge(self, layer, source, target, properties):
        self.edges.append(edge := Edge(layer, source, target, _without_nulls(properties)))
        for end in {source, target}:
            end.edges.append(edge)
        return edge

    def delete(self, element):
        if not element.deleted:
            element.deleted = True
            (self.nodes if type(element) is Node else self.edges).remove(element)
            for end in {element.source, element.target} if type(element) is Edge else ():
                end.edges.remove(element)

    def copy(self):
        graph = Graph()
        twins = {node: graph.add_node(node.labels, node.properties) for node in self.nodes}
        for edge in self.edges:
            graph.add_edge(edge.layer, twins[edge.source], twins[edge.target], edge.properties)
        return graph


def _without_nulls(properties):
    return {key: value for key, value in properties.items() if value is not None}


def optional_failure(message):
    error = StatementError(message)
    error.certain = False
    return error


def alive(element):
    if element.deleted:
        raise optional_failure("the element is deleted")
    return element


def definite(value):
    if type(value) in VAGUE:
        raise UnspecifiedError(type(value).__name__)
    return value


def spelling(value):
    """A key that is equal only for values that cannot be told apart."""
    kind = type(value)
    if kind is list:
        return tuple(map(spelling, value))
    if kind is dict:
        return frozenset((key, spelling(item)) for key, item in value.items())
    return value if kind in (Node, Edge, Path) else id(value) if kind in VAGUE else repr(value)


def one_of(values):
    options = [option for value in values for option in (value.options if type(value) is OneOf else [value])]
    options = list({spelling(option): option for option in options}.values()) if options[1:] else options
    return options[0] if len(options) == 1 else OneOf(options)


def list_of(groups):
    """The list of the values of groups whose own order is open."""
    bag = Bag([group for group in groups if group])
    return bag.items if all(len(set(map(spelling, group))) == 1 for group in bag.groups) else bag


def groups_of(items):
    if type(items) is Bag:
        return items.groups
    if type(definite(items)) is not list:
        raise StatementError("no list")
    return [[item] for item in items]


def with_zone(moment):
    return moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)


def conjunction(truths):
    truths = list(truths)
    return False if False in truths else None if None in truths else True


def negation(truth):
    return None if truth is None else not truth


def equals(left, right):
    if left is None or right is None:
        return None
    kinds = {type(definite(left)), type(definite(right))}
    if kinds == {list}:
        return len(left) == len(right) and conjunction(map(equals, left, right))
    if kinds == {dict}:
        return left.keys() == right.keys() and conjunction(equals(left[key], right[key]) for key in left)
    if len(kinds) == 1 and type(left) in CLOCKED:
        return with_zone(left) == with_zone(right)
    return (len(kinds) == 1 or kinds == {int, float}) and left == right


def difference(left, right):
    """A number with the sign of `left - right`. NaN if a side is NaN, and None if they do not compare."""
    kinds = {type(definite(left)), type(definite(right))}
    if kinds == {list}:
        unequal = (pair for pair in zip(left, right, strict=False) if not equals(*pair))
        return next(itertools.starmap(difference, unequal), len(left) - len(right))
    if not (kinds <= {int, float} or (len(kinds) == 1 and type(left) in _ORDERED)):
        return None
    if type(left) in CLOCKED:
        left, right = with_zone(left), with_zone(right)
    return -1 if left < right else 1 if left > right else 0 if left == right else math.nan


def grouping_key(value, ordered=False):
    """Equal for the values that DISTINCT takes for one. If `ordered`, it also sorts as ORDER BY does."""
    kind = type(value)
    if kind is OneOf and len(keys := {grouping_key(option, ordered) for option in value.options}) == 1:
        return keys.pop()
    if kind in VAGUE or (ordered and kind in (Node, Edge, Path)):
        raise UnspecifiedError(f"the order of a {kind.__name__}")
    if value is None or value != value:
        return (_RANKS["NaN" if value else kind],)
    if kind is list:
        value = tuple(grouping_key(item, ordered) for item in value)
    elif kind is dict:
        value = tuple((key, grouping_key(value[key], ordered)) for key in sorted(value))
    return _RANKS[kind], with_zone(value) if kind in CLOCKED else value


def sort_key(value):
    return grouping_key(value, ordered=True)


def in_range(integer):
    if not -(2**63) <= integer < 2**63:
        raise StatementError("integer overflow")
    return integer
