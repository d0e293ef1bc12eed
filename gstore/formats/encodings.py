"""The one place where bytes become text.

A byte-order mark or a declaration settles the encoding, and UTF-16 shows by its zeros. Other text that is
not UTF-8 is taken for Windows-1252 only where its words then read as a Western European language.
"""

import codecs
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

from gstore.errors import InputError
from gstore.formats.context import Context, quoted
from gstore.formats.source import Source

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


def opening_text(source: Source, context: Context) -> str:
    """The start of the input, loosely decoded, to tell its format by."""
    start = source.peek(8192)
    return start.decode(_known_encoding(source, context) or "utf-8", "replace").lstrip("\ufeff")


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
            if may_hold and not _is_utf8_beyond_ascii(source.peek(1 << 20)):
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


class Decoder:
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
