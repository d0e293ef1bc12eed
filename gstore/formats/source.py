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
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any

from gstore.errors import InputError, suggestion
from gstore.runtime import progress

COMPRESSIONS = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}

_MAGIC = {b"\x1f\x8b": ".gz", b"\xfd7zXZ\0": ".xz"} | {b"BZh%d1AY" % level: ".bz2" for level in range(1, 10)}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_SPREADSHEET = "this is a spreadsheet; save it as CSV"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": _SPREADSHEET,
    b"\x28\xb5\x2f\xfd": "this is compressed with zstd; pipe it in through zstdcat",
    b"7z\xbc\xaf": "this is a 7z archive; unpack it first",
    b"Rar!\x1a": "this is a RAR archive; unpack it first",
}


class Source:
    """A stream of bytes that can be looked into before it is read."""

    def __init__(self, stream: Any, name: str | None, path: Path | None = None) -> None:
        self.name = name
        self.path = path
        self.inner_name = plain_name(name or "")
        self.is_decoded = False  # Whether the stream gave text, which is then handed on as UTF-8.
        self._stream = stream
        self._ahead = b""
        self._file = stream if path is not None and stat.S_ISREG(os.fstat(stream.fileno()).st_mode) else None

    def peek(self, size: int) -> bytes:
        while len(self._ahead) < size and (more := self._read(size - len(self._ahead))):
            self._ahead += more
        return self._ahead[:size]

    def read(self, size: int = -1) -> bytes:
        """`size` bytes, or fewer at the end."""
        if size < 0:
            return b"".join(iter(lambda: self.read(1 << 24), b""))
        data = self.peek(size)
        self._ahead = self._ahead[size:]
        return data

    def seekable(self) -> Any:
        """The whole content as a file that can be read in any order."""
        if self._file is not None and self._stream is self._file:
            self._file.seek(0)
            return self._stream
        return io.BytesIO(self.read())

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
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or f"the file is damaged or cut short ({error})"
            raise InputError(cause, self.name) from None
        if isinstance(data, str):
            self.is_decoded = True
            return data.encode("utf-8", "surrogatepass")
        return data or b""

    def _unwrapped(self, stream: Any, inner_name: str) -> "Source":
        inner = Source(stream, self.name)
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
def open_source(data: Any) -> Iterator[Source]:
    """Opens a path, "-" or a file object. Only what was opened here is closed."""
    name = name_of(data)
    with contextlib.ExitStack() as stack:
        if not isinstance(data, str | os.PathLike):
            source = Source(data, name)
        elif data == "-":
            source = Source(getattr(sys.stdin, "buffer", sys.stdin), name)
        else:
            path = Path(os.path.expanduser(os.fsdecode(data)))
            source = Source(stack.enter_context(_open_path(path, name)), name, path)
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
        archive = stack.enter_context(zipfile.ZipFile(source.seekable()))
        names = [name for name in archive.namelist() if not _is_clutter(name)]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(_SPREADSHEET, source.name)
        if len(names) != 1:
            cause = f"the archive holds {len(names)} files; unpack it and name the one to load"
            raise InputError(cause, source.name)
        return source._unwrapped(stack.enter_context(archive.open(names[0])), plain_name(names[0]))
    except (*_DAMAGE, RuntimeError, ValueError) as error:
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
