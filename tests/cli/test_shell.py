"""The shell and the progress bars, through a real pseudo-terminal."""

import os
import re

import pexpect
import pytest
from prompt_toolkit.completion import CompleteEvent
from prompt_toolkit.document import Document

import gstore
from gstore.cli.prompt import ShellCompleter
from gstore.cli.session import Session
from gstore.cli.shell import COMMANDS
from tests.cli.support import ENDLESS, on_terminal, plain

# The line editor turns bracketed paste on as it begins to read, and off when it has a statement.
READING, ACCEPTED = "\x1b[?2004h", "\x1b[?2004l"


class Shell:
    def __init__(self, path):
        self.process = on_terminal("shell", path, GSTORE_HISTORY=str(path.with_name("history")))
        self.process.expect_exact(READING)

    def submit(self, keys):
        self.process.send(keys + "\r")
        self.process.expect_exact(ACCEPTED)
        self.typed = self.process.before

    def answer(self):
        self.process.expect_exact(READING)
        self.raw = self.process.before
        return plain(self.raw)

    def enter(self, keys):
        self.submit(keys)
        return self.answer()

    def leave(self):
        self.process.sendeof()
        self.process.expect(pexpect.EOF)
        self.process.close()
        assert self.process.exitstatus == 0
        return plain(self.process.before)


@pytest.fixture
def shell(dense_path):
    shell = Shell(dense_path)
    yield shell
    shell.process.close(force=True)


def test_editing_completion_and_history(shell, dense_path):
    assert re.search(r"│ +42 │.*\n1 row", shell.enter("RETURN 6 *\r7 AS x;"), re.DOTALL)
    assert "...>" in plain(shell.typed)
    assert re.search(r"\x1b\[0;34;1m\s*RETURN", shell.typed)
    for start, completed in [("MATCH (:Pe", "rson"), (")-[:FO", "LLOWS"), ("]->(b) RETURN min(b.na", "me")]:
        shell.process.send(start + "\t")
        shell.process.expect_exact(completed)
    assert "=Cy" in shell.enter(");")
    shell.process.send("never mind\x03")
    shell.process.expect_exact(READING)
    assert "error: line 1, column 8" in shell.enter("RETURN nope;")
    assert "│ 7 │" in shell.enter("RETURN 3 + 4 AS x;")
    shell.leave()

    again = Shell(dense_path)
    again.process.send("\x1b[A")
    again.process.expect_exact("AS")
    assert "│ 7 │" in again.enter("")
    again.leave()
    assert dense_path.with_name("history").stat().st_mode & 0o777 == 0o600


def test_commands_tables_and_transactions(shell, dense_path):
    assert all(name in shell.enter(".help") for name in [".load", ".timer"])
    assert "FOLLOWS" in shell.enter(".schema") and "bits/arc" in shell.enter(".info")
    shown = shell.enter("UNWIND range(1, 5000) AS x RETURN x;")
    assert "│ 40 │" in shown and "│ 41 │" not in shown and "5,000 rows, of which the first 40" in shown
    assert r"[bold]\x1b[2J\x07" in shell.enter(r"RETURN '[bold]\u001b[2J\u0007' AS x;")
    assert "\x1b[2J" not in shell.raw and "\x07" not in shell.raw
    wide = ", ".join(f"{10**15 + at} AS c{at}" for at in range(12))
    assert "│ c11 │ 1000000000000011 │" in shell.enter(f"RETURN {wide};")
    shell.enter(".timer on")
    shell.enter(".output csv")
    assert re.search(r"x\n\\x1b\ntime: [0-9.]+ s", shell.enter(r"RETURN '\u001b' AS x;"))

    dense_path.with_name("more.txt").write_text("3 4\n")
    for label, ending in [("Kept", "COMMIT"), ("Undone", "ROLLBACK;"), ("Left", None)]:
        shell.enter("BEGIN")
        assert "error" in shell.enter("RETURN 1 / 0;")
        assert "gstore*>" in plain(shell.typed)
        shell.enter(f"CREATE (:{label});")
        assert "1 edge" in shell.enter(f".load more.txt --layer {label}")
        if ending:
            shell.enter(ending)
    assert "rolled back" in shell.leave()
    with gstore.open(dense_path) as db:
        assert (db.info()["labels"].keys(), db.info()["layers"].keys()) == (
            {"Person", "Kept"},
            {"FOLLOWS", "K", "Kept"},
        )


def test_a_long_query_shows_progress_and_ctrl_c_cancels_only_it(shell):
    shell.submit(ENDLESS + ";")
    shell.process.expect_exact("╰")
    shell.process.expect(r"\d:\d\d:\d[1-9]")
    shell.process.sendintr()
    assert "interrupted" in shell.answer()
    assert "\x1b[?25h" in shell.raw  # The cursor is back.
    assert "│ 63 │" in shell.enter("MATCH (n) RETURN count(n) AS n;")
    shell.leave()


def test_a_slow_load_shows_a_bar_on_a_terminal(tmp_path):
    os.mkfifo(tmp_path / "edges")
    process = on_terminal("load", tmp_path / "a.gstore", tmp_path / "edges")
    with open(tmp_path / "edges", "w") as pipe:
        for _ in range(100):
            pipe.write(f"# {'x' * 2**20}\n1 2\n")
            if process.expect(["reading", pexpect.TIMEOUT], timeout=0.2) == 0:
                break
        else:
            pytest.fail("no bar appeared")
    process.expect("Added 2 nodes")
    process.expect(pexpect.EOF)
    process.close()


@pytest.mark.parametrize(
    ("typed", "completions"),
    [
        ("MATCH (a) retu", ["RETURN"]),
        ("MATCH (a:", ["`my label`", "Person"]),
        ("MATCH (a:`my", ["`my label`"]),
        ("MATCH (a)-[:", ["FOLLOWS"]),
        ("MATCH (a)-[e]-() RETURN e.s", ["since"]),
        ("MATCH (a {n", ["name"]),
        ("CALL page", ["pagerank"]),
        ("CALL pagerank({dam", ["damping"]),
        ("CALL pagerank() YIELD node, s", ["score"]),
        ("RETURN toUp", ["toUpper("]),
        ("RETURN 'retu", []),
        (".sch", [".schema"]),
        (".output js", ["json", "jsonl"]),
        (".load a --undir", ["--undirected"]),
    ],
)
def test_completion_fits_the_place(path, typed, completions):
    with gstore.open(path) as db:
        db.query("CREATE (:`my label`)")
        found = ShellCompleter(Session(db), COMMANDS).get_completions(Document(typed), CompleteEvent())
        assert [completion.text for completion in found] == completions
