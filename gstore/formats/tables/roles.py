"""What each column of a table is for, from the options, its header and its position.

Understands the typed headers of neo4j-admin (`:START_ID(Person)`, `age:int`) and of Neptune (`~from`).
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gstore.errors import suggestion
from gstore.formats.context import Context, quoted

KINDS = (
    dict.fromkeys(["int", "integer", "long", "short", "byte"], "int")
    | dict.fromkeys(["float", "double"], "float")
    | dict.fromkeys(["bool", "boolean"], "bool")
    | dict.fromkeys(["string", "char", "point", "duration", "time"], "text")
    | dict.fromkeys(["datetime", "localdatetime"], "datetime")
    | {"date": "date", "localtime": "time"}
)

_MARKED = {"id": "key", "start_id": "source", "end_id": "target", "label": "labels", "type": "layer"}
_NEPTUNE = {"~id": "key", "~from": "source", "~to": "target", "~label": "labels"}
_TYPED = re.compile(r"(.*?):\s*(\w+)(?:\(([^()]*)\))?(\[\])?(?:\{(.*)\})?(?:\(([^()]*)\))?", re.DOTALL)
_END_WORDS = [
    ("source", "target"),
    *[(first, second) for first in ("src", "source", "origin") for second in ("dst", "dest", "destination")],
    ("src", "tgt"),
    ("src", "trg"),
    ("src", "target"),
    ("from", "to"),
    ("subject", "object"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("start", "end"),
]
_NODE_WORDS = {"id", "node", "vertex", "key"}
_ID_WORDS = {"id", "ids", "key", "code", "no", "nr", "number", "uuid", "index"}
_TWIN_WORDS = {*_END_WORDS, *map(tuple, ["ab", "01", "12", "ij", "uv"])}
_TIME_WORDS = {"date", "time", "datetime", "year", "day", "at", "valid", "timestamp", "ts", "port"}
_KEY_NAMES = ["id", "key", "nodeid", "node", "vertexid", "vertex"]
_NOT_ENDS = {"weight", "type", "label", "layer", "relation", "relationship", "predicate", "interaction"}
_CAPTIONS = {"name", "label", "title"}
_ROW_NUMBERS = {"id", "edgeid", "index", "row", "no", "unnamed0", ""}


@dataclass
class Property:
    """`kind` is a value of KINDS, "number", or None where the values decide."""

    name: str
    kind: str | None = None
    is_list: bool = False


@dataclass
class Roles:
    """Columns by position. `keys` holds the source and the target, or a node's key."""

    keys: dict[int, str]
    properties: dict[int, Property] = field(default_factory=dict)
    group: int | None = None  # The column of layers or of labels.
    spaces: tuple[str | None, ...] = (None, None)  # The label that each key column implies.
    is_key_doubtful: bool = False  # Whether a named column of nodes is the key only for being the first.
    ends_by: str | None = None  # What both ends were guessed by: "name", "position" or "unlikely position".

    @property
    def are_nodes(self) -> bool:
        return len(self.keys) == 1


class Ends(NamedTuple):
    """The columns of an edge, as the values or the format decided them."""

    source: int
    target: int
    layer: int | None = None


@dataclass
class _Heading:
    name: str
    role: str | None = None
    kind: str | None = None
    is_list: bool = False
    space: str | None = None


def words_of(name: str) -> list[str]:
    """The words of a column's name, in lower case: FromNodeID has from, node and id."""
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_A-Za-z]+", name)]


def is_id_name(name: str) -> bool:
    return bool(_ID_WORDS.intersection(words_of(name)[-1:]))


def may_name_an_end(name: str) -> bool:
    return "".join(words_of(name)) not in _NOT_ENDS and not _is_time(name)


def are_twin_names(first: str, second: str) -> bool:
    """Whether names differ only in a mark of position, as `gene_a` and `gene_b` or `user1` and `user2` do."""
    a, b = words_of(first), words_of(second)
    differences = [pair for pair in zip(a, b, strict=False) if pair[0] != pair[1]]
    return len(a) == len(b) and len(differences) == 1 and differences[0] in _TWIN_WORDS


def ends_by_name(names: Sequence[str]) -> tuple[int, int] | None:
    return _ends_by_name(list(map(_heading, names)))


def names_roles(cells: Sequence[str], context: Context) -> bool:
    """Whether a row holds names that say which columns are the keys."""
    headings = [_heading(cell) for cell in cells]
    options = filter(context.names_column, ["key"] if context.nodes else ["source", "target", "weight"])
    found = [_named(getattr(context, option), cells, headings) is not None for option in options]
    if found and all(found):
        return True
    if any(heading.role in ("key", "source", "target") for heading in headings):
        return True
    return _key_by_name(headings) is not None if context.nodes else _ends_by_name(headings) is not None


def assign_roles(
    names: Sequence[str] | None, width: int, context: Context, margin: int = 0, ends: Ends | None = None
) -> Roles:
    """`names` is None for a table without a header. The first `margin` columns are empty."""
    headings = [_heading(name) for name in names] if names is not None else [_Heading("")] * width
    if not headings:
        raise context.error("the table has no columns")
    marked = {heading.role: index for index, heading in reversed(list(enumerate(headings)))}
    are_nodes = context.nodes or ("key" in marked and "source" not in marked and context.source is None)
    if context.nodes and "source" in marked and context.key is None:
        raise context.error("this table holds edges, not nodes")
    given = {
        option: _column(option, getattr(context, option), names, headings, context)
        for option in (["key"] if are_nodes else ["source", "target", "weight"])
        if getattr(context, option) is not None
    }
    if len(set(given.values())) < len(given):
        raise context.error(f"{' and '.join(given)} must be different columns")
    chosen = {role: index for role, index in marked.items() if role and index not in given.values()} | given
    ends_by = None
    if are_nodes:
        keys = {chosen["key"] if "key" in chosen else _guess_key(names, headings, margin, context): "key"}
    else:
        if ends is None:
            ends_by = _choose_ends(chosen, names, headings, context)
        else:
            chosen |= {role: index for role, index in ends._asdict().items() if index is not None}
            for role in {"source", "target"} - given.keys():
                context.guess(role, names[chosen[role]] if names else chosen[role])
        keys = {chosen["source"]: "source", chosen["target"]: "target"}
    roles = Roles(keys, spaces=tuple(headings[index].space for index in keys), ends_by=ends_by)
    roles.is_key_doubtful = (
        are_nodes and names is not None and "key" not in chosen and _key_by_name(headings) is None
    )
    roles.group = chosen.get("labels") if are_nodes else chosen.get("layer", chosen.get("labels"))
    _assign_properties(roles, headings, given.get("weight"), context)
    return roles


def _heading(cell: str) -> _Heading:
    cell = cell.strip()
    if role := _NEPTUNE.get(cell.lower()):
        return _Heading("id" if role == "key" else "", role)
    if len(cell) < 1000 and (match := _TYPED.fullmatch(cell)):
        name, word, space, brackets, _, late_space = match.groups()
        word = word.lower()
        if word == "ignore":
            return _Heading(name, "ignored")
        if word in _MARKED and (not name or word.endswith("id")):
            return _Heading(name, _MARKED[word], space=space or late_space)
        if word in KINDS and name:
            return _Heading(name.strip(), kind=KINDS[word], is_list=bool(brackets))
    return _Heading(cell)


def is_typed(name: str) -> bool:
    """Whether a column's name says more than the name, as `age:int` and `~id` do."""
    return _heading(name) != _Heading(name.strip())


def _named(name: str, names: Sequence[str], headings: list[_Heading]) -> int | None:
    for spellings in (names, [heading.name for heading in headings]):
        for fold in (str.strip, lambda text: text.strip().casefold()):
            if fold(name) in (folded := [fold(spelling) for spelling in spellings]):
                return folded.index(fold(name))
    return None


def _column(
    option: str, wanted: str | int, names: Sequence[str] | None, headings: list[_Heading], context: Context
) -> int:
    if isinstance(wanted, str):
        if names is not None and (index := _named(wanted, names, headings)) is not None:
            return index
        if not wanted.isdecimal():
            hint = (
                "; there is no header, so give its number, from 0"
                if names is None
                else suggestion(wanted, names)
            )
            raise context.error(f"no column is named {quoted(wanted)}, given as {option}{hint}")
    if not 0 <= int(wanted) < len(headings):
        raise context.error(
            f"{option} is column {wanted}, but the columns are numbered 0 to {len(headings) - 1}"
        )
    return int(wanted)


def _key_by_name(headings: list[_Heading]) -> int | None:
    names = ["".join(words_of(heading.name)) for heading in headings]
    return next((names.index(name) for name in _KEY_NAMES if name in names), None)


def _guess_key(names: Sequence[str] | None, headings: list[_Heading], margin: int, context: Context) -> int:
    index = _key_by_name(headings)
    if index is None:
        usable = (index for index, heading in enumerate(headings) if not heading.role and index >= margin)
        index = next(usable, 0)
    context.guess("key", index if names is None else names[index])
    return index


def _ends_by_name(headings: list[_Heading]) -> tuple[int, int] | None:
    # Backwards, so that of names like source and source_ the first counts.
    words = [(index, words_of(heading.name)) for index, heading in enumerate(headings)][::-1]
    found = []
    for rank, pair in enumerate(_END_WORDS):
        firsts, seconds = (
            {tuple(w for w in name if w != word): index for index, name in words if word in name}
            for word in pair
        )
        for rest in firsts.keys() & seconds.keys():
            ends = firsts[rest], seconds[rest]
            names_nodes = bool(rest) and (set(rest) <= _NODE_WORDS or rest[-1] in ("id", "name", "code"))
            # A bare start and end, far into the table, are more likely times or positions.
            is_span = pair == ("start", "end") and not names_nodes and max(ends) > 1
            if not is_span and not set(rest) & _TIME_WORDS and len(rest) <= 2:
                found.append(
                    (not set(rest) <= _NODE_WORDS, not set(rest) & _NODE_WORDS and bool(rest), rank, ends)
                )
    return min(found)[-1] if found else None


def _choose_ends(
    chosen: dict[str, int], names: Sequence[str] | None, headings: list[_Heading], context: Context
) -> str | None:
    """Adds the missing ends to `chosen`. If both were missing, returns what they were guessed by."""
    if "source" in chosen and "target" in chosen:
        return None
    ends_by = "name"
    ends = _ends_by_name(headings) or ()
    free = [index for index in ends if index not in chosen.values()]
    missing = [role for role in ("source", "target") if role not in chosen]
    if len(free) < len(missing):
        free, is_likely = _ends_by_position(chosen, names, headings)
        ends_by = "position" if is_likely else "unlikely position"
    elif len(free) > len(missing) and missing == ["target"]:
        free.reverse()
    if len(free) < len(missing):
        hint = (
            "; if these are nodes, load them as nodes, or else give the separator"
            if len(headings) == 1
            else ""
        )
        raise context.error(f"an edge needs a column for its source and one for its target{hint}")
    for role, index in zip(missing, free, strict=False):
        chosen[role] = index
        context.guess(role, index if names is None else names[index])
    if len(missing) == 1 and ends_by == "unlikely position":
        raise context.error(f"cannot tell which column is the {missing[0]}; give source and target")
    return ends_by if len(missing) == 2 else None


def _ends_by_position(
    chosen: dict[str, int], names: Sequence[str] | None, headings: list[_Heading]
) -> tuple[list[int], bool]:
    """The columns that may be ends, and whether the names allow that the first two are."""
    free = [
        index for index, heading in enumerate(headings) if not heading.role and index not in chosen.values()
    ]
    if names is None or len(free) < 2:
        return free, True
    plain = {index: "".join(words_of(headings[index].name)) or headings[index].name for index in free}
    likely = [index for index in free if plain[index] not in _NOT_ENDS | {"", "unnamed0", "#"}]
    is_about_nodes = plain[free[0]] == "id" and plain[free[1]] in _CAPTIONS
    is_led_by_other = len(likely) > 2 and (
        plain[likely[0]] in _ROW_NUMBERS or _is_time(headings[likely[0]].name)
    )
    return likely if len(likely) >= 2 else free, not (is_about_nodes or is_led_by_other)


def _is_time(name: str) -> bool:
    return bool(_TIME_WORDS.intersection(words_of(name)[-1:]) - {"port", "valid"})


def _assign_properties(roles: Roles, headings: list[_Heading], weight: int | None, context: Context) -> None:
    if weight is None and not roles.are_nodes:
        named = (index for index, heading in enumerate(headings) if heading.name.lower() == "weight")
        weight = next((index for index in named if index not in roles.keys), None)
    taken = {"id"} if roles.are_nodes else {"weight"} if weight is not None else set()
    for index, heading in enumerate(headings):
        if index == weight:
            roles.properties[index] = Property("weight", heading.kind or "number", heading.is_list)
            continue
        # As in neo4j-admin, `name:ID` is both the key and a property.
        is_named_key = heading.role == "key" and heading.name.lower() not in ("", "id")
        if (index in roles.keys and not is_named_key) or index == roles.group or heading.role == "ignored":
            continue
        name = wanted = heading.name or f"column{index}"
        while name in taken:
            name += "_"
        if name != wanted:
            context.note(
                f"column {index}, {quoted(wanted)}, is stored as {quoted(name)}, since its name is taken"
            )
        taken.add(name)
        roles.properties[index] = Property(name, heading.kind, heading.is_list)


def unnamed_weight(roles: Roles, context: Context) -> int | None:
    """In a table without a header, the column that is the weight if it holds numbers."""
    return None if roles.are_nodes or context.weight is not None else min(roles.properties, default=None)
