"""Making a failing case small: greedily, by any cut that leaves a difference of the same kind."""

import dataclasses
import time

from tools.differential import syntax
from tools.differential.runner import opened

# Some paths are taken only once a column has been read a few times.
_TRIES = 3
# The fields that cannot be left out, and those whose tuples cannot lose items.
_REQUIRED = {"source", "subject", "value", "start", "end", "step", "path", "query", "total", "result"}
_FIXED = {"operands", "length"}


def _difference(session, query, commit=False):
    """A cut may leave a statement that means nothing, on which the reference may raise anything."""
    try:
        str(query)
        expected = session.expect(query)
        tries = (session.check(query, expected, commit) for _ in range(1 if commit else _TRIES))
        return next(filter(None, tries), None)
    except Exception:
        return None


def _replayed(case):
    with opened(case) as (session, difference):
        for query in case.history:
            difference = difference or _difference(session, query, commit=True)
        if case.query is None or difference:
            return difference
        return _difference(session, case.query) or _difference(session, case.query, commit=True)


def _smaller(tree):
    """Each tree that is one cut smaller, the largest cuts first."""
    if type(tree) is tuple:
        for place, part in enumerate(tree):
            yield from ((*tree[:place], smaller, *tree[place + 1 :]) for smaller in _smaller(part))
        return
    if not dataclasses.is_dataclass(tree) or type(tree) is syntax.Variable:
        return
    if type(tree) is syntax.Constant:
        if type(tree.value) is list:
            yield from (dataclasses.replace(tree, value=list(items)) for items in _without_some(tree.value))
        return
    if isinstance(tree, syntax.Expression):
        inner = [part for part in syntax.walk(tree) if isinstance(part, syntax.Expression)][1:]
        yield from (part for part in inner if part.type == tree.type)
        yield syntax.Constant(tree.type, {"bool": True, "int": 1, "text": "a"}.get(tree.type))
    for name, value in vars(tree).items():
        yield from (dataclasses.replace(tree, **{name: less}) for less in _cuts(tree, name, value))
    for name, value in vars(tree).items():
        yield from (dataclasses.replace(tree, **{name: smaller}) for smaller in _smaller(value))


def _cuts(tree, name, value):
    if name == "branches":
        yield from _without_some(value)
        for place, clauses in enumerate(value):
            yield from ((*value[:place], fewer, *value[place + 1 :]) for fewer in _without_some(clauses))
    elif type(value) is tuple and name not in _FIXED:
        yield from _without_some(value)
    elif value is True and name != "short":
        yield False
    elif name in ("mode", "shortest", "length") or (
        dataclasses.is_dataclass(value) and name not in _REQUIRED
    ):
        yield from [None] * (value is not None)
    elif name == "variable" and value and type(tree) in (syntax.NodePattern, syntax.Link, syntax.PathPattern):
        yield None


def _without_some(items):
    """Without all of them, then without each half, each quarter and so on."""
    size = len(items)
    while size:
        yield from (
            tuple(items[:start]) + tuple(items[start + size :]) for start in range(0, len(items), size)
        )
        size //= 2


def _simpler_settings(case):
    recipe, replace = case.recipe, dataclasses.replace
    yield from (replace(case, history=fewer) for fewer in _without_some(case.history))
    for fewer in _without_some(case.knobs.settings):
        yield replace(case, knobs=case.knobs._replace(settings=fewer))
    for name, plain in {"compacted": False, "codec": "rows", "form": "rows"}.items():
        if getattr(recipe, name) != plain:
            yield replace(case, recipe=replace(recipe, **{name: plain}))
    yield from (
        replace(case, recipe=replace(recipe, indexes=fewer)) for fewer in _without_some(recipe.indexes)
    )


def _fewer_nodes(case):
    for nodes in _without_some(case.recipe.nodes):
        keys = {row.properties["id"] for row in nodes}
        edges = tuple(row for row in case.recipe.edges if {row.source, row.target} <= keys)
        yield dataclasses.replace(case, recipe=dataclasses.replace(case.recipe, nodes=nodes, edges=edges))


def _fewer_edges(case):
    for edges in _without_some(case.recipe.edges):
        yield dataclasses.replace(case, recipe=dataclasses.replace(case.recipe, edges=edges))


def _fewer_properties(case):
    recipe = case.recipe
    keys = sorted({key for row in recipe.nodes + recipe.edges for key in row.properties} - {"id"})
    named = [key for key in keys if key in str(case.query)]
    for kept in [*[named] * (named != keys), *_without_some(keys)]:
        nodes, edges = (
            tuple(
                row._replace(properties={x: row.properties[x] for x in ("id", *kept) if x in row.properties})
                for row in rows
            )
            for rows in (recipe.nodes, recipe.edges)
        )
        yield dataclasses.replace(case, recipe=dataclasses.replace(recipe, nodes=nodes, edges=edges))


def shrink(case, difference, seconds=30):
    """The smallest case found in about that time, and its difference."""
    deadline = time.monotonic() + seconds

    def reduce(candidates, attempt):
        nonlocal case, difference
        is_smaller = True
        while is_smaller:
            is_smaller = False
            for candidate in candidates(case):
                if time.monotonic() > deadline:
                    return
                if (found := attempt(candidate)) and found.kind == difference.kind:
                    case, difference, is_smaller = candidate, found, True
                    break

    def smaller_queries(case):
        return (dataclasses.replace(case, query=query) for query in _smaller(case.query))

    before = None
    while case is not before and time.monotonic() < deadline:
        before = case
        with opened(case) as (session, _):  # One database serves for all cuts of the statement.
            for query in case.history:
                _difference(session, query, commit=True)
            reduce(smaller_queries, lambda candidate, session=session: _difference(session, candidate.query))
        for candidates in (_simpler_settings, _fewer_properties, _fewer_nodes, _fewer_edges):
            reduce(candidates, _replayed)
    return case, difference
