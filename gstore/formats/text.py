"""Text in chunks of whole lines, in UTF-8, each line ending in a line feed."""

import codecs
import contextvars
import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gstore.formats.batches import GraphInput
from gstore.formats.context import LINE_LIMIT, Context
from gstore.formats.encodings import Decoder
from gstore.formats.source import Source, open_source
from gstore.runtime import progress
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import map_tasks

CHUNK_BYTES = 1 << 20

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


def read_blocks(source: Source, context: Context) -> Iterator[tuple[bytes, int]]:
    """The text in blocks of whole characters, which may end anywhere in a line, and their line feeds."""
    decoder = Decoder(source, context)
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
    return codes[~returns].tobytes()  # The same, but faster, and other threads can run meanwhile.
