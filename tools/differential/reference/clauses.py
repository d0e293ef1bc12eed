"""Running a query: each clause makes its whole table before the next one starts."""

from tools.differential import syntax
from tools.differential.reference.expressions import Evaluator, avoidable
from tools.differential.reference.patterns import Matcher
from tools.differential.reference.tables import Table, project
from tools.differential.reference.values import Bag, definite, groups_of
from tools.differential.reference.writes import Writer

# A statement that takes more is given up. A step is a value, a node of a match or a row.
_LEAST_STEPS, _STEPS_PER_NODE = 2500, 80


def evaluate(query, graph, rng=None):
    """The table of a statement, which changes `graph`. With `rng`, writes take tied rows in any order."""
    return _Run(graph, rng).query(query, {}, {}, is_outermost=True)


def _declared(paths):
    parts = [part for path in paths for part in (path, path.start, *path.links, *(x.end for x in path.links))]
    return [part.variable for part in parts if part.variable]


def _returned(query):
    last = query.branches[0][-1]
    return [item.name for item in last.items] if type(last) is syntax.Projection else []


def _reordered(rows, rng):
    """Shuffled, or as nested loops over the variables might give them, which a shuffle seldom does."""
    rows = rng.sample(rows, len(rows))
    if rows and rng.random() < 0.5:
        names, places = rng.sample(sorted(rows[0]), len(rows[0])), {}
        rows.sort(key=lambda row: [places.setdefault((x, id(row.get(x))), rng.random()) for x in names])
    return rows


class _Run:
    def __init__(self, graph, rng):
        self._graph, self._rng = graph, rng
        most_steps = _LEAST_STEPS + _STEPS_PER_NODE * len(graph.nodes)
        self._evaluator = Evaluator(lambda query, row: self.query(query, row, {}), most_steps)
        self._writer = Writer(graph, self._evaluator)

    def query(self, query, inherited, own, is_outermost=False):
        tables = [self._branch(clauses, inherited, own, is_outermost) for clauses in query.branches]
        if len(tables) == 1:
            return tables[0]
        union = Table([], tables[0].columns).with_groups([[row for table in tables for row in table.rows]])
        return union.distinct() if query.distinct else union

    def _branch(self, clauses, inherited, own, is_outermost):
        table = Table([[inherited | own]], tuple(own))
        for clause in clauses:
            self._evaluator.step(2 + table.size)
            if type(clause) is syntax.Projection:
                is_result = is_outermost and clause.word == "RETURN" and not (clause.skip or clause.limit)
                with avoidable(not is_result):
                    table = project(clause, table, inherited, self._evaluator)
                continue
            with avoidable(type(clause) in (syntax.Match, syntax.Unwind, syntax.Call)):
                table, names = self._clause(clause, table)
            new = [name for name in names if name not in inherited]
            table = table._replace(columns=tuple(dict.fromkeys([*table.columns, *new])))
        return table if type(clauses[-1]) is syntax.Projection else Table([[{}] * table.size])

    def _clause(self, clause, table):
        """The next table, and the variables that the clause names."""
        if type(clause) is syntax.Match:
            return self._match(clause, table), _declared(clause.paths)
        if type(clause) is syntax.Unwind:
            return table.expanded(lambda row: self._unwind(clause, row)), [clause.variable]
        if type(clause) is syntax.Call:
            table = table if syntax.writes(clause) else table.before_search()
        if self._rng:
            table = table.with_groups([_reordered(group, self._rng) for group in table.settled()])
        match clause:
            case syntax.Call():
                return self._call(clause, table), _returned(clause.query)
            case syntax.Create():
                return table.expanded(lambda row: [[self._writer.create(clause.paths, row)]]), _declared(
                    clause.paths
                )
            case syntax.Merge():
                return table.expanded(lambda row: [self._merge(clause, row)]), _declared([clause.path])
            case syntax.Delete():
                self._writer.delete(clause, table.rows)
            case syntax.Set():
                for row in table.rows:
                    self._writer.assign(clause.assignments, row, clause.word == "REMOVE")
            case syntax.Foreach():
                for row in table.rows:
                    self._foreach(clause, row)
        return table, []

    def _match(self, clause, table):
        matcher = Matcher(self._graph, self._evaluator, clause)
        nulls = dict.fromkeys(_declared(clause.paths))
        return table.before_search().expanded(
            lambda row: [matcher.rows(row) or [nulls | row] * clause.optional]
        )

    def _items(self, clause, row):
        """For UNWIND and FOREACH, a value that is no list is its own one item."""
        items = self._evaluator.value(clause.source, row)
        if type(items) not in (list, Bag):
            items = [] if definite(items) is None else [items]
        return groups_of(items)

    def _unwind(self, clause, row):
        return [[row | {clause.variable: item} for item in group] for group in self._items(clause, row)]

    def _call(self, clause, table):
        names = _returned(clause.query)

        def run(row):
            if clause.imports is None:
                inner = self.query(clause.query, {}, row)
            else:
                inner = self.query(clause.query, {name: row[name] for name in clause.imports}, {})
            if not names:
                return [[row]]
            return [
                [row | {name: found[name] for name in names} for found in group] for group in inner.settled()
            ]

        return table.expanded(run)

    def _merge(self, clause, row):
        found = Matcher(self._graph, self._evaluator, syntax.Match((clause.path,))).rows(row)
        if self._rng:
            self._rng.shuffle(found)
        rows = found or [self._writer.create([clause.path], row, takes_null=False)]
        for each in rows:
            self._writer.assign(clause.on_match if found else clause.on_create, each)
        return rows

    def _foreach(self, clause, row):
        for group in self._items(clause, row):
            for item in self._rng.sample(group, len(group)) if self._rng else group:
                self._branch(clause.clauses, row | {clause.variable: item}, {}, False)
