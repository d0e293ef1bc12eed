"""What GraphML and GEXF share: XML that is read as a stream, within the limits.

Nothing outside the file is ever opened, and entities cannot grow by referring to one another.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from gstore.errors import InputError
from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, Fault, quoted
from gstore.formats.limits import FIELD_LIMIT, FIELD_TOO_LONG
from gstore.formats.source import Source
from gstore.formats.tables.elements import ElementBuffer
from gstore.formats.text import count_lines, read_blocks

ENTITY_LIMIT = 1024
_DEPTH_LIMIT = 256
_MOST_NAMED = 100

TRUTHS = {"true": True, "false": False, "1": True, "0": False}
PARSERS: dict[str, Callable[[str], Any]] = {
    "boolean": lambda text: TRUTHS[text.lower()],
    **dict.fromkeys(["int", "integer", "long", "short", "byte"], int),
    **dict.fromkeys(["float", "double", "bigdecimal"], float),
}


@dataclass
class DeclaredAttribute:
    name: str
    domain: str
    type: str
    default: Any = None


@dataclass
class OpenElement:
    """A node or an edge whose end tag has not come yet."""

    tag: str
    line: int
    attributes: dict[str, str]
    data: dict[str, Any] = field(default_factory=dict)
    fault: Fault | None = None


class MarkupReader:
    """Calls `start` and `end` for each element.

    `tags` are the open ones, and `text` collects if it is a list.
    """

    format: str

    def __init__(self, context: Context, elements: ElementBuffer) -> None:
        self.context = context
        self.elements = elements
        self.tags: list[str] = []
        self.open: list[OpenElement] = []
        self.text: list[str] | None = None
        self._text_size = 0
        self._left_out: dict[str, None] = {}
        self._blank_lines = 0
        self._memory = context.counter("holding the declarations of")
        self._parser = expat.ParserCreate("utf-8")
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.EntityDeclHandler = self._entity
        self._parser.SkippedEntityHandler = self._unknown_entity

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        raise NotImplementedError

    def end(self, tag: str) -> None:
        raise NotImplementedError

    def declared(self, name: str, domain: str, type: str) -> DeclaredAttribute:
        self._memory.add(400 + len(name))
        return DeclaredAttribute(name, domain, type)

    def leave_out(self, what: str) -> None:
        if len(self._left_out) < _MOST_NAMED:
            self._left_out[what] = None

    def collect_text(self) -> None:
        self.text, self._text_size = [], 0

    def collected_text(self) -> str:
        text, self.text = "".join(self.text or ()), None
        return text

    def batches(self, source: Source) -> Iterator[GraphBatch]:
        fed = 0
        try:
            for block, _ in read_blocks(source, self.context):
                if not fed:  # XML allows nothing before its declaration, but people paste it so.
                    self._blank_lines += count_lines(block[: len(block) - len(block.lstrip())])
                    block = block.lstrip()
                fed += len(block)
                self._parser.Parse(block)
                if fed - self._parser.CurrentByteIndex > 2 * FIELD_LIMIT:
                    raise self.error(FIELD_TOO_LONG)
                yield from self.elements.flush_if_full()
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            cause = f"the XML is malformed or cut short: {expat.ErrorString(error.code)}"
            raise self.context.error(
                cause if fed else "the file is empty", error.lineno + self._blank_lines
            ) from None
        yield from self.elements.flush()
        self.context.note_left_out("these parts of the file", self._left_out)

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def error(self, cause: str) -> InputError:
        return self.context.error(cause, self.line)

    def _entity(self, name: str, is_parameter: bool, value: str | None, *_: Any) -> None:
        if value is None or is_parameter or "&" in value or len(value) > ENTITY_LIMIT:
            limit = f"plain text within the limit of {ENTITY_LIMIT} characters, without entities or files"
            raise self.error(f"the XML entity {quoted(name)} must be {limit}")

    def _unknown_entity(self, name: str, _: bool) -> None:
        raise self.error(f"the XML entity {quoted(name)} is not defined in this file")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self.tags and tag != self.format.lower():
            advice = f"; give format={tag!r}" * (tag in ("graphml", "gexf"))
            raise self.error(f"this is XML, but not {self.format}: it begins with {quoted(tag)}{advice}")
        if len(self.tags) >= _DEPTH_LIMIT:
            raise self.error(f"elements are nested deeper than the limit of {_DEPTH_LIMIT}")
        if max(map(len, attributes.values()), default=0) > FIELD_LIMIT:
            raise self.error(FIELD_TOO_LONG)
        self.tags.append(tag)
        self.start(tag, attributes)

    def _end(self, _: str) -> None:
        self.end(self.tags.pop())

    def _characters(self, text: str) -> None:
        if self.text is not None:
            self.text.append(text)
            self._text_size += len(text)
            if self._text_size > FIELD_LIMIT:
                raise self.error(FIELD_TOO_LONG)
