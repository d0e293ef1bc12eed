"""From text to tokens, with the look-ahead that keeps the grammar LALR(1).

A token's kind is its own text for keywords and symbols, and a name in angle brackets otherwise. A token can
have a second kind, which the parser tries where the first cannot stand: that is how keywords serve as names.
"""

import math
import re
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

from gstore.errors import LimitError
from gstore.query.limits import MOST_NESTING
from gstore.query.problem import Problem

NAME = "<NAME>"
END = "<$END>"
SKIP = "<SKIP>"  # The second kind of an empty token: where it cannot stand, it is dropped.

_LEXEME = re.compile(
    r"""(?P<space>\s+|//[^\r\n]*|/\*.*?\*/)
    |(?P<word>[^\W\d]\w*)
    |(?P<number>(?:[0-9]+\.[0-9]+|\.[0-9]+|[0-9]+)(?:[eE][+-]?[0-9]+)?\w*)
    |(?P<string>'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+")
    |(?P<quoted>(?:`[^`]*`)+)
    |(?P<parameter>\$(?:\w+|(?:`[^`]*`)+))
    |(?P<unclosed>(?:['"`]|/\*).*)
    |(?P<symbol><>|!=|<=|>=|=~|\+=|\.\.|[-+*/%^=<>()\[\]{},.:;|&!])
    |(?P<stray>.)""",
    re.VERBOSE | re.DOTALL,
)
_INTEGER = re.compile(r"0|[1-9][0-9]*|0x[0-9a-fA-F]+|0o[0-7]+")
_FLOAT = re.compile(r"[0-9]*\.[0-9]+(?:[eE][+-]?[0-9]+)?|[0-9]+[eE][+-]?[0-9]+")
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|.)", re.DOTALL)
_ESCAPED = {"b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "\\": "\\", "'": "'", '"': '"', "`": "`"}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}

# Words that may stand where a name may too. They are names first, unless this symbol follows.
_KEYWORD_BEFORE = {
    **dict.fromkeys(["EXISTS", "COUNT", "COLLECT"], "{"),
    **dict.fromkeys(["ALL", "ANY", "NONE", "SINGLE", "REDUCE", "SHORTESTPATH", "ALLSHORTESTPATHS"], "("),
}
# And these are keywords first, unless they name a path.
_NAME_BEFORE_EQUALS = {"INDEX", "INDUCED", "DIFFERENT", "REPEATABLE"}


class Token(NamedTuple):
    kind: str
    second_kind: str | None
    value: Any
    start: int
    end: int

    @property
    def is_name(self) -> bool:
        return NAME in (self.kind, self.second_kind)


def lexemes(text: str) -> Iterator[re.Match[str]]:
    """Every piece of any text, with its class as `lastgroup`. This never fails."""
    return _LEXEME.finditer(text)


def tokenize(text: str, keywords: Container[str]) -> list[Token]:
    tokens = [_token(match, keywords) for match in lexemes(text) if match.lastgroup != "space"]
    tokens.append(Token(END, None, None, len(text), len(text)))
    return _LookAhead(tokens).resolve()


def value_of(match: re.Match[str]) -> int | float | str:
    """What a number or a string stands for."""
    if match.lastgroup == "number":
        return _number(match.group(), match.start())
    return _unescape(match.group()[1:-1], match.start() + 1)


def _token(match: re.Match[str], keywords: Container[str]) -> Token:
    group, text, (start, end) = match.lastgroup, match.group(), match.span()
    if group == "symbol":
        return Token(text, None, text, start, end)
    if group == "word":
        if text.isascii() and (keyword := text.upper()) in keywords:
            return Token(keyword, NAME, text, start, end)
        return Token(NAME, None, text, start, end)
    if group == "number":
        number = value_of(match)
        return Token("<INTEGER>" if isinstance(number, int) else "<FLOAT>", None, number, start, end)
    if group == "string":
        return Token("<STRING>", None, value_of(match), start, end)
    if group == "quoted":
        return Token(NAME, None, _unquote(text, start), start, end)
    if group == "parameter":
        return Token("<PARAMETER>", None, _unquote(text[1:], start), start, end)
    if group == "unclosed":
        what = {"`": "name", "/": "comment"}.get(text[0], "string")
        raise Problem(f"this {what} is never closed", start)
    hint = "" if text.isascii() else "; quotes and dashes must be plain ASCII ones"
    raise Problem(f"unexpected character {text!r}{hint}", start)


def _number(text: str, at: int) -> int | float:
    if _INTEGER.fullmatch(text):
        if len(text) > 100:
            raise Problem("this integer is too large for 64 bits", at)
        return int(text, 0)
    if not _FLOAT.fullmatch(text):
        raise Problem(f"{text[:40]!r} is no number; numbers look like 12, 0.5, 1e9, 0xff or 0o17", at)
    if math.isinf(number := float(text)):
        raise Problem("this float is too large for 64 bits", at)
    return number


def _unquote(text: str, at: int) -> str:
    return _whole_characters(text[1:-1].replace("``", "`"), at) if text[0] == "`" else text


def _unescape(body: str, at: int) -> str:
    def character(match: re.Match[str]) -> str:
        code = match.group(1)
        if len(code) > 1 and int(code[1:], 16) <= 0x10FFFF:
            return chr(int(code[1:], 16))
        if code.lower() not in _ESCAPED:
            raise Problem(f"invalid escape {match.group()!r}; write a backslash as two", at + match.start())
        return _ESCAPED[code.lower()]

    return _whole_characters(_ESCAPE.sub(character, body) if "\\" in body else body, at)


def _whole_characters(text: str, at: int) -> str:
    """Joins each pair of surrogates into its character."""
    try:
        return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeDecodeError:
        raise Problem("this text holds half of a surrogate pair, which is no character", at) from None


class _LookAhead:
    def __init__(self, tokens: list[Token]) -> None:
        self._tokens = tokens
        self._kinds = [token.kind for token in tokens] + [END] * 4
        self._after: dict[int, int] = {}  # For each opening bracket, the place after its closing one.
        self._with_comma: set[int] = set()
        opened: list[int] = []
        for place, kind in enumerate(self._kinds):
            if kind in _CLOSERS:
                opened.append(place)
                if len(opened) > MOST_NESTING:
                    raise LimitError(f"a statement may nest at most {MOST_NESTING} deep")
            elif opened and kind == ",":
                self._with_comma.add(opened[-1])
            elif opened and kind == _CLOSERS[self._kinds[opened[-1]]]:
                self._after[opened.pop()] = place + 1

    def resolve(self) -> list[Token]:
        """The tokens, with doubtful words decided and the empty tokens put in."""
        resolved = []
        for place, token in enumerate(self._tokens):
            kind = token.kind
            if token.second_kind and self._is_name_first(kind, self._kinds[place + 1]):
                token = token._replace(kind=NAME, second_kind=kind)
            elif kind == "(" and self._starts_pattern(place):
                resolved.append(Token("<_PATTERN_AHEAD>", SKIP, None, token.start, token.start))
            resolved.append(token)
            if kind == "[" and (ahead := self._list_kind(place)):
                resolved.append(Token(ahead, SKIP, None, token.end, token.end))
        return resolved

    @staticmethod
    def _is_name_first(word: str, following: str) -> bool:
        if word in _KEYWORD_BEFORE:
            return following != _KEYWORD_BEFORE[word]
        return following == "=" and word in _NAME_BEFORE_EQUALS

    def _is_variable(self, place: int) -> bool:
        return self._tokens[place].is_name and self._kinds[place] not in ("NULL", "TRUE", "FALSE")

    def _list_kind(self, bracket: int) -> str | None:
        first = bracket + 1
        if self._is_variable(first) and self._kinds[first + 1] == "IN" and bracket not in self._with_comma:
            return "<_ITERATION_AHEAD>"
        if self._is_variable(first) and self._kinds[first + 1] == "=":
            first += 2
        return "<_PATTERN_LIST_AHEAD>" if self._starts_pattern(first) else None

    def _starts_pattern(self, place: int) -> bool:
        """Whether a node, an edge and a node follow, and not for example `(a) - -1`."""
        if not self._is_node(place):
            return False
        kinds, place = self._kinds, self._after[place]
        place += kinds[place] == "<"
        if kinds[place] != "-":
            return False
        place = self._after.get(place + 1, place + 1) if kinds[place + 1] == "[" else place + 1
        return kinds[place] == "-" and self._is_node(place + 1 + (kinds[place + 1] == ">"))

    def _is_node(self, place: int) -> bool:
        if self._kinds[place] != "(" or place not in self._after:
            return False
        return self._kinds[place + 1 + self._is_variable(place + 1)] in (")", ":", "{", "WHERE")
