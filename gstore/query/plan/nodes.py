"""The nodes of a plan. A plan is a sequence of them, and rows pass from the first to the last.

A node that has a `factor` expects to give that many rows for each that comes in. One that has a `partition`
does its work apart for each row around its subquery, whose number is in that slot.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

from gstore.query.plan.hops import Hop
from gstore.query.semantics import bound
from gstore.query.semantics.bound import Edge, Named
from gstore.query.slots import Slot
from gstore.query.syntax import tree
from gstore.query.syntax.tree import Expression, FunctionCall

if TYPE_CHECKING:
    from gstore.query.procedures.registry import Procedure

Labels: TypeAlias = tuple[str, ...]
Plan: TypeAlias = tuple["Node", ...]

UNBOUNDED = 2**62


class Subplan(NamedTuple):
    """A plan that runs for the rows around it, and reads their `imports`.

    With a `row` slot it runs once for a whole batch, whose rows carry their numbers there. Without, it runs
    row by row. `weight` says how many rows each of its own stands for. One that `is_repeatable` gives the
    same rows for the same imports.
    """

    plan: Plan
    imports: Sequence[Slot] = ()
    outputs: Sequence[Slot] = ()
    row: Slot | None = None
    weight: Slot | None = None
    is_repeatable: bool = False


# Patterns, before they are lowered to the nodes that find them


class Goal(NamedTuple):
    """What the next clause allows a pattern to leave out.

    It reads only the slots `needed`, if that is known. With `counts`, one row may stand for many alike. With
    `distinct`, repeats may be dropped. With `few`, it may stop after the first rows.
    """

    needed: frozenset[Slot] | None = None
    counts: bool = False
    distinct: bool = False
    few: bool = False


class Move(NamedTuple):
    """Binds `node`, or with an `edge` goes along it from `node`.

    A `counted` edge is never listed. A move that `finds_ends` binds the free end of a shortest path.
    """

    node: Slot
    edge: Edge | None = None
    counted: bool = False
    finds_ends: bool = False


class Pattern(NamedTuple):
    """Its matches meet all `conditions`. The `hints` follow from those, and serve only to drop rows early.

    `moves` are the order in which it is bound, if one has been chosen.
    """

    match: bound.Match
    conditions: tuple[Expression, ...]
    hints: tuple[Expression, ...] = ()
    optional: bool = False
    goal: Goal = Goal()
    moves: tuple[Move, ...] | None = None
    by_matcher: bool = False


# Finding nodes


class Scan(NamedTuple):
    """With `few`, it starts with small batches, so that a limit stops the work early."""

    node: Slot
    labels: Labels
    few: bool
    factor: float


class Lookup(NamedTuple):
    """A test that storage answers: of the node itself, of its id(), or of its property `key`.

    The operators are "=", "IN", "STARTS WITH", or one or two comparisons that bound it from different sides.
    """

    subject: Literal["node", "id", "property"]
    key: str
    operators: tuple[str, ...]
    values: tuple[Expression, ...]


class Seek(NamedTuple):
    """Gives the nodes that any of the `lookups` finds, whatever their labels.

    If there are `alternatives`, each of them would do as well as the one lookup, and the data decide. A
    `join` serves in its place for a batch of at least `rows_for_join` rows. It may give fewer nodes, but none
    that the filter after the seek would keep is missing. `few` is as for a scan.
    """

    name: str
    node: Slot
    labels: Labels
    lookups: tuple[Lookup, ...]
    alternatives: tuple[Lookup, ...]
    conditions: tuple[Expression, ...]
    few: bool
    factor: float
    join: Plan = ()
    rows_for_join: float = 0


class HashJoin(NamedTuple):
    """Pairs each row with those of `build`, which is the same for all rows, whose keys are equal to its own.

    Each of the `keys` is an expression on the row, and one on `build`, which gives `slots`. With no keys it
    is a cross product. Where `build` starts from the `given` nodes of the row, it is the same only for rows
    that share those.
    """

    build: Plan
    slots: tuple[Slot, ...]
    keys: tuple[tuple[Expression, Expression], ...]
    factor: float
    given: tuple[Slot, ...] = ()


# Following edges


class Expand(NamedTuple):
    """Follows a single edge from `start`. If it goes `into` a bound node, it checks for the edge.

    It binds the edge's slot only if that `is_bound`, and brings along where its properties are if it
    `is_read`. An edge that is `known` to exist needs no check.
    """

    edge: Edge
    start: Slot
    into: bool
    is_bound: bool
    is_read: bool
    known: bool
    factor: float


class CountEdges(NamedTuple):
    """Sets `weight` to the rows of an `Expand` with `labels` on its end, less those over `taken`."""

    edge: Edge
    start: Slot
    labels: Labels
    taken: tuple[Slot, ...]
    weight: Slot
    earlier_weight: Slot | None


class StepTest(NamedTuple):
    """A condition that every edge, or every node, of a path must meet as `slot`.

    An `early` one is tested again on whole paths, and so must not fail here.
    """

    slot: Slot
    condition: Expression
    on_edges: bool
    early: bool


class Walk(NamedTuple):
    """What a path along `edge` from `start` may do. `repeats` says what it may use twice.

    `limits` are further bounds on its length, each a comparison operator with its other side. `shown` are the
    conditions that the `tests` come from.
    """

    edge: Edge
    start: Slot
    least: int
    most: int
    repeats: Literal["nothing", "nodes", "all"]
    tests: tuple[StepTest, ...] = ()
    limits: tuple[tuple[str, Expression], ...] = ()
    shown: tuple[Expression, ...] = ()


class ExpandPaths(NamedTuple):
    """Lists the paths. If they must be `ordered`, those of one row come before those of the next."""

    walk: Walk
    into: bool
    is_bound: bool
    ordered: bool
    factor: float


class Reach(NamedTuple):
    """Gives each node at the end of any path once. That is right where a path needs at most one edge."""

    walk: Walk
    ordered: bool
    factor: float


class ShortestPaths(NamedTuple):
    """The shortest among the paths that meet the `tests` and the `early` conditions, which may need
    `derived`.

    If the walk is `shared` by all rows, those with one start can share a search.
    """

    walk: Walk
    only_one: bool
    shared: bool
    derived: tuple[Named, ...]
    tests: tuple[Expression, ...]
    early: tuple[Expression, ...]
    ordered: bool


class Shape(NamedTuple):
    """A pattern for the subgraph matcher, over the numbers of its `nodes`.

    A node's domain is the plan for its candidates, its own slot if it is bound already, or None for all
    nodes. Each pair in `less` is in rising order of the property `order_key`, or with None of id().
    """

    nodes: tuple[Slot, ...]
    edges: tuple[tuple[int, int, Hop], ...]
    domains: "tuple[Plan | Slot | None, ...]"
    mode: str
    different: tuple[tuple[int, int], ...]
    less: tuple[tuple[int, int], ...]
    order_key: str | None
    imports: tuple[Slot, ...]
    shown: tuple[Edge | Expression, ...]


class MatchPattern(NamedTuple):
    """Binds the nodes. The edges, and the conditions of `less`, are left to later nodes."""

    shape: Shape
    factor: float


class CountPattern(NamedTuple):
    """Sets `weight` to the number of matches. Where the matcher cannot count them, `listing` lists them."""

    shape: Shape
    weight: Slot
    listing: Plan


# Rows


class Filter(NamedTuple):
    """Keeps the rows that meet its `tests` and its `early` conditions.

    An early condition is tested before its pattern is whole, and keeps the rows on which it would fail. The
    last filter of a pattern says in `scope` how many nodes before it belong to that pattern.
    """

    tests: tuple[Expression, ...]
    early: tuple[Expression, ...] = ()
    factor: float = 1.0
    scope: int = 0


class Recheck(NamedTuple):
    """Tests early conditions again, on whole matches, once any has kept a row on which it would fail."""

    conditions: tuple[Expression, ...]


class Project(NamedTuple):
    items: tuple[Named, ...]


class Unwind(NamedTuple):
    slot: Slot
    source: Expression
    factor: float


class Slice(NamedTuple):
    skip: Expression | None
    limit: Expression | None
    partition: Slot | None = None


class Sort(NamedTuple):
    """Each of the `keys` comes with whether it descends. `computed` has the keys and what they need.

    Only the slots `carried` go on. With a limit, it holds only the rows that can still come before that.
    """

    keys: tuple[tuple[Slot, bool], ...]
    computed: tuple[Named, ...]
    carried: tuple[Slot, ...]
    skip: Expression | None = None
    limit: Expression | None = None
    partition: Slot | None = None


class Distinct(NamedTuple):
    keys: tuple[Named, ...]
    partition: Slot | None = None


class Aggregate(NamedTuple):
    """`weight`, if there is one, says how many rows each row stands for."""

    keys: tuple[Named, ...]
    aggregates: tuple[tuple[Slot, FunctionCall], ...]
    weight: Slot | None = None
    partition: Slot | None = None


class Call(NamedTuple):
    """`yields` pairs the place of a procedure's column with its slot."""

    procedure: "Procedure"
    options: Expression
    yields: tuple[tuple[int, Slot], ...]
    factor: float


# Plans within plans


class Union(NamedTuple):
    branches: tuple[Plan, ...]
    outputs: tuple[Slot, ...]
    factor: float
    partition: Slot | None = None


class Apply(NamedTuple):
    """Gives the subplan's rows. If it is `optional`, a row that has none goes on with nulls."""

    subplan: Subplan
    optional: bool
    factor: float


class Pipeline(NamedTuple):
    """Runs `plan` on all threads, on pieces of `rows` rows. Only its last node may depend on other rows."""

    plan: Plan
    rows: int


# Writes. Each holds all its rows first, and of them the `live` slots.


class Create(NamedTuple):
    elements: tuple[bound.NewNode | bound.NewEdge, ...]
    paths: tuple[Named, ...]
    live: Sequence[Slot] = ()


class Assign(NamedTuple):
    """SET and REMOVE."""

    assignments: tuple[tree.Assignment, ...]
    live: Sequence[Slot] = ()


class Merge(NamedTuple):
    """`find` serves rows between which the graph changes, and `find_all` many rows at once."""

    find: Subplan
    find_all: Subplan | None
    create: Create
    on_match: Assign
    on_create: Assign
    live: Sequence[Slot]


class Delete(NamedTuple):
    targets: tuple[Expression, ...]
    detach: bool
    live: Sequence[Slot]


class ForEachRow(NamedTuple):
    """A subquery that writes. With no outputs it returns nothing, and each row goes on just once."""

    subplan: Subplan
    live: Sequence[Slot]


class IndexCommand(NamedTuple):
    command: tree.IndexCommand
    outputs: tuple[Slot, ...]


Write: TypeAlias = Create | Assign | Merge | Delete | ForEachRow
# What these make of a row depends on other rows.
Blocking: TypeAlias = Slice | Sort | Distinct | Aggregate | Union | Pipeline | Write | IndexCommand
Rowwise: TypeAlias = (
    Scan
    | Seek
    | HashJoin
    | Expand
    | CountEdges
    | ExpandPaths
    | Reach
    | ShortestPaths
    | MatchPattern
    | CountPattern
    | Filter
    | Recheck
    | Project
    | Unwind
    | Call
    | Apply
)
Node: TypeAlias = Pattern | Rowwise | Blocking


def bound_by(node: Node) -> set[Slot]:
    """The nodes, edges and paths of its pattern that a node adds to the rows."""
    match node:
        case Scan() | Seek():
            return {node.node}
        case HashJoin():
            return set(node.slots)
        case Expand() | ExpandPaths():
            edge, start = (node.edge, node.start) if isinstance(node, Expand) else node.walk[:2]
            return {*[edge.other_end(start)] * (not node.into), *[edge.name] * node.is_bound}
        case Reach():
            return {node.walk.edge.other_end(node.walk.start)}
        case ShortestPaths():
            return {node.walk.edge.name, *(slot for slot, _ in node.derived)}
        case MatchPattern():
            return set(node.shape.nodes)
        case Project():
            return {slot for slot, _ in node.items}
    return set()


def weight_of(plan: Plan) -> Slot | None:
    """The slot that says how many rows each of the last rows stands for, if there is one."""
    for node in reversed(plan):
        if isinstance(node, CountEdges | CountPattern):
            return node.weight
        if not isinstance(node, Filter | Recheck | Project):
            break
    return None
