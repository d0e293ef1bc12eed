"""The manual's examples run, and its links lead somewhere."""

import contextlib
import doctest
import os
import re
import shlex
import subprocess
import sys

import networkx
import pytest
import scipy.sparse.linalg
from click.testing import CliRunner

import gstore
from gstore.cli import main
from gstore.query.syntax.script import split_script
from tests.release.pages import PAGES, ROOT, blocks, make_world

PARAMETERS = {"rows": [{"id": 1, "name": "Person 1"}], "me": 42}


def run_python(code, db):
    if "pyspark" not in code:  # The tests on a cluster run those.
        exec(code, {"db": db, "gstore": gstore, "scipy": scipy, "networkx": networkx})


def run_cypher(code, db):
    for statement, *_ in split_script(code):
        list(db.query(statement, PARAMETERS))


def run_commands(code, _):
    for words in (shlex.split(line, comments=True) for line in code.splitlines()):
        if words[:1] == ["gstore"] and words[1] not in ("shell", "warmup"):
            result = CliRunner().invoke(main, words[1:])
            assert result.exit_code == 0, result.output


RUNNERS = {"python": run_python, "cypher": run_cypher, "sh": run_commands}
TUTORIAL = ROOT / "docs/tutorial.md"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page != TUTORIAL and blocks(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path):
    for number, (language, code) in enumerate(blocks(page)):
        folder = tmp_path / str(number)
        folder.mkdir()
        make_world(folder)
        with contextlib.chdir(folder), gstore.open("social.gstore") as db:
            RUNNERS[language](code, db)


def test_the_tutorial_prints_what_it_says(tmp_path):
    with contextlib.chdir(tmp_path):
        outcome = doctest.testfile(str(TUTORIAL), module_relative=False, encoding="utf-8")
        run_commands(dict(blocks(TUTORIAL))["sh"], None)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", page.read_text("utf-8"))
    ):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_readme_lists_every_page():
    assert {page.name for page in PAGES[1:]} <= set(
        re.findall(r"docs/(\w+\.md)", PAGES[0].read_text("utf-8"))
    )


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ([sys.executable, ROOT / "examples/demo.py"], "triangle_matches = 2802"),
        (
            [sys.executable, ROOT / "examples/follow_service.py"],
            "[('User 5', 3), ('User 6', 2), ('User 7', 1)]",
        ),
        ([sys.executable, ROOT / "examples/multiplex.py"], "quality 24.0 (proven)"),
        (["bash", ROOT / "examples/bulk_load.sh", "work", "20000"], "edges\n20000\n"),
    ],
    ids=["demo", "follow_service", "multiplex", "bulk_load"],
)
def test_example_programs(command, expected, tmp_path):
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert expected in done.stdout, done.stderr
