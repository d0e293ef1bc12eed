import subprocess
import sys
from pathlib import Path

import pytest

from gstore.query.expressions.functions import function_names
from gstore.query.syntax.literals import template_of
from gstore.query.syntax.script import Piece, keywords, split_script
from tools.kit.features import read_scenarios
from tools.kit.running import failure_of


def test_a_script_splits_only_at_semicolons_that_end_a_statement():
    script = "// first;\nRETURN ';' /* ; */ AS `;`;;\n  RETURN 2; RETURN 'open;"
    assert split_script(script) == [
        Piece("RETURN ';' /* ; */ AS `;`", 2, 1, True),
        Piece("RETURN 2", 3, 3, True),
        Piece("RETURN 'open;", 3, 13, False),
    ]
    assert {"MATCH", "INDUCED", "YIELD"} <= keywords()


def test_statements_that_differ_in_their_literals_share_a_template(db):
    texts = [
        f"MERGE (n {{id: {key}}}) SET n.v = {value} RETURN n.id = 1, n.v"
        for key, value in [(1, "'a'"), (-2, 0.5)]
    ]
    assert template_of(texts[0]).text == template_of(texts[1]).text
    results = list(map(db.query, texts))
    assert [(result.columns[0], *result) for result in results] == [
        ("n.id = 1", (True, "a")),
        ("n.id = 1", (False, 0.5)),
    ]
    assert db.query("WITH {a: -2 ^ 2, b: 1 - 3} AS m WHERE 1 < -1 + 3 RETURN m").scalar() == {
        "a": 4.0,
        "b": -2,
    }


def test_a_warm_process_needs_neither_lark_nor_numba_for_a_query_on_nodes(db):
    db.query("RETURN 1")
    program = """
import sys, gstore
assert gstore.open().query("CREATE (n {id: 1}) WITH n MATCH (m {id: 1}) RETURN count(*)").scalar() == 1
assert not {"lark", "numba", "pyarrow"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_manual_names_every_function():
    manual = (Path(__file__).parents[2] / "docs/cypher.md").read_text()
    assert [name for name in function_names() if f"`{name}" not in manual] == []


_FEATURE = '''
Feature: Sample
  Scenario Outline: sample
    Given any graph
    When executing query:
      """
      <query>
      """
    Then the result should be, in order:
      | x   |
      | 1   |
      | <x> |
    And no side effects

    Examples:
      | query                                 | x   |
      | UNWIND [1, 2] AS x RETURN x           | 2   |
      | UNWIND [2, 1] AS x RETURN x           | 2   |
      | UNWIND [1, 2] AS x RETURN x           | 2.0 |
      | UNWIND [1, 2] AS y RETURN y           | 2   |
      | UNWIND [1, 2] AS x CREATE () RETURN x | 2   |

  Scenario: wrong kind of error
    When executing query: RETURN 1 / 0
    Then a SyntaxError should be raised at compile time: Any

  Scenario: unknown step
    Given there exists a procedure test.it() :: ():
'''


@pytest.mark.parametrize(
    ("number", "failure"),
    list(enumerate([None, "rows", "rows", "columns", "side effects", "SyntaxError", "skipped"])),
)
def test_the_kit_runner_fails_what_is_wrong(tmp_path, number, failure):
    (file := tmp_path / "Sample.feature").write_text(_FEATURE)
    found = failure_of(read_scenarios(file)[number], tmp_path)
    assert found is None if failure is None else failure in found
