"""A question in the words of each engine, and the patterns that most questions begin with."""

import dataclasses
from collections.abc import Sequence

PEOPLE = "MATCH (p:Person)"
EDGES = "MATCH (a:Person)-[e:KNOWS]->(b:Person)"


@dataclasses.dataclass(frozen=True)
class Case:
    """The first word of the name is its group. A time is the mean over `parameters`."""

    name: str
    cypher: str
    ladybug: str | None = None  # Where its dialect needs other words.
    sql: str | None = None  # Where SQL is a natural choice.
    parameters: Sequence[dict] = ({},)
    arrow: bool = False  # Fetch an Arrow table, and no Python rows.
    ordered: bool = False
    check: str | None = None  # A write has one: the query whose answer shows what it did.
