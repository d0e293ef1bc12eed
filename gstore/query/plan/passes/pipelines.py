"""Marking the stretches of a plan that are worth running on all threads.

A pipeline starts after a node that gives many rows at little cost, such as a scan or a sort. It takes in the
nodes that work row by row, and then a grouping or a sort, which can do part of their work on each piece.
"""

from gstore.query.expressions.batch import BATCH_ROWS
from gstore.query.plan import nodes
from gstore.query.plan.estimates import rows_after
from gstore.query.plan.nodes import Node, Plan
from gstore.query.plan.setting import Setting
from gstore.query.syntax import tree

ROWS_WORTH_THREADS = 30_000
_FEWEST_ROWS_PER_TASK = 64

_SOURCES = (nodes.Scan, nodes.Seek, nodes.Unwind, nodes.Aggregate, nodes.Sort)
_SINKS = (nodes.Aggregate, nodes.Distinct, nodes.Sort)
# These have threads of their own.
_PARALLEL = (nodes.Call, nodes.MatchPattern, nodes.CountPattern)


def form_pipelines(plan: Plan, setting: Setting) -> Plan:
    """A statement that writes has none: a thread might still be reading when the writing starts."""
    if not setting.outermost or setting.estimates.writes:
        return plan
    rewritten: list[Node] = []
    place, rows = 0, 1.0
    while place < len(plan):
        stretch = _stretch(plan[place:]) if rewritten and _is_source(rewritten[-1]) else ()
        growth = _peak_growth(stretch)
        if stretch and rows * growth >= ROWS_WORTH_THREADS and rows > 1:
            step = max(int(2 * BATCH_ROWS / growth), _FEWEST_ROWS_PER_TASK) if growth > 2 else BATCH_ROWS
            rewritten.append(nodes.Pipeline(stretch, min(step, BATCH_ROWS)))
            place += len(stretch)
        else:
            rewritten.append(plan[place])
            place += 1
        rows = rows_after(rewritten[-1], rows)
    return tuple(rewritten)


def _is_source(node: Node) -> bool:
    last = node.plan[-1] if isinstance(node, nodes.Pipeline) else node
    return isinstance(last, _SOURCES)


def _stretch(plan: Plan) -> Plan:
    """None is formed before a LIMIT, which would throw away what other threads have done ahead."""
    length = 0
    while (
        length < len(plan)
        and isinstance(plan[length], nodes.Rowwise)
        and not isinstance(plan[length], _PARALLEL)
    ):
        length += 1
    length += length < len(plan) and isinstance(plan[length], _SINKS)
    reads_all = length and isinstance(plan[length - 1], nodes.Aggregate | nodes.Sort)
    is_cut_short = any(isinstance(node, nodes.Slice) and node.limit for node in plan[length:])
    return () if is_cut_short and not reads_all else plan[:length]


def _peak_growth(plan: Plan) -> float:
    """The most rows that any step is expected to handle, for each row that comes in."""
    rows = peak = 1.0
    for node in plan:
        peak = max([peak, *(rows * _peak_growth(subplan) for subplan in _subplans(node))])
        rows = rows if isinstance(node, _SINKS) else rows_after(node, rows)
        peak = max(peak, rows)
    return peak


def _subplans(node: Node) -> list[Plan]:
    if isinstance(node, nodes.Apply):
        return [node.subplan.plan]
    expressions: list[tree.Expression] = []
    if isinstance(node, nodes.Filter):
        expressions += node.tests + node.early
    elif isinstance(node, nodes.Project | nodes.Aggregate):
        items = node.items if isinstance(node, nodes.Project) else node.keys + node.aggregates
        expressions += [expression for _, expression in items]
    return [
        part.query.plan for each in expressions for part in tree.walk(each) if isinstance(part, tree.Subquery)
    ]
