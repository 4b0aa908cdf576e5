"""Text files as people really save them."""

import codecs
import re
from pathlib import Path

from controller.site.problems import InputError, Problem

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DOS_END_OF_FILE = "\x1a"
_STRAY = re.compile("[\udc80-\udcff]")  # as `surrogateescape` keeps a byte that is not UTF-8


def read_bytes(path: Path, max_bytes: int) -> bytes:
    content = bytearray()
    try:
        with path.open("rb") as file:
            while len(content) <= max_bytes and (chunk := file.read(2**20)):
                content += chunk
    except OSError as error:
        raise InputError(Problem(f"cannot be read ({error.strerror})", "check the path", str(path))) from None
    if len(content) > max_bytes:
        message = f"is larger than the limit of {max_bytes / 2**20:g} MiB"
        raise InputError(Problem(message, "check that it is the right file, or split it", str(path)))
    return bytes(content)


def read_text(path: Path, max_bytes: int) -> str:
    return decode_text(read_bytes(path, max_bytes), str(path))


def decode_text(content: bytes, file: str) -> str:
    """The text with plain newlines and no byte-order mark. What is not Unicode is taken for Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None) or _unmarked_utf16(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            message = f"starts as {encoding.upper()} text but does not go on as such"
            raise InputError(Problem(message, "save it again as UTF-8", file)) from None
        text = _legacy(content)
    text = text.lstrip("\ufeff").rstrip("\0" + _DOS_END_OF_FILE)
    if "\0" in text:
        raise InputError(Problem("is not a text file", "check that it is the right file, saved as UTF-8 text", file))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_code_page(content: bytes) -> bool:
    """Whether `decode_text` has to assume a code page, which nothing in a file can confirm."""
    if content.startswith(tuple(mark for mark, _ in _MARKS)) or _unmarked_utf16(content):
        return False
    return len(content.decode(errors="ignore").encode()) < len(content)


def _legacy(content: bytes) -> str:
    """Windows-1252, unless it is UTF-8 into which another editor has put a few such bytes."""
    text = content.decode(errors="surrogateescape")
    strays = len(_STRAY.findall(text))
    if len(text) - len(text.encode("ascii", "ignore")) < 2 * strays:
        return content.decode("cp1252", errors="replace")
    return _STRAY.sub(lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text)


def _unmarked_utf16(content: bytes) -> str | None:
    """Mostly-ASCII UTF-16 has a zero in every other byte."""
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) <= len(head) / 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
