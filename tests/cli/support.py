"""Runs the command line: in this process, as a process of its own, or on a pseudo-terminal."""

import os
import re
import sys
from pathlib import Path

import pexpect
from click.testing import CliRunner

from gstore.cli import main

COMMAND = [sys.executable, "-m", "gstore"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parents[2])}

PEOPLE = "id,name,age\n1,Ann,31\n2,Bob,27\n3,=Cy,\n"
FOLLOWS = "from,to,since\n1,2,2020\n2,3,2021\n1,3,2022\n"
# Lists all 8-node paths of the complete graph on 60 nodes, which would take for ever.
ENDLESS = f"MATCH DIFFERENT NODES (a){'-[:K]-()' * 6}-[:K]-(h) RETURN a.id, h.id"


def run(*arguments, input=None, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), input=input, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def plain(text):
    """What a terminal was sent, without its control sequences."""
    return re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", text).replace("\r", "")


def on_terminal(*arguments, **environment):
    # The time limit leaves room for compiling kernels.
    environment = (
        ENVIRONMENT | {"TERM": "xterm", "PROMPT_TOOLKIT_NO_CPR": "1", "LC_ALL": "C.UTF-8"} | environment
    )
    command, *rest = [*COMMAND, *map(str, arguments)]
    return pexpect.spawn(command, rest, env=environment, encoding="utf-8", timeout=120, dimensions=(50, 160))
