"""Replacing a scan and the filter after it: by a seek, or where many rows would each scan, by a hash join."""

import math

from gstore.query.expressions.analysis import has_subquery
from gstore.query.expressions.batch import BATCH_ROWS
from gstore.query.plan import nodes
from gstore.query.plan.conditions import Access, accesses, best_access, is_correlated, readings, without
from gstore.query.plan.estimates import rows_after, rows_of
from gstore.query.plan.nodes import Filter, Node, Plan, Scan, bound_by
from gstore.query.plan.setting import Setting
from gstore.query.slots import Slot, slots_in
from gstore.query.syntax.tree import Expression, Operation, Variable

# A seek without an index sorts its property, which is kept. A hash join is made anew by each statement, and
# is the better choice where there is a row to join for every so many nodes.
NODES_PER_ROW_WORTH_HASHING = 64
_NODES_WORTH_HASHING = 1000
_FEW_NODES = 4  # So many nodes for one key are not worth a join on several.


def seek_nodes(plan: Plan, setting: Setting) -> Plan:
    rewritten: list[Node] = []
    rows = rows_before = 1.0
    for node in plan:
        scan = rewritten[-1] if rewritten else None
        if isinstance(scan, Scan) and isinstance(node, Filter) and node.early:
            rewritten[-1:] = _sought(scan, node, rows_before, setting) or (scan, node)
        else:
            rewritten.append(node)
        rows_before, rows = rows, rows_after(node, rows)
    return tuple(rewritten)


def _sought(scan: Scan, tests: Filter, rows: float, setting: Setting) -> Plan | None:
    options = accesses(scan.node, scan.labels, tests.early, setting.estimates)
    access = best_access(options, setting.repeated or rows > 1, setting.volatile)
    if access is None:
        return None
    equalities = [option for option in options if option.answered and option.lookups[0].operators == ("=",)]
    keys = sum(map(is_correlated, equalities))
    if keys and access.answered and not setting.volatile:
        if (
            access.name == "SeekSorted"
            and rows * NODES_PER_ROW_WORTH_HASHING >= scan.factor > _NODES_WORTH_HASHING
        ):
            return None
        if keys > 1 and access.rows > _FEW_NODES and rows * access.rows >= scan.factor:
            return None
    alternatives = _alternatives(access, equalities, setting)
    left = tests.early if alternatives else without(tests.early, access.answered)
    labels = (Operation(0, "label", (Variable(0, scan.node),), scan.labels),) * bool(scan.labels)
    lookups = tuple(option.lookups[0] for option in alternatives)
    seek = nodes.Seek(
        access.name, scan.node, scan.labels, access.lookups, lookups, access.shown, scan.few, access.rows
    )
    factor = min(scan.factor * tests.factor / access.rows, 1)
    return (seek, Filter(labels + tests.tests, left, factor)) if labels or tests.tests or left else (seek,)


def _alternatives(access: Access, equalities: list[Access], setting: Setting) -> list[Access]:
    """While a statement fills the graph, its counts and samples say nothing of which key is the rare one."""
    if (
        not setting.estimates.writes
        or access.name == "SeekNodes"
        or not any(access is each for each in equalities)
    ):
        return []
    return [option for option in equalities if option is not access]


def hash_joins(plan: Plan, setting: Setting) -> Plan:
    """What a scan and one edge from it give is the same for every row, and so is found once.

    So are the edges at one node, for all the rows that have that node.
    """
    if setting.volatile:
        return plan
    rewritten: list[Node] = []
    place = 0
    while place < len(plan):
        joined: tuple[Plan, int] | None = None
        match plan[place : place + 2] if rewritten or setting.repeated else ():
            case (Scan(), *_):
                joined = _joined(plan[place : place + 4])
            case (nodes.Seek() as seek, Filter(scope=0) as tests):
                joined = (_with_join(seek, tests, setting),), 1
            case (nodes.Expand() as expand, Filter(scope=0) as tests):
                joined = _joined_edges(expand, tests)
        rewritten += joined[0] if joined else plan[place : place + 1]
        place += joined[1] if joined else 1
    return tuple(rewritten)


def _with_join(seek: nodes.Seek, tests: Filter, setting: Setting) -> nodes.Seek:
    """Where one key may find many nodes and the filter has more keys, many rows are better joined on all of
    them.

    How many rows will come is often unknown here, as in a subquery, and a sample misses small groups.
    """
    keys = [each for each in without(tests.early, seek.conditions) if _varying_key(each, {seek.node}, ())]
    if not keys or seek.name == "SeekNodes":
        return seek
    scan = Scan(seek.node, seek.labels, False, setting.estimates.nodes(seek.labels))
    joined = _joined((scan, Filter((), (*seek.conditions, *keys))))
    assert joined is not None
    return seek._replace(
        join=joined[0], rows_for_join=max(min(scan.factor, BATCH_ROWS) / max(seek.factor, _FEW_NODES, 1), 2)
    )


def _joined_edges(expand: nodes.Expand, tests: Filter) -> tuple[Plan, int] | None:
    """Otherwise each of a hub's rows would read all its edges, to keep those with the row's own key."""
    given, slots = (expand.start, expand.edge.other_end(expand.start))[: 1 + expand.into], bound_by(expand)
    keys = {id(each): key for each in tests.early if (key := _varying_key(each, slots, given))}
    if not keys:
        return None
    own = _within(tests, slots)
    build = (expand, own) if own.tests or own.early else (expand,)
    join = nodes.HashJoin(build, tuple(sorted(slots)), tuple(keys.values()), rows_of((expand, tests)), given)
    rest = Filter(
        without(tests.tests, own.tests),
        tuple(each for each in without(tests.early, own.early) if id(each) not in keys),
    )
    return (join, rest) if rest.tests or rest.early else (join,), 2


def _varying_key(
    condition: Expression, slots: set[Slot], given: tuple[Slot, ...]
) -> tuple[Expression, Expression] | None:
    """A key that may differ between rows with the same `given` nodes."""
    key = _key_of(condition, slots)
    return key if key and slots_in(key[1]) and not slots_in(key[0]).issubset(given) else None


def _joined(steps: Plan) -> tuple[Plan, int] | None:
    """For steps that start with a scan: a join and a filter, and how many of the steps they replace."""
    build: list[Node] = []
    slots: set[Slot] = set()
    tests: tuple[Expression, ...] = ()
    early: tuple[Expression, ...] = ()
    cross: tuple[Plan, int] | None = None
    for count, step in enumerate(steps, 1):
        if isinstance(step, Filter) and not step.scope:
            own = _within(step, slots)
            tests, early = tests + without(step.tests, own.tests), early + without(step.early, own.early)
            build += [own] * bool(own.tests or own.early)
            keys = {id(each): key for each in early if (key := _key_of(each, slots))}
            rest = tuple(each for each in early if id(each) not in keys)
            if keys or (count == 2 and len(build) == 2):
                matches = rows_of(steps[:count]) if keys else rows_of(tuple(build))
                join = nodes.HashJoin(tuple(build), tuple(sorted(slots)), tuple(keys.values()), matches)
                cross = (join, *[Filter(tests, rest)] * bool(tests or rest)), count
            if keys or tests or early:
                break
        elif count == 1 or (isinstance(step, nodes.Expand) and not step.into and step.start in slots):
            build.append(step._replace(few=False) if isinstance(step, Scan) else step)
            slots |= bound_by(step)
        else:
            break
    return cross


def _within(tests: Filter, slots: set[Slot]) -> Filter:
    """The part of a filter that needs no other slots."""
    own_tests, own_early = (
        tuple(each for each in part if slots_in(each) <= slots) for part in (tests.tests, tests.early)
    )
    part_kept = (len(own_tests) + len(own_early)) / (len(tests.tests) + len(tests.early))
    return Filter(own_tests, own_early, math.pow(tests.factor, part_kept))


def _key_of(condition: Expression, slots: set[Slot]) -> tuple[Expression, Expression] | None:
    for outer, operator, inner in readings(condition) if not has_subquery(condition) else ():
        if operator == "=" and slots_in(outer).isdisjoint(slots) and slots_in(inner) <= slots:
            return outer, inner
    return None
