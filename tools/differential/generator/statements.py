"""Random statements: clauses in a row, subqueries and unions."""

from tools.differential import syntax
from tools.differential.generator.expressions import Expressions
from tools.differential.generator.focused import Focused
from tools.differential.generator.patterns import Patterns
from tools.differential.generator.projections import Projections
from tools.differential.generator.scope import Scope
from tools.differential.generator.values import is_list, item_type, value_of_key
from tools.differential.generator.writes import Writes
from tools.differential.syntax import Item, Query, Variable

_MOST_NESTED_QUERIES = 2


class Statements:
    """For a graph with the properties `keys`."""

    def __init__(self, rng, keys):
        self._rng, self._keys, self._nesting = rng, keys, 0
        self._expressions = Expressions(rng, keys, self._subquery)
        self._patterns = Patterns(rng, keys, self._expressions)
        self._projections = Projections(rng, self._expressions, self._patterns)
        self._focused = Focused(rng, keys, self._expressions, self._patterns, self._projections)
        self._writes = Writes(rng, keys, Expressions(rng, keys, lambda *_: None), self._expressions)

    def _chance(self, share):
        return self._rng.random() < share

    def reading(self):
        scope, depth = Scope({}), self._rng.choice([0, 1, 1, 2, 2, 3])
        if self._chance(0.05):
            return self._union(scope, depth, self._columns(scope, scope))
        if self._chance(0.5):
            return self._focused.statement()
        clauses, scope = self._clauses(scope, min(depth, 2), self._rng.choice([1, 1, 1, 2, 2, 2, 3, 3, 4]))
        return Query(((*clauses, self._projections.projection("RETURN", scope, depth, is_result=True)[0]),))

    def writing(self):
        rng, scope, clauses = self._rng, Scope({}), []
        if self._chance(0.3):
            keys = rng.sample(self._keys, 5)
            rows = [{key: value_of_key(rng, key) for key in keys} for _ in range(rng.choice([2, 5, 12]))]
            clauses, scope = [syntax.Unwind(syntax.Constant("[map]", rows), "map1")], Scope({"map1": "map"})
        for round_ in range(rng.choice([1, 1, 1, 2])):
            if round_:
                clause, scope = self._projections.projection("WITH", scope, 0)
                clauses.append(clause)
            reads, scope = self._clauses(scope, 1, rng.choice([0, 1] if clauses else [1, 1, 2]))
            writes, scope = self._writing_clauses(scope, may_call=True)
            clauses += reads + writes
        if self._chance(0.2):
            clause, scope = self._projections.projection("WITH", scope, 0)
            reads, scope = self._clauses(scope, 1, 1)
            clauses += [clause, *reads]
        elif self._chance(0.5) and type(clauses[-1]) is not syntax.Call:
            return Query((tuple(clauses),))
        return Query(((*clauses, self._projections.projection("RETURN", scope, 1, is_result=True)[0]),))

    def _writing_clauses(self, scope, may_call=False):
        if may_call and self._chance(0.1):
            imports = tuple(scope.types)
            reads, inner = self._clauses(
                Scope(scope.types, frozenset(imports), scope.reserved), 0, self._rng.randint(0, 1)
            )
            writes, inner = self._writing_clauses(inner)
            returns = []
            if self._chance(0.5):
                returns = [self._projections.projection("RETURN", inner, 0, taken=scope.types)[0]]
                scope = scope.adding({item.name: item.value.type for item in returns[0].items})
            return [syntax.Call(imports, Query(((*reads, *writes, *returns),)))], scope
        clauses = []
        for _ in range(self._rng.choice([1, 1, 1, 2, 2, 3])):
            # gstore takes DELETE clauses in a row for one, which fails less often.
            clause, scope = self._writes.clause(scope, not clauses or type(clauses[-1]) is not syntax.Delete)
            clauses.append(clause)
        return clauses, scope

    def _clauses(self, scope, depth, count):
        clauses = []
        for _ in range(count):
            forms = ["match"] * 12 + ["unwind"]
            if scope.types:
                forms = ["match"] * 4 + ["optional", "optional", "unwind"] + ["with"] * 4 * bool(clauses)
                forms += ["call", "call"] * (self._nesting < _MOST_NESTED_QUERIES)
            if clauses and getattr(clauses[-1], "order", ()):
                forms += ["match", "optional"] * 3
            match self._rng.choice(forms):
                case "with":
                    clause, scope = self._projections.projection("WITH", scope, depth)
                case "unwind":
                    clause, scope = self._unwind(scope, depth)
                case "call":
                    clause, scope = self._call(scope, min(depth, 1))
                case form:
                    clause, scope = self._patterns.match(scope, min(depth, 1), optional=form == "optional")
            clauses.append(clause)
        return clauses, scope

    def _unwind(self, scope, depth):
        lists = [kind for kind in scope.types.values() if is_list(kind)]
        kind = (
            self._rng.choice(lists)
            if lists and self._chance(0.7)
            else f"[{self._expressions.any_type(scope)}]"
        )
        name = scope.fresh(item_type(kind))
        return syntax.Unwind(self._expressions.of_type(kind, scope, depth), name), scope.adding(
            {name: item_type(kind)}
        )

    def _columns(self, scope, outer):
        columns = {}
        for _ in range(self._rng.randint(1, 2)):
            kind = self._rng.choice(["node", *(self._expressions.any_type(scope) for _ in range(4))])
            columns[outer.fresh(kind, columns)] = kind
        return columns

    def _returning(self, scope, depth, columns=None, taken=()):
        self._nesting += 1
        clauses, scope = self._clauses(scope, depth, self._rng.choice([1, 1, 1, 2]))
        last, _ = self._projections.projection("RETURN", scope, depth, columns, taken)
        self._nesting -= 1
        return (*clauses, last)

    def _union(self, scope, depth, columns):
        branches = []
        for _ in range(self._rng.choice([2, 2, 3])):
            shuffled = dict(self._rng.sample(list(columns.items()), len(columns)))
            branches.append(self._returning(scope, depth, shuffled))
        return Query(tuple(branches), self._chance(0.5))

    def _call(self, scope, depth):
        imported = {name: kind for name, kind in scope.types.items() if self._chance(0.8)}
        by_with = bool(imported) and self._chance(0.3)
        inner = Scope(imported, frozenset() if by_with else frozenset(imported), scope.reserved)
        if self._chance(0.15):
            query = self._union(inner, depth, self._columns(inner, scope))
        else:
            query = Query((self._returning(inner, depth, taken=[*scope.types, *scope.reserved]),))
        after = scope.adding({item.name: item.value.type for item in query.branches[0][-1].items})
        if not by_with:
            return syntax.Call(tuple(imported), query), after
        first = syntax.Projection(
            "WITH", tuple(Item(Variable(kind, name), name) for name, kind in imported.items())
        )
        return syntax.Call(
            None, Query(tuple((first, *each) for each in query.branches), query.distinct)
        ), after

    def _subquery(self, kind, scope, depth):
        """An expression of the type `kind`, which is "bool", "int" or a list."""
        if self._nesting >= _MOST_NESTED_QUERIES:
            return self._expressions.leaf(kind, scope)
        word, inner = {"bool": "EXISTS", "int": "COUNT"}.get(kind, "COLLECT"), scope.nested()
        item = item_type(kind) if is_list(kind) else "int"
        depth, columns = min(max(depth, 0), 1), {inner.fresh(item): item}
        if self._chance(0.05):
            return syntax.Subquery(kind, word, self._union(inner, depth, columns))
        if self._chance(0.35):
            return syntax.Subquery(kind, word, Query((self._returning(inner, depth, columns),)))
        self._nesting += 1
        if word == "EXISTS" or (word == "COUNT" and self._chance(0.4)):
            match, _ = (
                self._patterns.shape(inner) if self._chance(0.2) else self._patterns.match(inner, depth)
            )
            clauses, is_short = [match], False
        else:
            match, inner = self._patterns.short_match(inner, depth, names_nothing=False)
            clauses, is_short = [match], True
        if word == "COLLECT":
            clauses.append(
                syntax.Projection("RETURN", (Item(self._expressions.of_type(item, inner, depth), *columns),))
            )
        self._nesting -= 1
        return syntax.Subquery(kind, word, Query((tuple(clauses),)), is_short)
