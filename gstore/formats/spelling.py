"""How values are written as text, the same in exported files and on the command line. Light to import."""

import datetime
import json
import math
import re
from typing import Any

from gstore.values import Edge, Node, Path

# Text that a spreadsheet would run as a formula, unless it is just a number. Both suit `re` and Arrow.
FORMULA = r"^ *[=+\-@\t\r\n]"
PLAIN_NUMBER = r"^[+-][0-9]+(\.[0-9]+)?$"
# Control characters, line separators, the marks that reorder text, and halves of surrogate pairs.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """One line of text, with every control character spelled out."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def jsonable(value: Any) -> Any:
    """The value in JSON's types. Floats that JSON lacks become "NaN", "Infinity" and "-Infinity"."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else json.dumps(value)
    if isinstance(value, list | tuple):
        return list(map(jsonable, value))
    if isinstance(value, dict):
        return {name: jsonable(item) for name, item in value.items()}
    if isinstance(value, Node):
        return jsonable({"labels": value.labels, "properties": value.properties})
    if isinstance(value, Edge):
        ends = {"source": value.source, "target": value.target}
        return jsonable({"layer": value.layer, **ends, "properties": value.properties})
    if isinstance(value, Path):
        return jsonable({"nodes": value.nodes, "edges": value.edges})
    if isinstance(value, datetime.timedelta):
        seconds = abs(value) // datetime.timedelta(seconds=1)
        fraction = f".{abs(value).microseconds:06}".rstrip("0.")
        return f"{'-' * (value.days < 0)}PT{seconds}{fraction}S"
    return value.hex() if isinstance(value, bytes) else value.isoformat()


def cell_text(value: Any) -> str | None:
    """One cell of a table: text as it is, and anything with parts as JSON."""
    plain = jsonable(value)
    return plain if plain is None or isinstance(plain, str) else json.dumps(plain, ensure_ascii=False)


def defused(text: str) -> str:
    """Text that a spreadsheet shows, and does not run."""
    return f"'{text}" if re.match(FORMULA, text) and not re.fullmatch(PLAIN_NUMBER, text) else text


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))
