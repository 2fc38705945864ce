"""A user's file as bytes, and as text in whichever encoding it was saved."""

import codecs
import re
import warnings
from pathlib import Path

from simulators.errors import InputError, InputWarning

MEGABYTE = 1_000_000
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


def read_bytes(path: Path, limit_mb: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file. Check the path.")
        if (size := path.stat().st_size) > limit_mb * MEGABYTE:
            raise InputError(f"{path} holds {size / MEGABYTE:,.0f} MB, and the limit is {limit_mb} MB. Cut it down.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Close it elsewhere, or check its rights.") from None


def decode(content: bytes, where: str, encoding: str | None = None, quiet: bool = False) -> str:
    """The text, with plain line ends. What is not Unicode is taken as Windows-1252, with a warning unless `quiet`."""
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if not isinstance(error, UnicodeDecodeError):
            raise InputError(f"{where}: '{encoding}' is not an encoding. Name one such as utf-8 or cp1250.") from None
        line = content.count(b"\n", 0, error.start) + 1
        if encoding:
            raise InputError(f"{where}, line {line}: this is not {encoding} text. Save the file as UTF-8.") from None
        # Byte by byte, since a UTF-8 file may have had a line pasted into it.
        text = content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
        if not quiet:
            problem = "it is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8."
            warnings.warn(f"{where}, line {line}: {problem}", InputWarning, 2)
    # Joined files carry a mark in the middle, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        if re.search(r"[\x01-\x08]", text) or text.count("\x00") > len(text) / 4:
            raise InputError(f"{where} is not a text file. Save it as plain text, in UTF-8.")
        text = text.replace("\x00", " ")  # the padding of a fixed-width export
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero byte of each Latin letter.
    even, odd = content[0:200:2], content[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None
