"""Where an export goes. A file appears under its name whole or not at all, compressed as its name says."""

import contextlib
import errno
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from gstore.errors import InputError, LimitError
from gstore.formats.source import COMPRESSIONS
from gstore.formats.spelling import printable

# The paths may lead to a file that the shell opened, which must be written to and not replaced.
STANDARD_OUTPUT = ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")

_DATABASE_MAGIC = (0xBEEFC0DE).to_bytes(4, sys.byteorder)


@contextlib.contextmanager
def open_target(name: str) -> Iterator[BinaryIO]:
    """A path, or "-" for standard output."""
    try:
        with contextlib.ExitStack() as stack:
            file: Any = stack.enter_context(
                _standard_output() if name in STANDARD_OUTPUT else _replacing(name)
            )
            if compressor := COMPRESSIONS.get(Path(name).suffix.lower()):
                file = stack.enter_context(compressor(file, "wb"))  # type: ignore[operator]
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise LimitError(f"{name} could not be written: {error.strerror}") from None
        raise InputError(f"cannot be written: {error.strerror or error}", name) from None


def _standard_output() -> contextlib.AbstractContextManager[BinaryIO]:
    return (
        _spelled_out(sys.stdout.write) if sys.stdout.isatty() else contextlib.nullcontext(sys.stdout.buffer)
    )


@contextlib.contextmanager
def _spelled_out(write: Callable[[str], object]) -> Iterator[BinaryIO]:
    """A terminal would obey the control characters in data, so there they are spelled out."""
    with tempfile.TemporaryFile() as file:
        yield file
        file.seek(0)
        for line in file:
            cells = line.decode(errors="backslashreplace").removesuffix("\n").split("\t")
            write("\t".join(map(printable, cells)) + "\n")


@contextlib.contextmanager
def _replacing(name: str) -> Iterator[BinaryIO]:
    path = Path(os.path.expanduser(name))
    if path.exists() and not path.is_file():  # A pipe or a device.
        with path.open("wb") as device, contextlib.ExitStack() as stack:
            spelled = _spelled_out(lambda text: device.write(text.encode()))
            yield stack.enter_context(spelled) if device.isatty() else device
        return
    path = path.resolve()
    if path.exists():
        _refuse_database(path, name)
    draft = path.with_name(f".{path.name[:100]}-{os.urandom(4).hex()}")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _refuse_database(path: Path, name: str) -> None:
    # The lock file is not opened, since closing it would release this process's locks on it.
    is_lock = path.name.endswith("-lock") and Path(str(path).removesuffix("-lock")).exists()
    if not is_lock:
        with path.open("r+b") as file:
            if _DATABASE_MAGIC not in file.read(28):
                return
    raise InputError("this is a database's file, which an export never overwrites", name)
