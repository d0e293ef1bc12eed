"""The commands, as scripts and pipes use them."""

import csv
import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import gstore
from gstore.cli import main
from gstore.cli.session import Session
from gstore.cli.shell import COMMANDS, run_lines
from gstore.formats.detection import FORMATS
from tests.cli.support import COMMAND, ENDLESS, ENVIRONMENT, FOLLOWS, run

DOCS = Path(__file__).resolve().parents[2] / "docs"
NAMES = "MATCH (p:Person) RETURN p.name AS name, p.age AS age ORDER BY p.id"


def count(path, pattern="()"):
    with gstore.open(path) as db:
        return db.query(f"MATCH {pattern} RETURN count(*)").scalar()


@pytest.mark.parametrize("name", main.commands)
def test_every_command_has_an_example_and_is_documented(name):
    assert f"gstore {name}" in run(name, "--help").stdout.partition("Example")[2]
    manual = (DOCS / "cli.md").read_text() + (DOCS / "loading.md").read_text()
    assert f"gstore {name}" in manual
    for parameter in main.commands[name].params:
        assert parameter.param_type_name == "argument" or any(flag in manual for flag in parameter.opts)


def test_the_shell_and_the_formats_are_documented():
    assert all(f"`{name}" in (DOCS / "cli.md").read_text() for name in COMMANDS)
    assert all(f"`{name}`" in (DOCS / "loading.md").read_text() for name in FORMATS)
    assert all(name in run("load", "--help").stdout for name in FORMATS)


def test_a_load_reports_on_standard_error(tmp_path):
    result = run(
        "load", tmp_path / "new.gstore", "-", "--undirected", "--layer", "L", input=FOLLOWS + "2,1,2020\n"
    )
    assert result.stdout == ""
    assert "3 edges" in result.stderr and "Merged 1" in result.stderr and "separator=','" in result.stderr
    layer = json.loads(run("info", tmp_path / "new.gstore", "--json").stdout)["layers"]["L"]
    assert (layer["directed"], layer["edges"]) == (False, 3)


def test_load_passes_its_options_on(path):
    Path("n.txt").write_text("x;7\n")
    run("load", path, "n.txt", "--nodes", "--label", "A:B", "--label", "C", "--key", "1", "--no-header")
    assert count(path, "(:A:B:C {id: 7, column0: 'x'})") == 1
    assert "is for edges" in run("load", path, "n.txt", "--nodes", "--undirected", status=2).stderr
    assert (
        "no option 'min_arcs'"
        in run("load", path, "n.txt", "--codec", "rows", "--min-arcs", 9, status=1).stderr
    )
    assert "needs --nodes" in run("load", path, "n.txt", "--label", "A", status=2).stderr


def test_several_files_load_together_or_not_at_all(path):
    Path("good.txt").write_text("7 8\n")
    Path("bad.txt").write_text("7 9\n8\n")
    for database in (path, "new.gstore"):
        assert "bad.txt, line 2" in run("load", database, "good.txt", "bad.txt", status=1).stderr
    assert count(path) == 3
    assert not list(Path().glob("new*"))


@pytest.mark.parametrize(
    "rest",
    [
        ["query", "RETURN 1"],
        ["info"],
        ["check"],
        ["compact"],
        ["backup", "b"],
        ["export", "b.csv"],
        ["draw", "-o", "b.png"],
    ],
)
def test_only_load_and_shell_create_a_database(rest, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "no such database" in run(rest[0], "none.gstore", *rest[1:], status=1).stderr
    assert not list(tmp_path.iterdir())


def test_the_outputs(path):
    def output(*options):
        return run("query", path, NAMES, *options).stdout

    rows = [{"name": "Ann", "age": 31}, {"name": "Bob", "age": 27}, {"name": "=Cy", "age": None}]
    assert output() == "name |  age\n-----+-----\nAnn  |   31\nBob  |   27\n=Cy  | null\n"
    assert output("--max-rows", "1").endswith("31\n3 rows, of which the first 1 are shown\n")
    assert output("--output", "csv") == "name,age\nAnn,31\nBob,27\n'=Cy,\n"
    assert output("--output", "csv", "--raw").endswith("\n=Cy,\n")
    assert json.loads(output("--output", "json")) == rows
    assert list(map(json.loads, output("--output", "jsonl").splitlines())) == rows


@pytest.mark.parametrize("size", [0, 2500])
def test_outputs_of_any_length_are_whole(path, size):
    statement = f"UNWIND range(1, {size}) AS x RETURN x"
    assert json.loads(run("query", path, statement, "--output", "json").stdout) == [
        {"x": x + 1} for x in range(size)
    ]
    assert run("query", path, statement).stdout.split()[2:] == [str(x + 1) for x in range(size)]


def test_elements_are_spelled_as_in_cypher_and_as_json(path):
    statement = "MATCH p = ({id: 2})<-[e]-() RETURN p, e, 0.0 / 0.0 AS x"
    assert "age: 27})<-[:FOLLOWS {since: 2020}]-(:Person {id: 1" in run("query", path, statement).stdout
    (row,) = json.loads(run("query", path, statement, "--output", "json").stdout, parse_constant=pytest.fail)
    assert row["e"]["source"] == {"labels": ["Person"], "properties": {"id": 1, "name": "Ann", "age": 31}}
    assert (row["p"]["edges"], row["x"]) == ([row["e"]], "NaN")


def test_control_characters_are_escaped_in_tables_and_kept_in_data(path):
    text = "a\x1b[2J\r\n\x9b\u202e"
    arguments = "query", path, "RETURN $x AS x", "--param", f"x={json.dumps(text)}"
    assert run(*arguments).stdout.splitlines()[2] == r"a\x1b[2J\r\n\x9b\u202e"
    assert json.loads(run(*arguments, "--output", "jsonl").stdout) == {"x": text}
    written = run(*arguments, "--output", "csv").stdout_bytes.decode()
    assert list(csv.reader(io.StringIO(written, newline=""))) == [["x"], [text]]
    assert "\x1b" not in run("query", path, "RETURN \x1b[2J", status=1).stderr


@pytest.mark.parametrize(
    ("given", "value"),
    [
        ("7", 7),
        ("007", "007"),
        ('"7"', "7"),
        ("'7'", "7"),
        ("[1, 2.5]", [1, 2.5]),
        ("a=b", "a=b"),
        ("NaN", "NaN"),
    ],
)
def test_parameters_are_json_or_text(path, given, value):
    assert json.loads(
        run("query", path, "RETURN $x AS x", "--param", f"x={given}", "--output", "jsonl").stdout
    ) == {"x": value}


def test_a_script_stops_at_its_first_error_and_shows_the_place(path):
    Path("s.cypher").write_text(
        "CREATE ({s: ';'});\r\n// remark\r\nBEGIN; CREATE ();\r\nRETURN 1; RETURN nope;\r\nCREATE ();",
        "utf-16",
    )
    message = run("query", path, "-f", "s.cypher", status=1).stderr
    assert "s.cypher, line 4, column 18" in message and "rolled back" in message
    assert message.endswith("  RETURN 1; RETURN nope;\n" + " " * 19 + "^\n")
    assert count(path) == 4


def test_a_time_limit_is_an_error_and_no_answer(dense_path):
    assert (
        "time limit"
        in run("query", dense_path, ENDLESS, "--timeout", "0.05", "--max-rows", "1", status=1).stderr
    )


def test_a_piped_shell_runs_statements_and_commands(path):
    Path("more edges.txt").write_text("3 4\n")
    script = """\ufeff// A script
        .output csv
        BEGIN
        .load "more edges.txt" --layer MORE
        MATCH ()-[e:MORE]->()
          RETURN count(e) AS inside, '
          .not a command;' AS text;
        ROLLBACK
        begin; CREATE (:New); commit;
        MATCH (n) RETURN count(n) AS after"""
    lines = run("shell", path, input=script).stdout.splitlines()
    assert lines == ["inside,text", "1,\"'", '          .not a command;"', "after", "4"]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("BEGIN\nCREATE ();\n", "ended before COMMIT"),
        ("RETURN 1;\n\nRETURN\n x;\nCREATE ();\n", "line 4, column 2"),
        ("\n.shema\nCREATE ();\n", "line 2: there is no command '.shema'; did you mean '.schema'"),
        (".output xml\n", "See .help output"),
        ("COMMIT;\n", "no transaction is open"),
        (b"CREATE ({a: '\xe9'});\n", "line 1: the text is not valid UTF-8"),
    ],
)
def test_a_piped_shell_stops_at_an_error(path, script, cause):
    assert cause in run("shell", path, input=script, status=1).stderr
    assert count(path) == 3


def test_files_load_together_or_not_at_all_inside_a_transaction(path):
    Path("good.txt").write_text("7 8\n")
    with gstore.open(path) as db:
        session = Session(db)
        run_lines(session, ["BEGIN\n", "CREATE ();\n"], None)
        with pytest.raises(gstore.Error, match="no such file"):
            run_lines(session, [".load good.txt missing.txt\n"], None)
        run_lines(session, ["COMMIT\n"], None)
    assert count(path) == 4


def test_a_missing_package_is_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in run("draw", path, "-o", "a.png", status=1).stderr


def test_info_and_schema(path):
    shown = run("info", path).stdout
    assert "3 nodes and 3 edges in 1 layer" in shown and "Person (3)" in shown and "page overhead" in shown
    assert all(part in shown for part in ["keys", "().age", "[:FOLLOWS].since"])
    shown = run(
        "shell", path, input="CREATE INDEX FOR (p:Person) ON (p.age);\n.schema\n.help pagerank\n"
    ).stdout
    assert all(
        part in shown
        for part in ["age, id, name", "-[:FOLLOWS]->", "since", "index on :Person(age)", "damping", "0.85"]
    )


def test_upkeep_commands(path):
    run("compact", path, "--codec", "rows")
    run("backup", path, "copy.gstore")
    assert "ok" in run("check", "copy.gstore").stderr
    run("export", "copy.gstore", "all.dump.gz")
    run("load", "again.gstore", "all.dump.gz")
    exported = run("export", "again.gstore", "-", "--layer", "FOLLOWS").stdout
    assert sorted(exported.split()) == sorted(FOLLOWS.replace("from,to", "source,target").split())
    Path("junk").write_text("no database" * 999)
    assert run("check", "junk", status=1).stderr.startswith("error: ")


@pytest.mark.parametrize(("ending", "status"), [("closed pipe", 141), ("Ctrl-C", 130)])
def test_an_endless_query_ends_cleanly(dense_path, ending, status):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        [*COMMAND, "query", dense_path, ENDLESS, "--output", "csv"], env=ENVIRONMENT, **pipes
    ) as process:
        assert process.stdout.readline() == b"a.id,h.id\n"
        if ending == "Ctrl-C":
            process.send_signal(signal.SIGINT)
            process.stdout.read()
        process.stdout.close()
        messages = process.stderr.read()
    assert process.returncode == status
    assert [line for line in messages.splitlines() if b"compiling" not in line] == [b"interrupted"] * (
        status == 130
    )


def test_a_query_imports_nothing_that_it_does_not_need(path):
    arguments = "query", path, "MATCH ({id: 1})-->(b) RETURN b.id, 'é'"
    ascii_only = ENVIRONMENT | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    result = subprocess.run(command, env=ascii_only, capture_output=True, check=True)
    imported = {line.rpartition(b"|")[2].strip().decode() for line in result.stderr.splitlines()}
    assert "gstore.query.engine" in imported
    assert (
        imported & {"pyarrow", "pandas", "rich.console", "prompt_toolkit", "matplotlib", "scipy.sparse"}
        == set()
    )
    assert "| é".encode() in result.stdout
