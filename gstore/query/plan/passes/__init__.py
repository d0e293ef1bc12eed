"""The rewrites of a plan, in the order in which they run. Each takes a plan and gives one with the same rows.

Every pass but `lower_patterns` may be left out, which is how the tests get a plan to compare with.
"""

from collections.abc import Callable

from gstore.query.plan.nodes import Plan
from gstore.query.plan.passes.counting import count_without_listing
from gstore.query.plan.passes.decorrelation import decorrelate
from gstore.query.plan.passes.filters import factor_disjunctions, place_filters, push_filters
from gstore.query.plan.passes.join_order import order_joins
from gstore.query.plan.passes.joins import hash_joins, seek_nodes
from gstore.query.plan.passes.limits import top_k
from gstore.query.plan.passes.lowering import lower_patterns
from gstore.query.plan.passes.pipelines import form_pipelines
from gstore.query.plan.setting import Setting

PASSES: list[Callable[[Plan, Setting], Plan]] = [
    push_filters,
    factor_disjunctions,
    top_k,
    count_without_listing,
    order_joins,
    lower_patterns,
    place_filters,
    seek_nodes,
    hash_joins,
    decorrelate,
    form_pipelines,
]
SKIPPED_PASSES: frozenset[str] = frozenset()


def optimize(plan: Plan, setting: Setting) -> Plan:
    for rewrite in PASSES:
        if rewrite.__name__ not in SKIPPED_PASSES:
            setting.estimates.check_time()
            plan = rewrite(plan, setting)
    return plan
