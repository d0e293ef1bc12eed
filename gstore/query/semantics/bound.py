"""The bound form of a query.

Every variable has become a slot, whose name is unique in its statement, and expressions use those. A pattern
has become a graph of named nodes and edges, with all that it says about their properties as conditions.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from gstore.query.slots import Slot
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall

if TYPE_CHECKING:
    from gstore.query.procedures.registry import Procedure

DIFFERENT_EDGES, DIFFERENT_NODES, INDUCED = "DIFFERENT EDGES", "DIFFERENT NODES", "INDUCED"
REPEATABLE = "REPEATABLE ELEMENTS"

Named = tuple[Slot, Expression]


class Edge(NamedTuple):
    """`direction` is seen from `left`. With a `length`, `name` stands for the whole stretch, as a path."""

    name: Slot
    left: Slot
    right: Slot
    layers: tuple[str, ...]
    direction: str
    length: tuple[int, int | None] | None = None
    shortest: str | None = None

    def other_end(self, node: Slot) -> Slot:
        return self.right if node == self.left else self.left


class Group(NamedTuple):
    """The elements of one MATCH clause, among which its mode forbids repeats."""

    mode: str
    nodes: list[Slot]
    edges: list[Edge]

    @property
    def injective(self) -> bool:
        return self.mode in (DIFFERENT_NODES, INDUCED)


class Match:
    """One MATCH clause, or several in a row. Rows must meet all `conditions`.

    `given` are the variables that come from earlier clauses, and `kept` those of its own that are used later.
    """

    def __init__(self, given: set[Slot], optional: bool = False) -> None:
        self.given = given
        self.optional = optional
        self.labels: dict[Slot, tuple[str, ...]] = {}  # For every node.
        self.groups: list[Group] = []
        self.derived: list[Named] = []  # Paths and lists of edges.
        self.conditions: list[Expression] = []
        self.kept: set[Slot] = set()

    @property
    def edges(self) -> list[Edge]:
        return [edge for group in self.groups for edge in group.edges]

    @property
    def introduced(self) -> set[Slot]:
        named = {edge.name for edge in self.edges} | {name for name, _ in self.derived}
        return (self.labels.keys() | named) - self.given


class Unwind(NamedTuple):
    variable: Slot
    source: Expression


class Projection(NamedTuple):
    """In order: group by `keys` unless that is None, compute `items`, sort, skip, limit and filter."""

    keys: list[Named] | None
    aggregates: list[tuple[Slot, FunctionCall]]
    items: list[Named]
    outputs: list[Slot]
    order: list[tuple[Expression, bool]]
    skip: Expression | None
    limit: Expression | None
    where: Expression | None


class Call(NamedTuple):
    """`yields` pairs the place of a procedure's column with its variable."""

    procedure: "Procedure"
    options: Expression
    yields: list[tuple[int, Slot]]
    where: Expression | None


class NewNode(NamedTuple):
    name: Slot
    labels: tuple[str, ...]
    properties: Expression | None
    at: int


class NewEdge(NamedTuple):
    name: Slot
    source: Slot
    target: Slot
    layer: str
    directed: bool
    properties: Expression | None
    at: int


class Create(NamedTuple):
    elements: list[NewNode | NewEdge]
    paths: list[Named]


class Merge(NamedTuple):
    match: Match
    create: Create
    on_match: tuple[tree.Assignment, ...]
    on_create: tuple[tree.Assignment, ...]


class Subquery(NamedTuple):
    """CALL { } or FOREACH: a query that runs for each row, with `imports` from it."""

    query: "Query"
    imports: list[Slot]
    is_random: bool = False


Update = Create | Merge | tree.Set | tree.Delete | Subquery


class Write(NamedTuple):
    """A clause that changes the graph, and the variables that it or a later clause needs."""

    clause: Update
    live: list[Slot]


Clause = Match | Unwind | Projection | Call | Subquery | Write


class Branch(NamedTuple):
    clauses: list[Clause]
    outputs: list[Slot]


class Query(NamedTuple):
    """`outputs` are the variables of its `columns`. In a UNION, each branch's outputs are renamed to them."""

    branches: list[Branch]
    distinct: bool
    columns: list[str]
    outputs: list[Slot]
    writes: bool


class Mentions(NamedTuple):
    """The labels and layers in a statement's patterns. An edge of any layer makes `layers` None."""

    labels: tuple[str, ...]
    layers: tuple[str, ...] | None

    @staticmethod
    def of(matches: Collection[Match]) -> "Mentions":
        labels = {label for match in matches for labels in match.labels.values() for label in labels}
        layers = [edge.layers for match in matches for edge in match.edges]
        return Mentions(tuple(sorted(labels)), tuple(sorted(set().union(*layers))) if all(layers) else None)
