"""Running a subquery once for a whole batch of the rows around it, and not once for each.

Those rows carry their numbers through the plan. A node that looks at several rows, such as a sort or a
grouping, gets that number as its partition, and so keeps the rows of different numbers apart.
"""

from collections.abc import Sequence

from gstore.query.plan import nodes
from gstore.query.plan.nodes import Node, Plan, Subplan, weight_of
from gstore.query.plan.setting import Setting
from gstore.query.slots import Slot

_PARTITIONED = (nodes.Aggregate, nodes.Distinct, nodes.Sort, nodes.Slice, nodes.Union)
_SHORT_STEP = 1000  # Listing fewer rows for each row costs less than a run of its own.


def decorrelate(plan: Plan, setting: Setting) -> Plan:
    if setting.row is None or not _can_be_partitioned(plan):
        return plan
    return _partitioned(plan, setting.row)


def _partitioned(plan: Plan, row: Slot) -> Plan:
    rewritten: list[Node] = []
    for node in plan:
        if isinstance(node, nodes.Union):
            node = node._replace(branches=tuple(_partitioned(branch, row) for branch in node.branches))
        rewritten.append(node._replace(partition=row) if isinstance(node, _PARTITIONED) else node)
    return tuple(rewritten)


def _can_be_partitioned(plan: Plan) -> bool:
    """Row by row, a LIMIT ends the search. For a batch it cannot, so what comes before it must be short."""
    steps = 0
    for node in plan:
        if isinstance(node, nodes.Write) or (isinstance(node, nodes.Slice) and node.limit and steps > 1):
            return False
        if isinstance(node, nodes.Union) and not all(map(_can_be_partitioned, node.branches)):
            return False
        if isinstance(node, nodes.Aggregate | nodes.Sort):
            steps = 0
        elif not isinstance(
            node, nodes.Filter | nodes.Recheck | nodes.Project | nodes.Distinct | nodes.Slice
        ):
            steps += 1 if isinstance(node, nodes.Expand | nodes.Seek) and node.factor < _SHORT_STEP else 2
    return True


def as_subplan(plan: Plan, setting: Setting, imports: Sequence[Slot], outputs: Sequence[Slot]) -> Subplan:
    """From a plan that has been through the passes."""
    runs_for_batches = all(
        isinstance(node, nodes.Rowwise) or getattr(node, "partition", None) for node in plan
    )
    return Subplan(plan, imports, outputs, setting.row if runs_for_batches else None, weight_of(plan))
