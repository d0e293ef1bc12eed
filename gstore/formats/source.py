"""The bytes of a file, of standard input or of a file object, with any compression taken off.

Compression is told by the first bytes, never by the name. Every failure to read becomes an InputError.
"""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import stat
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import Any

from gstore.errors import InputError, suggestion
from gstore.formats.limits import check_expansion
from gstore.runtime import progress
from gstore.runtime.budget import Budget

COMPRESSIONS = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}

_MAGIC = {b"\x1f\x8b": ".gz", b"\xfd7zXZ\0": ".xz"} | {b"BZh%d1AY" % level: ".bz2" for level in range(1, 10)}
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_SPREADSHEET = "this is a spreadsheet or document of a kind that is not read; save it as xlsx or CSV"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": _SPREADSHEET,
    b"\x28\xb5\x2f\xfd": "this is compressed with zstd; pipe it in through zstdcat",
    b"7z\xbc\xaf": "this is a 7z archive; unpack it first",
    b"Rar!\x1a": "this is a RAR archive; unpack it first",
}


class Source:
    """A stream of bytes that can be looked into before it is read."""

    def __init__(self, stream: Any, name: str | None, budget: Budget, path: Path | None = None) -> None:
        self.name = name
        self.path = path
        self.inner_name = plain_name(name or "")
        self.is_decoded = False  # Whether the stream gave text, which is then handed on as UTF-8.
        self._stream = stream
        self._budget = budget
        self._ahead = b""
        self._bytes_read = 0
        self._packed_bytes: Callable[[], int] | None = None  # How much of a compressed input has been read.
        self._file = stream if path is not None and stat.S_ISREG(os.fstat(stream.fileno()).st_mode) else None

    def peek(self, size: int) -> bytes:
        while len(self._ahead) < size and (more := self._read(size - len(self._ahead))):
            self._ahead += more
        return self._ahead[:size]

    def read(self, size: int) -> bytes:
        """`size` bytes, or fewer at the end."""
        data = self.peek(size)
        self._ahead = self._ahead[size:]
        return data

    def seekable(self) -> Any:
        """The whole content as a file that can be read in any order."""
        if self._file is not None and self._stream is self._file:
            self._file.seek(0)
            return self._stream
        content = io.BytesIO()
        while block := self.read(1 << 20):
            self._budget.require(2 * content.tell(), f"holding {self.name or 'the input'} unpacked in memory")
            content.write(block)
        content.seek(0)
        return content

    def report_progress(self) -> None:
        if self._file is not None:
            progress.report("reading", self._file.tell(), os.fstat(self._file.fileno()).st_size)
        else:
            progress.report("reading", 0, None)

    def _read(self, size: int) -> bytes:
        try:
            data = self._stream.read(size)
        except UnicodeError as error:
            raise InputError(f"cannot be decoded ({error}); open it in binary mode", self.name) from None
        except DAMAGE as error:
            cause = getattr(error, "strerror", None) or f"the file is damaged or cut short ({error})"
            raise InputError(cause, self.name) from None
        if isinstance(data, str):
            self.is_decoded = True
            return data.encode("utf-8", "surrogatepass")
        self._bytes_read += len(data or b"")
        if self._packed_bytes is not None:
            check_expansion(self._packed_bytes(), self._bytes_read, self.name, self._budget)
        return data or b""

    def _unwrapped(self, stream: Any, inner_name: str, packed: int | None = None) -> "Source":
        inner = Source(stream, self.name, self._budget)
        inner._packed_bytes = self._packed_bytes or (lambda: packed or self._bytes_read)
        inner.path, inner.inner_name, inner._file = self.path, inner_name, self._file
        return inner


def is_source(data: object) -> bool:
    return isinstance(data, str | os.PathLike) or callable(getattr(type(data), "read", None))


def name_of(data: Any) -> str | None:
    if isinstance(data, str | os.PathLike):
        return "standard input" if data == "-" else os.fsdecode(data)
    name = getattr(data, "name", None)
    return name if isinstance(name, str) else None


def plain_name(name: str) -> str:
    """A file's name in lower case, without its folder and its suffix of compression."""
    path = PurePath(name.lower())
    return path.stem if path.suffix in (*COMPRESSIONS, ".zip") else path.name


@contextlib.contextmanager
def open_source(data: Any, budget: Budget) -> Iterator[Source]:
    """Opens a path, "-" or a file object. Only what was opened here is closed."""
    name = name_of(data)
    with contextlib.ExitStack() as stack:
        if not isinstance(data, str | os.PathLike):
            source = Source(data, name, budget)
        elif data == "-":
            source = Source(getattr(sys.stdin, "buffer", sys.stdin), name, budget)
        else:
            path = Path(os.path.expanduser(os.fsdecode(data)))
            source = Source(stack.enter_context(_open_path(path, name)), name, budget, path)
        if source.peek(4) in (b"PK\3\4", b"PK\5\6"):
            source = _only_member(source, stack)
        for magic, suffix in _MAGIC.items():
            if source.peek(len(magic)) == magic:
                opener: Any = COMPRESSIONS[suffix]
                source = source._unwrapped(stack.enter_context(opener(source)), plain_name(source.inner_name))
                break
        _refuse_foreign(source)
        yield source


def _open_path(path: Path, name: str | None) -> io.BufferedReader:
    try:
        return path.open("rb")
    except FileNotFoundError:
        hint = ""
        with contextlib.suppress(OSError):
            hint = suggestion(path.name, os.listdir(path.parent))
        if "://" in (name or ""):
            raise InputError("no such file; download it first", name) from None
        raise InputError("no such file" + (hint if "did you mean" in hint else ""), name) from None
    except IsADirectoryError:
        raise InputError("this is a folder; name the files in it", name) from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}", name) from None


def _only_member(source: Source, stack: contextlib.ExitStack) -> Source:
    try:
        archive = stack.enter_context(zipfile.ZipFile(content := source.seekable()))
        names = [name for name in archive.namelist() if not _is_clutter(name)]
        if "xl/workbook.xml" in names:
            content.seek(0)
            return source._unwrapped(content, source.inner_name, sys.maxsize)
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(_SPREADSHEET, source.name)
        if len(names) != 1:
            cause = f"the archive holds {len(names)} files; unpack it and name the one to load"
            raise InputError(cause, source.name)
        member = stack.enter_context(archive.open(names[0]))
        return source._unwrapped(member, plain_name(names[0]), archive.getinfo(names[0]).compress_size)
    except (*DAMAGE, RuntimeError, ValueError) as error:
        raise InputError(f"the archive cannot be read ({error})", source.name) from None


def _is_clutter(member: str) -> bool:
    return member.endswith(("/", ".DS_Store")) or member.startswith("__MACOSX/")


def _refuse_foreign(source: Source) -> None:
    start = source.peek(264)
    if start[257:263] in (b"ustar\0", b"ustar "):
        raise InputError("this is a tar archive; unpack it and name the file to load", source.name)
    for magic, cause in _REFUSED.items():
        if start.startswith(magic):
            raise InputError(cause, source.name)
