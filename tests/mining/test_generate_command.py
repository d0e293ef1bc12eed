import csv

import numpy as np
import pytest
from click.testing import CliRunner

import gstore
from gstore.cli import main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def generate(words):
    return CliRunner().invoke(main, ["generate", *words.split()])


def table(name):
    with open(name) as file:
        return list(csv.reader(file))[1:]


@pytest.mark.parametrize(
    ("kind", "file"),
    [
        ("bicliques", "g.csv"),
        ("bicliques --weighted", "g.parquet"),
        ("cliques", "g.tsv.gz"),
        ("rmat", "g.txt"),
    ],
)
def test_what_is_written_loads(kind, file):
    result = generate(f"{kind} --edges 3000 -o {file}")
    assert (result.exit_code, result.stdout) == (0, "")
    assert f"wrote 3,000 edges to {file}" in result.stderr
    with gstore.open() as db:
        db.load(file, codec="rows")
        layer = db.info()["layers"]["EDGE"]
    assert layer["edges"] == 3000
    assert ("weight" in layer["properties"]) == ("weighted" in kind)


def test_the_truth_lists_bicliques_of_the_graph():
    assert (
        generate("bicliques --edges 2000 --share 0.5 --biclique-edges 100 -o g.csv --truth t.csv").exit_code
        == 0
    )
    truth = table("t.csv")
    planted = {
        (u, v) for a, side, u in truth for b, other, v in truth if (a, side, other) == (b, "source", "center")
    }
    assert 1000 <= len(planted) < 1200
    assert planted <= set(map(tuple, table("g.csv")))


def test_a_planted_pattern_is_written_beside_its_graph_and_matches():
    assert (
        generate("planted --pattern-nodes 6 --pattern-edges 12 --edges 70 -o My.Graph.csv.gz").exit_code == 0
    )
    pattern = np.array(table("My.Graph.pattern.csv"), np.int64).tolist()
    assert len(pattern) == 12
    with gstore.open() as db:
        db.load("My.Graph.csv.gz", directed=False, codec="rows")
        assert db.count_matches(list(map(tuple, pattern))) > 0


def test_standard_output():
    lines = generate("rmat --edges 5 -o -").stdout.splitlines()
    assert (lines[0], len(lines)) == ("source,target", 6)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rmat -o g.graphml", "end it in one of .csv"),
        ("rmat --edges 0 -o g.csv", "number of edges"),
        ("rmat --seed -1 -o g.csv", "--seed"),
        ("rmat -o missing/g.csv", "missing"),
        ("bicliques --share 80 -o g.csv", "from 0 to 1"),
        ("bicliques -o g.csv --truth ./g.csv", "two different files"),
        ("planted -o -", "--pattern FILE"),
        ("planted --edges 5 -o g.csv", "edges must be between"),
    ],
)
def test_mistakes_get_a_message_and_leave_no_file(words, message, tmp_path):
    result = generate(words)
    assert isinstance(result.exception, SystemExit)
    assert message in result.stderr
    assert not list(tmp_path.iterdir())
