"""Golden scripts: statements, each followed by its rows, its plan or its error on lines that start with "//".

After a change that is meant to alter them, run with GSTORE_UPDATE_SCRIPTS=1 and read the difference.
"""

import os
from pathlib import Path

import pytest

import gstore
from gstore.query.syntax.script import split_script

SCRIPTS = sorted(Path(__file__).with_name("scripts").glob("*.cypher"))


def show(value):
    if isinstance(value, gstore.Node):
        return f"({''.join(f':{label}' for label in value.labels)}{show(value.properties)})"
    if isinstance(value, gstore.Edge):
        return f"[:{value.layer}{show(value.properties)}]"
    if isinstance(value, gstore.Path):
        steps = zip(value.nodes, value.edges, value.nodes[1:], strict=False)
        links = [(f"-{show(e)}->" if e.source == u else f"<-{show(e)}-") + show(v) for u, e, v in steps]
        return show(value.nodes[0]) + "".join(links)
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {show(value[key])}' for key in sorted(value))}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(show, value))}]"
    return repr(value) if isinstance(value, str) else str(value)


def output_of(db, statement):
    try:
        result = db.query(statement)
    except gstore.Error as error:
        return [f"{getattr(error, 'kind', type(error).__name__)}: {error}"]
    if statement.startswith("EXPLAIN"):
        return [f"{operator} {details}".rstrip() for operator, details, _ in result]
    return [" | ".join(result.columns)] * bool(result.columns) + [
        " | ".join(map(show, row)) for row in result
    ]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_script(db, script):
    blocks = []
    for block in script.read_text().split("\n\n"):
        lines = [line for line in block.splitlines() if not line.startswith("// ") and line != "//"]
        statements = split_script("\n".join(lines))
        blocks.append(lines + [f"// {line}" for piece in statements for line in output_of(db, piece.text)])
    text = "\n\n".join(map("\n".join, blocks)) + "\n"
    if os.environ.get("GSTORE_UPDATE_SCRIPTS"):
        script.write_text(text)
    assert text == script.read_text()
