"""The one place where bytes become text: chunks of whole lines, in UTF-8, each line ending in a line feed.

A byte-order mark or a declaration settles the encoding, and UTF-16 shows by its zeros. Other text that is
not UTF-8 is taken for Windows-1252 only where its words then read as a Western European language.
"""

import codecs
import contextvars
import functools
import io
import itertools
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gstore.errors import InputError
from gstore.formats.batches import GraphInput
from gstore.formats.context import LINE_LIMIT, Context, quoted
from gstore.formats.source import Source, open_source
from gstore.runtime import progress
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import map_tasks

CHUNK_BYTES = 1 << 20

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)["']""")
_CONTROLS = re.compile(rb"[\0-\x08\x0e-\x19]")
_ALPHABETS = ["àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúüñàèòìùïç", "áâãàçéêíóôõú", "åäöæøé", "áðéíóúýþæö"]
_SYMBOLS = "\u2018\u2019“”„\u2013—…€£°©®™§«»·\xa0\xb4\xd7±²³µ½¼¾ºª¿¡•"
_WITHIN_WORDS = "\u2018\u2019“”\u2013—…·\xa0\xb4®™°"
_FOREIGN_RUN = re.compile(r"[A-Za-z]{0,30}+[^\0-\x7f][A-Za-z\x80-\U0010ffff]*")
_COMBINING = re.compile(rb"\xcc[\x80-\xbf]")
_NO_BREAK = re.compile(rb"\xc2\xa0[A-Za-z]")

Output = TypeVar("Output")


class Chunk(NamedTuple):
    data: bytes
    line: int  # The number of its first line.
    line_count: int | None = None  # Where it is known already.

    def lines(self) -> Iterator[tuple[int, str]]:
        return enumerate(self.data.decode().split("\n")[:-1], self.line)

    def from_line(self, line: int) -> "Chunk":
        """The rest of this chunk, from one of its lines on."""
        start = 0
        for _ in range(line - self.line):
            start = self.data.index(b"\n", start) + 1
        return Chunk(self.data[start:], line)


def count_lines(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def opening_text(source: Source, context: Context) -> str:
    """The start of the input, loosely decoded, to tell its format by."""
    start = source.peek(8192)
    return start.decode(_known_encoding(source, context) or "utf-8", "replace").lstrip("\ufeff")


def read_chunks(source: Source, context: Context) -> Iterator[Chunk]:
    """Chunks of whole lines. A small input is one chunk."""
    line, ready, pending = 1, None, b""
    for block, line_count in read_blocks(source, context):
        end = block.rfind(b"\n") + 1
        if len(pending) + (block.find(b"\n") if end else len(block)) > LINE_LIMIT:
            raise context.error(f"the line is longer than the limit of {LINE_LIMIT >> 20} MiB", line)
        if not end:
            pending += block
            continue
        if ready is not None:
            yield ready
        ready, pending = Chunk(b"".join([pending, memoryview(block)[:end]]), line, line_count), block[end:]
        line += line_count
    if pending := pending.rstrip(b"\x1a"):  # DOS ended its files with this.
        ready = Chunk(ready.data + pending + b"\n", ready.line) if ready else Chunk(pending + b"\n", line)
    if ready is not None:
        yield ready


def read_text(source: Source, context: Context, *, by_lines: bool = False) -> str:
    """All of the text, for the formats that are parsed in one go. `by_lines` applies the limit on lines."""
    blocks, size = [], 0
    for block, *_ in (read_chunks if by_lines else read_blocks)(source, context):
        blocks.append(block)
        size += len(block)
        context.budget.require(8 * size, f"parsing {source.name or 'the input'}")
    return b"".join(blocks).decode()


def read_whole(data: Any) -> str:
    """The text of a path or of "-", such as a script."""
    with open_source(data) as source:
        return read_text(source, Context(Budget(), account=GraphInput(source.name)))


def arriving_lines(stream: Any, name: str) -> Iterator[str]:
    """The lines of a pipe in UTF-8, or as its byte-order mark says, each as soon as it has come."""
    start = stream.peek(4)[:4] if hasattr(stream, "peek") else b""
    encoding = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), "utf-8")
    text = io.TextIOWrapper(stream, encoding, errors="surrogateescape" if encoding == "utf-8" else "replace")
    try:
        for number, line in enumerate(text, 1):
            if re.search("[\udc80-\udcff]", line):
                raise InputError("the text is not valid UTF-8; save it in that encoding", name, number)
            yield line.removeprefix("\ufeff")
    finally:
        if not text.closed:
            text.detach()


def read_blocks(source: Source, context: Context) -> Iterator[tuple[bytes, int]]:
    """The text in blocks of whole characters, which may end anywhere in a line, and their line feeds."""
    decoder = _Decoder(source, context)
    after_return, first = False, True
    while True:
        context.budget.check()
        source.report_progress()
        raw = source.read(CHUNK_BYTES)
        block = decoder.utf8(raw)
        if first and block:
            block, first = block.removeprefix(codecs.BOM_UTF8), False
        if block:
            rest = block.removeprefix(b"\n") if after_return else block
            after_return = block.endswith(b"\r")
            block = _with_line_feeds(rest)
            decoder.line += (line_count := count_lines(block))
            yield block, line_count
        if not raw:
            return


def map_chunks(
    work: Callable[[Chunk], Output], chunks: Iterable[Chunk], context: Context
) -> Iterator[Output]:
    """`work` on each chunk, in order. While one wave is worked on, the calling thread reads the next."""
    chunks = iter(chunks)
    wave_size = 8 * min(context.budget.threads, 8)

    def read_wave() -> list[Chunk]:
        return list(itertools.islice(chunks, wave_size))

    wave = read_wave()
    while len(wave) > 1:
        tasks: list[Callable[[], Any]] = [functools.partial(work, chunk) for chunk in wave]
        # Progress is told in bytes of the file, so only the reading may report, and not the wave.
        tasks.insert(0, functools.partial(contextvars.copy_context().run, read_wave))
        with progress.listening(lambda *_: None):
            wave, *outputs = map_tasks(operator.call, tasks, context.budget, "reading")
        yield from outputs
    yield from map(work, wave)


def _with_line_feeds(block: bytes) -> bytes:
    if b"\r" not in block:
        return block
    codes = np.frombuffer(block, np.uint8)
    returns = codes == ord("\r")
    if returns[-1] or np.any(returns[:-1] & (codes[1:] != ord("\n"))):
        return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block.replace(b"\r", b"")  # The same, and several times as fast.


def _known_encoding(source: Source, context: Context) -> str | None:
    start = source.peek(512)
    if source.is_decoded:
        return "utf-8"
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if context.encoding is not None:
        return {"utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(context.encoding, context.encoding)
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) // 8, 8 * min(even, odd), 1):
        return "utf-16-be" if even > odd else "utf-16-le"
    if declared := _DECLARED.match(start):
        name = declared[1].decode()
        try:
            # A file that was saved again keeps its declaration, which then no longer holds.
            may_hold = "<".encode(name) == b"<" and codecs.lookup(name).name != "utf-8"
            if may_hold and not _is_utf8_beyond_ascii(source.peek(CHUNK_BYTES)):
                return codecs.lookup(name).name
        except (LookupError, ValueError):
            raise context.error(
                f"unknown encoding {quoted(name)}; give the right one as encoding", 1
            ) from None
    return None


def _is_utf8_beyond_ascii(data: bytes) -> bool:
    try:
        return not codecs.getincrementaldecoder("utf-8")().decode(data).isascii()
    except UnicodeError:
        return False


class _Decoder:
    """Recodes blocks to UTF-8. An unknown encoding stays open for as long as the text is ASCII."""

    def __init__(self, source: Source, context: Context) -> None:
        self.line = 1
        self._context = context
        known = _known_encoding(source, context)
        self._is_open = known is None
        self._is_guessed = False
        self._use(known or "utf-8")
        start = source.peek(1024)
        if known is None and len(_CONTROLS.findall(start)) > 4 + len(start) // 16:
            raise context.error("this is not a text file, nor any other format that gstore reads")

    def _use(self, encoding: str) -> None:
        self._encoding = encoding
        self._decoder = codecs.getincrementaldecoder(encoding)()
        if self._context.encoding is None:
            self._context.guess("encoding", encoding)

    def utf8(self, raw: bytes) -> bytes:
        """The next block. An empty one ends the input."""
        held = self._decoder.getstate()[0]
        if self._encoding == "utf-8" and not held and raw.isascii():
            return raw
        try:
            text = self._decoder.decode(raw, final=not raw)
            data = text.encode()
        except UnicodeError as error:
            if not self._is_open or not (held + raw).decode("utf-8", "ignore").isascii():
                raise self._refusal(error) from None
            self._is_open, self._is_guessed = False, True
            self._use("cp1252")
            return self.utf8(held + raw)
        self._is_open &= text.isascii()
        if self._is_guessed:
            self._check_guess(text)
        if _COMBINING.search(data):
            self._context.note("some accents are separate characters (Unicode NFD), and were kept so")
        if _NO_BREAK.search(data):
            self._context.note("some words have no-break spaces between them, which were kept")
        return data

    def _refusal(self, error: UnicodeError) -> Exception:
        line = self.line + (
            error.object.count(b"\n", 0, error.start) if isinstance(error, UnicodeDecodeError) else 0
        )
        encoding = "utf-8" if self._is_guessed else self._encoding
        cause = (
            f"the text is not valid {encoding.upper()}: it is damaged, mixes encodings, or is in another one"
        )
        return self._context.error(f"{cause}; {_ENCODING_HINT}", line)

    def _check_guess(self, text: str) -> None:
        for word in dict.fromkeys(_FOREIGN_RUN.findall(text)):
            if not _is_western(word):
                cause = f"the text is not UTF-8, and its code page cannot be told; {_ENCODING_HINT}"
                raise self._context.error(cause, self.line + text.count("\n", 0, text.index(word)))
            self._context.note(
                f"the text is not UTF-8 and was read as Windows-1252, giving {quoted(word)}; "
                "if that is wrong, name the right encoding",
                topic="encoding",
            )


_ENCODING_HINT = "give its encoding, such as cp1252, cp1250, cp1251, mac_roman, gbk or shift_jis"


def _is_western(word: str) -> bool:
    """Whether letters that were decoded as Windows-1252 could be a word of one of its languages."""
    if re.search(f"[{_SYMBOLS}]{{3}}", word):
        return False
    for part in re.split(f"[{_WITHIN_WORDS}]", word.strip(_SYMBOLS)):
        accented = [letter for letter in part.lower() if not letter.isascii()]
        fits_a_language = any(set(accented) <= set(alphabet) for alphabet in _ALPHABETS)
        is_misplaced_capital = any(
            a.islower() and b.isupper() and not b.isascii() for a, b in itertools.pairwise(part)
        )
        if not fits_a_language or is_misplaced_capital or 1 < len(accented) == len(part):
            return False
    return True
