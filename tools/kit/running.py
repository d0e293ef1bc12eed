"""Runs one scenario of the kit on a fresh temporary database."""

import re
from collections import Counter

import gstore
from tools.kit.notation import comparable, read_value

_SECONDS_PER_QUERY = 30


class ScenarioError(Exception):
    """What a scenario found wrong."""


def failure_of(scenario, graphs):
    """What went wrong, or None. Named graphs are looked for beside the features, and then in `graphs`."""
    try:
        with gstore.open(timeout=_SECONDS_PER_QUERY) as db:
            run = _Run(db, [folder / "graphs" for folder in scenario.file.resolve().parents] + [graphs])
            for step in scenario.steps:
                run.perform(step)
            if not run.checked:
                raise ScenarioError("the scenario checks nothing")
    except Exception as error:
        return f"{type(error).__name__}: {error}"[:600]
    return None


class _Run:
    def __init__(self, db, graph_folders):
        self._db = db
        self._graph_folders = graph_folders
        self._parameters = {}
        self._error = self._columns = self._rows = self._effects = None
        self.checked = False

    def perform(self, step):
        text = step.text
        if text in ("an empty graph", "any graph"):
            pass
        elif named := re.fullmatch(r"the (\S+) graph", text):
            files = (folder / named[1] / f"{named[1]}.cypher" for folder in self._graph_folders)
            self._db.query(next(file for file in files if file.exists()).read_text())
        elif text.endswith("having executed:"):
            list(self._db.query(step.block))
        elif text.startswith("parameter"):
            self._parameters = {name: read_value(value) for name, value in step.table}
        elif query := re.fullmatch(r"executing (?:control )?query:(.*)", text):
            self._execute(query[1] or step.block)
        elif text.startswith("the result should be"):
            self._check_rows(step)
        elif text in ("no side effects", "the side effects should be:"):
            self._check_effects({name: int(count) for name, count in step.table})
        elif error := re.match(r"an? (\w+) should be raised", text):
            self._check_error(error[1])
        else:
            raise ScenarioError(f"skipped at the step {text!r}")

    def _execute(self, query):
        before, self._error = self._contents(), None
        try:
            result = self._db.query(query, self._parameters)
            self._columns, self._rows = result.columns, list(result)
        except gstore.Error as error:
            self._error = error
        self._effects = {}
        for name, after in self._contents().items():
            self._effects |= {f"+{name}": len(after - before[name]), f"-{name}": len(before[name] - after)}

    def _contents(self):
        """What the kit counts side effects by."""
        nodes = {node for (node,) in self._db.query("MATCH (n) RETURN n")}
        edges = {edge for (edge,) in self._db.query("MATCH ()-[r]->() RETURN r")}
        properties = {
            (each, key, comparable(value)) for each in nodes | edges for key, value in each.properties.items()
        }
        labels = {label for node in nodes for label in node.labels}
        return {"nodes": nodes, "relationships": edges, "properties": properties, "labels": labels}

    def _check_rows(self, step):
        if self._error is not None:
            raise self._error
        columns, *table = step.table or [self._columns]
        if self._columns != columns:
            raise ScenarioError(f"the columns are {self._columns}, and should be {columns}")
        unordered_lists = "ignoring element order" in step.text
        expected = [tuple(comparable(read_value(cell), unordered_lists) for cell in row) for row in table]
        found = [tuple(comparable(value, unordered_lists) for value in row) for row in self._rows]
        if found != expected if ", in order" in step.text else Counter(found) != Counter(expected):
            raise ScenarioError(f"the rows are {self._rows}, and should be {table}")
        self.checked = True

    def _check_effects(self, expected):
        found = {name: count for name, count in self._effects.items() if count}
        if found != {name: count for name, count in expected.items() if count}:
            raise ScenarioError(f"the side effects are {found}, and should be {expected}")

    def _check_error(self, kind):
        if self._error is None:
            raise ScenarioError(f"there should be a {kind}, and the rows are {self._rows}")
        if getattr(self._error, "kind", None) != kind:
            raise ScenarioError(f"there should be a {kind}, not {self._error!r}")
        self._check_effects({})
        self.checked = True
