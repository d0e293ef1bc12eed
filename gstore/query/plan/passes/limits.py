"""Sorting under a limit."""

from gstore.query.plan import nodes
from gstore.query.plan.nodes import Node, Plan
from gstore.query.plan.setting import Setting


def top_k(plan: Plan, setting: Setting) -> Plan:
    """A sort takes over the SKIP and LIMIT after it, and so need not hold the rows beyond them."""
    rewritten: list[Node] = []
    for node in plan:
        sort = rewritten[-1] if rewritten else None
        if isinstance(node, nodes.Slice) and isinstance(sort, nodes.Sort) and not (sort.skip or sort.limit):
            rewritten[-1] = sort._replace(skip=node.skip, limit=node.limit)
        else:
            rewritten.append(node)
    return tuple(rewritten)
