"""Random statements give in gstore what they give in the naive evaluator of `tools/differential`."""

import collections

import pytest

import gstore
from tools.differential import knobs, syntax
from tools.differential.runner import STATEMENTS_PER_GRAPH, run_seed
from tools.differential.shrinker import shrink


@pytest.mark.parametrize("seed", range(24))
def test_random_statements_agree(seed):
    counts = collections.Counter()
    for case, difference in run_seed(seed, counts)[:1]:
        case, difference = shrink(case, difference)
        pytest.fail(f"{difference.kind}\n{case}\n{difference.details}", pytrace=False)
    assert counts["judged"] == STATEMENTS_PER_GRAPH == 5 * counts["writes"]
    assert counts["empty"] + counts["failing"] < counts["judged"] / 2


def test_every_knob_turns_something():
    for package, constants in knobs.SETTINGS.values():
        assert [name for name in constants if not knobs.holders(package, name)] == []


def test_a_planted_fault_is_found_and_shrunk(monkeypatch):
    query = gstore.Database.query
    monkeypatch.setattr(
        gstore.Database, "query", lambda db, text, *rest: query(db, text.replace("OPTIONAL ", ""), *rest)
    )
    case, difference = run_seed(0)[0]
    small, _ = shrink(case, difference, seconds=3)
    assert any(getattr(part, "optional", False) for part in syntax.walk(small.query))
    assert len(str(small.query)) < len(str(case.query))
