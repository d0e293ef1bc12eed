"""Sanity checks on ends that were guessed: what graph would the first rows of the table make?

The ends of a graph hold the same kind of value and, unless it is bipartite, share values. A row's id, a time
or a relation's name does neither. Where the evidence is against the guess, other columns are taken if it
names them clearly, and otherwise the table is refused. Where it is only doubtful, the guess stands, with a
note. Text that two columns share is strong evidence; integers may agree by chance, and need more.
"""

import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from gstore.formats.context import Context, listing, quoted
from gstore.formats.tables.headers import TIME
from gstore.formats.tables.numerals import MISSING
from gstore.formats.tables.roles import Ends, Roles, are_twin_names, is_id_name, may_name_an_end, words_of

EVIDENCE_ROWS = 2000
EVIDENCE_COLUMNS = 32

_KINDS = {
    "integer": re.compile(r"-?[0-9]+"),
    "fraction": re.compile(r"-?[0-9]+([.,][0-9]+)?([eE][-+]?[0-9]+)?"),
    "time": TIME,
}
_YEAR = re.compile(r"(1[5-9]|20)[0-9]{2}")
# How relations are spelled: lives_in, LIVES_IN, livesIn, _hyponym, /film/genre, rdf:type, P31, or as a verb.
_RELATION = re.compile(
    r"[a-z]*([_-][a-z]+)+|[A-Z]+(_[A-Z]+)+|[a-z]+([A-Z][a-z]*)+|<?(/|\w+:)[^\d\s]\S*|P[0-9]+"
    r"|(?i:([a-z]+ )+(of|in|by|to|at|on|with|for|from|a))|[a-z]*([a-rt-z]s|ed)|[A-Z]+([A-RT-Z]S|ED)"
)


@dataclass(eq=False)
class _SampledColumn:
    index: int
    name: str | None
    cells: Sequence[str]

    def __str__(self) -> str:
        return quoted(self.name) if self.name else f"column {self.index}"

    @functools.cached_property
    def values(self) -> set[str]:
        return {cell for cell in set(self.cells) if cell.lower() not in MISSING}

    @functools.cached_property
    def kind(self) -> str:
        return next((kind for kind, form in _KINDS.items() if all(map(form.fullmatch, self.values))), "text")

    @property
    def never_repeats(self) -> bool:
        return len(self.values) == len(self.cells) > 2

    @property
    def counts_rows(self) -> bool:
        if not self.never_repeats or self.kind != "integer" or max(map(len, self.cells)) > 18:
            return False
        return all(int(a) + 1 == int(b) for a, b in itertools.pairwise(self.cells))

    @property
    def is_row_id(self) -> bool:
        is_coded = self.kind == "integer" or all(re.search("[0-9]", cell) for cell in self.values)
        return self.never_repeats and (is_coded or is_id_name(self.name or ""))

    @property
    def has_few_values(self) -> bool:
        return len(self.values) <= 3 and len(self.cells) >= 10

    @property
    def holds_verbs(self) -> bool:
        return 2 * sum(bool(_RELATION.fullmatch(value)) for value in self.values) > len(self.values)

    @property
    def may_be_end(self) -> bool:
        is_varied = len(self.values) >= min(4, len(self.cells) // 2 or 1)
        return (
            self.kind in ("integer", "text") and is_varied and (not self.name or may_name_an_end(self.name))
        )


Pair = tuple[_SampledColumn, _SampledColumn]


def _overlap(a: _SampledColumn, b: _SampledColumn) -> float:
    return len(a.values & b.values) / max(min(len(a.values), len(b.values)), 1)


def _jaccard(a: _SampledColumn, b: _SampledColumn) -> float:
    return len(a.values & b.values) / max(len(a.values | b.values), 1)


def _are_twins(a: _SampledColumn, b: _SampledColumn) -> bool:
    return are_twin_names(a.name or "", b.name or "")


def _are_named_alike(a: _SampledColumn, b: _SampledColumn) -> bool:
    """Twins with a common word. A bare `a` and `b` may be anything."""
    return _are_twins(a, b) and len(words_of(a.name or "")) > 1


def _are_clear(pairs: list[Pair]) -> bool:
    return all((a.kind == "text" and _share_values(a, b)) or _are_named_alike(a, b) for a, b in pairs)


def _share_values(a: _SampledColumn, b: _SampledColumn) -> bool:
    if a.kind == "text" or _are_twins(a, b):
        return _overlap(a, b) >= 0.2
    return _jaccard(a, b) >= 0.5 and min(len(a.values), len(b.values)) >= 6


def _advice(pair: Pair) -> str:
    source, target = (repr(column.name or column.index) for column in pair)
    return f"source={source} and target={target}"


def review_ends(
    names: Sequence[str] | None, rows: Sequence[Sequence[str]], roles: Roles, context: Context
) -> Ends | None:
    """Better ends than those of `roles`, or None if these may stand. `rows` are the first, as text."""
    if roles.ends_by is None:
        return None
    cells = list(itertools.islice(zip(*rows, strict=False), EVIDENCE_COLUMNS))
    if max(roles.keys) >= len(cells):
        _unless_unlikely(names, roles, context)
        return None
    columns = {
        at: _SampledColumn(at, names[at] if names and names.count(names[at]) == 1 else None, cells[at])
        for at in sorted({*roles.keys, *roles.properties})
        if at < len(cells)
    }
    review = _Review(columns, roles, context)
    if roles.ends_by == "name":
        return review.of_named_ends()
    if (ends := review.of_leading_ends()) is None:
        _unless_unlikely(names, roles, context)
        review.note_doubts()
    return ends


def _unless_unlikely(names: Sequence[str] | None, roles: Roles, context: Context) -> None:
    if names and roles.ends_by == "unlikely position":
        cause = f"cannot tell which columns are the ends of an edge ({listing(names)})"
        raise context.error(
            f"{cause}; give source and target{', or load it as nodes' * is_id_name(names[0])}"
        )


class _Review:
    def __init__(self, columns: dict[int, _SampledColumn], roles: Roles, context: Context) -> None:
        self._context = context
        self._columns = columns
        self._guess = self._source, self._target = [columns[at] for at in roles.keys]
        self._others = [column for at, column in columns.items() if at not in roles.keys]
        self._is_unlikely = roles.ends_by == "unlikely position"
        self._has_layers = roles.group is not None
        self._rows = len(self._source.cells)

    @functools.cached_property
    def _rivals(self) -> list[Pair]:
        """The other pairs of columns that share values or have names like `gene_a` and `gene_b`."""
        return [
            (a, b)
            for a, b in itertools.combinations([x for x in self._columns.values() if x.may_be_end], 2)
            if [a, b] != self._guess
            and a.kind == b.kind
            and 2 * sum(map(str.__eq__, a.cells, b.cells)) <= self._rows  # One is no copy of the other.
            and (_are_twins(a, b) or _share_values(a, b))
        ]

    def _overrule(self, cause: str, pairs: list[Pair], *, is_clear: bool) -> Ends | None:
        """Takes the one pair that `is_clear`, or refuses. What a program passes is only remarked on."""
        if not self._context.is_file and not self._is_unlikely:
            if pairs:
                self._doubt(cause, pairs[0])
            return None
        own = _advice((self._source, self._target))
        if len(pairs) == 1 and is_clear:
            taken = f"so {pairs[0][0]} and {pairs[0][1]} were taken for the ends"
            self._context.note(f"{cause}, {taken}; if that is wrong, give {own}")
            return Ends(pairs[0][0].index, pairs[0][1].index)
        likely = f", such as {_advice(pairs[0])}" if pairs else ""
        raise self._context.error(f"{cause}; give source and target{likely}; {own} keeps the first choice")

    def _doubt(self, cause: str, pair: Pair) -> None:
        self._context.note(f"{cause}; if the ends are {pair[0]} and {pair[1]}, give {_advice(pair)}")

    def of_named_ends(self) -> Ends | None:
        """`from` and `to` may be the times between which an edge held."""
        are_times = all(
            x.values and (x.kind == "time" or all(map(_YEAR.fullmatch, x.values))) for x in self._guess
        )
        if not are_times or not {"from", "start"} & set(words_of(self._source.name or "")):
            return None
        pairs = [pair for pair in self._rivals if not any(x in self._guess for x in pair)]
        cause = f"{self._source} and {self._target} hold times"
        if pairs:
            return self._overrule(cause, pairs, is_clear=True)
        if len(others := [x for x in self._others if x.may_be_end]) > 1:
            self._doubt(cause, (others[0], others[1]))
        return None

    def of_leading_ends(self) -> Ends | None:
        source, target = self._guess
        if not self._others:
            return None
        if self._is_unlikely:
            pairs = [pair for pair in self._rivals if source not in pair]
            is_clear = _are_clear(pairs)
            return (
                self._overrule(f"{source} seems to describe the row", pairs, is_clear=is_clear)
                if pairs
                else None
            )
        for kind in ("time", "fraction") if self._rows > 1 else ("time",):
            odd = [x for x in self._guess if x.kind == kind]
            if len(odd) == 1 and (kind == "time" or not any(map(str.isdecimal, odd[0].cells))):
                cause = f"{odd[0]} holds {kind}s, which are unlikely keys"
                return self._overrule(
                    cause,
                    self._rivals,
                    is_clear=_are_clear(self._rivals),
                )
        if _are_twins(source, target) or self._rows < 2:
            return None
        return self._of_disjoint_ends() if _overlap(source, target) < 0.05 else self._of_overlapping_ends()

    def _of_disjoint_ends(self) -> Ends | None:
        source, target = self._guess
        tail = self._columns.get(target.index + 1)
        if tail and target.kind == "text" and not target.values & tail.values:
            if self._is_relation(target, tail) and self._context.is_file:
                self._context.note(
                    f"{target} seems to name the relation of {source} to {tail}, and became the layer; "
                    f"if it is an end, give {_advice((source, target))}"
                )
                return Ends(source.index, tail.index, target.index)
            if source.kind == tail.kind == "text" and source.values & tail.values:
                cause = f"{source} shares values with {tail}, and none with {target}"
                return self._overrule(cause, [(source, tail)], is_clear=_are_named_alike(source, tail))
        pairs = [pair for pair in self._rivals if _share_values(*pair) and self._outweighs_guess(pair)]
        if not pairs:
            return None
        (a, b), is_unnamed = pairs[0], source.name is None
        is_clear = _are_named_alike(a, b) or (a.kind == "text" and (source.is_row_id or is_unnamed))
        cause = f"{a} and {b} share values, while {source} and {target} do not"
        return self._overrule(cause, pairs, is_clear=is_clear)

    def _outweighs_guess(self, pair: Pair) -> bool:
        """A bipartite graph's edges may well have two properties that share values."""
        source, target = self._guess
        is_text = pair[0].kind == "text"
        if source in pair:
            return is_text or _are_twins(*pair) or (target.has_few_values and len(source.values) > 10)
        if target in pair:
            return source.never_repeats or _are_twins(*pair) or _jaccard(*pair) >= 0.5
        if is_text and max(len(x.values) for x in self._guess) <= 3 < min(len(x.values) for x in pair):
            return True
        if (
            is_text
            and self._rows > 10
            and len(set(zip(source.cells, target.cells, strict=True))) * 4 < self._rows
        ):
            return (
                len(set(zip(pair[0].cells, pair[1].cells, strict=True))) * 2 > self._rows
            )  # Few edges, many rows.
        is_id = source.kind == "text" or is_id_name(source.name or "") or _are_named_alike(*pair)
        return source.is_row_id and is_id and (is_text or _are_named_alike(*pair))

    def _is_relation(self, middle: _SampledColumn, tail: _SampledColumn) -> bool:
        """Whether rows are triples: the middle column has few values, which read as verbs."""
        head = self._source
        if self._has_layers or tail.kind not in ("text", head.kind) or not tail.values:
            return False
        are_verbs = middle.holds_verbs
        repeats = len(middle.values) < len(tail.values) and 2 * len(middle.values) <= self._rows
        if head.values & tail.values and (head.kind == "text" or are_verbs or _share_values(head, tail)):
            return (are_verbs and len(middle.values) <= len(head.values | tail.values)) or (
                repeats and not middle.name
            )
        if middle.name or len(self._columns) > 3 or len(middle.values) > len(tail.values):
            return False
        is_lower = [all(value[0].islower() for value in x.values) for x in (head, middle, tail)]
        return (are_verbs and (repeats or head.kind == "text")) or (
            repeats and is_lower == [False, True, False]
        )

    def _of_overlapping_ends(self) -> Ends | None:
        """Integers overlap by chance: the number of a row or of a relation is that of some node too."""
        source, target = self._guess
        for a, b in self._rivals if source.kind == target.kind == "integer" else ():
            outnumbers_nodes = self._rows >= 1.5 * len(a.values | b.values)
            if (
                a is target
                and source.never_repeats
                and (_are_twins(a, b) or (source.counts_rows and outnumbers_nodes))
            ):
                return self._overrule(
                    f"{source} never repeats, as a row's id", [(a, b)], is_clear=_are_named_alike(a, b)
                )
            if a is source and target.has_few_values and len(a.values & b.values) > 10:
                return self._overrule(
                    f"{target} has only {len(target.values)} values", [(a, b)], is_clear=False
                )
        return None

    def note_doubts(self) -> None:
        source, target = self._guess
        if _are_twins(source, target):
            return
        are_disjoint = _overlap(source, target) < 0.05
        fewer, more = sorted(len(x.values) for x in self._guess)
        is_lopsided = 4 * fewer < more
        like_target = [x for x in self._others if x.may_be_end and x.kind == target.kind]
        if self._rivals and (are_disjoint or source.never_repeats or is_lopsided):
            a, b = self._rivals[0]
            self._doubt(
                f"{source} and {target} were taken for the ends, though {a} and {b} look alike", (a, b)
            )
        elif are_disjoint and like_target and target.holds_verbs and not target.never_repeats:
            self._doubt(f"{target} may name a relation", (source, like_target[0]))
        elif source.counts_rows and like_target and self._rows >= 5:
            self._doubt(f"{source} seems to number the rows", (target, like_target[0]))
        elif (
            target.has_few_values
            and len(source.values) > 3
            and (ends := [x for x in self._others if x.may_be_end])
        ):
            self._doubt(f"the targets in {target} have at most three values", (source, ends[0]))
        elif source.name and source.never_repeats and are_disjoint and self._others:
            self._context.note(
                f"no value of {source} repeats or is a target; if the rows are nodes, load them as nodes"
            )
        if len(odd := [x for x in self._guess if x.kind in ("time", "fraction")]) == 1:
            self._context.note(
                f"the {odd[0].kind}s in {odd[0]} became keys; if the rows are nodes, load them as nodes"
            )
        if self._name_different_things() and not any(self._context.end_labels):
            self._context.note(
                f"a number names one node in both {source} and {target}; if they are different things, give "
                "source_label and target_label to keep them apart"
            )

    def _name_different_things(self) -> bool:
        """As `userId` and `movieId` do. Edges that go both ways speak against it."""
        source, target = self._guess
        if not (source.name and target.name and source.kind == target.kind == "integer"):
            return False
        stems = [
            "".join(word for word in words_of(x.name or "") if not is_id_name(word)) for x in self._guess
        ]
        if min(map(len, stems)) < 3 or stems[0][:4] == stems[1][:4]:
            return False
        edges = set(zip(source.cells, target.cells, strict=True))
        is_mutual = len(edges) >= 10 and 2 * sum((b, a) in edges for a, b in edges if a != b) > len(edges)
        return not is_mutual and (bool(source.values & target.values) or self._rows == EVIDENCE_ROWS)
