"""Tables of rows in a partial order, and the projections that make one table of another."""

import itertools
from typing import NamedTuple

from tools.differential import syntax
from tools.differential.reference.aggregates import aggregate, without_repeats
from tools.differential.reference.expressions import avoidable
from tools.differential.reference.values import UnspecifiedError, grouping_key, one_of, sort_key, spelling


class Table(NamedTuple):
    """`groups` of rows follow each other, and each may come in any order.

    Only once a table `is_sorted` by ORDER BY does its order outlast a MATCH or a CALL. Where SKIP or LIMIT
    has cut through a group, `quotas` says for every group how many of its rows are left, whichever those are.
    """

    groups: list
    columns: tuple = ()
    is_sorted: bool = False
    quotas: list | None = None

    @property
    def rows(self):
        return [row for group in self.settled() for row in group]

    @property
    def size(self):
        return sum(map(len, self.groups) if self.quotas is None else self.quotas)

    def settled(self):
        """The groups, if it does not matter which rows were cut."""
        if self.quotas is None:
            return self.groups
        for group, quota in zip(self.groups, self.quotas, strict=True):
            if quota < len(group) and len(set(map(spelling, group))) > 1:
                raise UnspecifiedError("a limit among rows in no order")
        return [group[:quota] for group, quota in zip(self.groups, self.quotas, strict=True)]

    def with_groups(self, groups):
        return self._replace(groups=[group for group in groups if group], quotas=None)

    def expanded(self, expand):
        """`expand` gives groups of rows for a row. Their order counts only if that row's place is known."""
        groups = []
        for group in self.settled():
            parts = [part for row in group for part in expand(row)]
            groups += parts if len(group) == 1 else [[row for part in parts for row in part]]
        return self.with_groups(groups)

    def before_search(self):
        return self if self.is_sorted else self.with_groups([self.rows])

    def distinct(self):
        def merged(rows):
            return rows[0] | {name: one_of([row[name] for row in rows]) for name in self.columns}

        def key(row):
            return tuple(grouping_key(row[name]) for name in self.columns)

        return self.with_groups(without_repeats(self.settled(), key, merged))


def _aggregates_in(tree):
    return [part for part in syntax.walk(tree, into_subqueries=False) if type(part) is syntax.Aggregate]


def project(clause, table, inherited, evaluator):
    """The variables `inherited` from around a subquery stay in sight."""
    starred = [name for name in sorted(table.columns) if clause.star]
    items = {name: syntax.Variable("any", name) for name in starred} | {
        each.name: each.value for each in clause.items
    }
    table = table._replace(columns=tuple(items))
    is_grouped = bool(_aggregates_in(clause.items))
    if is_grouped:
        table = table.with_groups([_grouped(items, table, inherited, evaluator)])
    else:
        table = table.expanded(lambda row: [[row | _values(items, row, evaluator)]])
    if clause.distinct:
        table = table.distinct()
    if clause.order:
        with avoidable():
            table = _sorted(table, clause.order, evaluator)

    def narrowed(row):
        return inherited | {name: row[name] for name in items}

    if is_grouped or clause.distinct or clause.where is None:
        table = table.expanded(lambda row: [[narrowed(row)]])
    if clause.skip or clause.limit:
        table = _sliced(table, clause.skip.value if clause.skip else 0, clause.limit and clause.limit.value)
    if clause.where is None:
        return table
    return table.expanded(lambda row: [[narrowed(row)]] if evaluator.holds(clause.where, row) else [])


def _values(items, row, evaluator):
    return {name: evaluator.value(value, row) for name, value in items.items()}


def _grouped(items, table, inherited, evaluator):
    """Each row also keeps its aggregates and the variables of one member, which ORDER BY may repeat."""
    keys = {name: value for name, value in items.items() if not _aggregates_in(value)}
    others = {name: value for name, value in items.items() if name not in keys}
    members = {} if keys else {(): []}
    for place, group in enumerate(table.settled()):
        for row in group:
            values = _values(keys, row, evaluator)
            members.setdefault(tuple(map(grouping_key, values.values())), []).append((place, row, values))
    calls, results = _aggregates_in(tuple(others.values())), []
    for alike in members.values():
        groups = [[row for _, row, _ in run] for _, run in itertools.groupby(alike, lambda member: member[0])]
        row = (alike[0][1] if alike else inherited) | {
            repr(each): _aggregate(each, groups, evaluator) for each in calls
        }
        row |= _values(others, row, evaluator)
        results.append(row | {name: one_of([values[name] for _, _, values in alike]) for name in keys})
    return results


def _aggregate(call, groups, evaluator):
    if not call.operands:
        return sum(map(len, groups))
    argument, *share = call.operands
    with avoidable(call.name == "count"):
        values = [[evaluator.value(argument, row) for row in group] for group in groups]
    return aggregate(call.name, values, call.distinct, *(each.value for each in share))


def _sorted(table, order, evaluator):
    keyed = [([sort_key(evaluator.value(key.value, row)) for key in order], row) for row in table.rows]
    for place in reversed(range(len(order))):
        keyed.sort(key=lambda pair: pair[0][place], reverse=order[place].descends)
    groups = [[row for _, row in ties] for _, ties in itertools.groupby(keyed, lambda pair: pair[0])]
    return table.with_groups(groups)._replace(is_sorted=True)


def _sliced(table, skip, limit):
    stop, start, groups, quotas = table.size if limit is None else skip + limit, 0, [], []
    for group in table.groups:
        if (quota := min(start + len(group), stop) - max(start, skip)) > 0:
            groups.append(group)
            quotas.append(quota)
        start += len(group)
    return table._replace(groups=groups, quotas=quotas)
