"""Text in chunks of whole lines, in UTF-8, each line ending in a line feed."""

import codecs
import contextvars
import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gstore.formats.batches import GraphInput
from gstore.formats.context import Context
from gstore.formats.encodings import Decoder
from gstore.formats.limits import LINE_LIMIT, batch_bytes, parsed_bytes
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
        """The lines with their numbers. A chunk that is all blank has none."""
        return enumerate([] if self.data.isspace() else self.data.decode().split("\n")[:-1], self.line)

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
    line, ready, pending, line_bytes = 1, None, b"", 0
    for block, line_count in read_blocks(source, context):
        end = block.rfind(b"\n") + 1
        if len(pending) + (block.find(b"\n") if end else len(block)) > LINE_LIMIT:
            raise context.error(f"the line is longer than the limit of {LINE_LIMIT >> 20} MiB", line)
        if not end:
            line_bytes = (line_bytes if len(pending) >= CHUNK_BYTES else 0) + parsed_bytes(
                block, by_words=True
            )
            context.budget.require(line_bytes, f"line {line} of {source.name or 'the input'}")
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
    blocks, memory = [], context.counter("parsing")
    for block, *_ in (read_chunks if by_lines else read_blocks)(source, context):
        blocks.append(block)
        memory.add(parsed_bytes(block))
    return b"".join(blocks).decode()


def read_whole(data: Any) -> str:
    """The text of a path or of "-", such as a script."""
    with open_source(data, budget := Budget()) as source:
        return read_text(source, Context(budget, account=GraphInput(source.name)))


def read_blocks(source: Source, context: Context) -> Iterator[tuple[bytes, int]]:
    """The text in blocks of whole characters, which may end anywhere in a line, and their line feeds."""
    decoder = Decoder(source, context)
    after_return, first, blanks = False, True, 0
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
            if (blanks := blanks + len(block) if block.isspace() else 0) > LINE_LIMIT:
                raise context.error(f"blank lines pass the limit of {LINE_LIMIT >> 20} MiB", decoder.line)
            decoder.line += (line_count := count_lines(block))
            yield block, line_count
        if not raw:
            return


def map_chunks(
    work: Callable[[Chunk], Output], chunks: Iterable[Chunk], context: Context
) -> Iterator[Output]:
    """`work` on each chunk, in order. While one wave is worked on, the calling thread reads the next."""
    chunks = iter(chunks)
    # Two waves are held at a time, and a chunk grows several times as it is parsed.
    wave_bytes = min(8 * min(context.budget.threads, 8) * CHUNK_BYTES, batch_bytes(context.budget) // 2)

    def read_wave() -> list[Chunk]:
        wave, size = [], 0
        while size < wave_bytes and (chunk := next(chunks, None)) is not None:
            wave.append(chunk)
            size += len(chunk.data)
        return wave

    wave = read_wave()
    if sum(len(chunk.data) for chunk in wave) < min(wave_bytes, CHUNK_BYTES):
        yield from map(work, wave)  # A small file needs no other thread.
        return
    while wave:
        tasks: list[Callable[[], Any]] = [functools.partial(work, chunk) for chunk in wave]
        # Progress is told in bytes of the file, so only the reading may report, and not the wave.
        tasks.insert(0, functools.partial(contextvars.copy_context().run, read_wave))
        with progress.listening(lambda *_: None):
            wave, *outputs = map_tasks(operator.call, tasks, context.budget, "reading")
        yield from outputs


def _with_line_feeds(block: bytes) -> bytes:
    if b"\r" not in block:
        return block
    codes = np.frombuffer(block, np.uint8)
    returns = codes == ord("\r")
    if returns[-1] or np.any(returns[:-1] & (codes[1:] != ord("\n"))):
        return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return codes[~returns].tobytes()  # The same, but faster, and other threads can run meanwhile.
