"""Files as text, whatever saved them. Every reader decodes here and nowhere else."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from gridlane_shared.errors import InputError, Problem

MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY = "windows-1252"
ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\x1f\x8b": "a gzip archive",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"MATLAB 5": "a binary MATLAB file",
    b"MATLAB 7": "a binary MATLAB file",
}
SNIFFED_BYTES = 1024
STRAY = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8, as `surrogateescape` keeps it
NOT_WESTERN = re.compile(
    "[\udc80-\udcff][^\0-\x7f]{3}|[^\0-\x7f]{3}[\udc80-\udcff]"  # four such characters in a row
    "|[\udc82\udc83].[\udc82\udc83]"  # the lead bytes of Japanese kana
    "|[\udc81\udc8d\udc8f\udc90\udc9d]"  # no character at all in Windows-1252
)
DECIMAL = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)


def refusal(code: str, place: str, cause: str, remedy: str, file: Path | str = "") -> InputError:
    """The error for one problem that stops the reading."""
    return InputError([Problem(code, place, cause, remedy, str(file))])


def shown(value: object) -> str:
    """A user's value, quoted and cut short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def name_as_text(name: str) -> str:
    """A file's name as text that can be stored, also where the locale could not decode it."""
    return _western(os.fsencode(name), name, has_names=False) if STRAY.search(name) else name


def text_as_name(text: str) -> str:
    """Text as a file's name, in UTF-8 where the locale cannot encode it."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode(errors="replace"))
    return text


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise refusal("no_such_file", "", "there is no such file", "Check the path", path) from None
    except (OSError, ValueError) as error:
        cause = f"it cannot be read ({getattr(error, 'strerror', error)})"
        raise refusal("unreadable", "", cause, "Give a file that you may read", path) from None


def read_text(path: Path) -> str:
    """For formats whose only free text is in comments, where a wrong code page does no harm."""
    return decode(read_bytes(path), path, has_names=False)


def encoding_of(raw: bytes) -> str:
    """What a byte order mark says; else UTF-16 if every other byte is zero, UTF-8 if valid, Windows-1252."""
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:SNIFFED_BYTES]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    try:
        raw.decode()
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"


def _western(raw: bytes, file: Path | str, has_names: bool) -> str:
    """What is valid UTF-8 stays so: files get pasted together. A word of other bytes is another script."""
    text = raw.decode(errors="surrogateescape")
    if has_names and (word := NOT_WESTERN.search(text)):
        cause = "this text is neither UTF-8 nor Western European, and its code page cannot be told"
        raise refusal("encoding", position(text, word.start()), cause, "Save the file as UTF-8", file)
    return STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode(LEGACY, "replace"), text)


def decode(raw: bytes, file: Path | str = "", has_names: bool = True) -> str:
    """The text, with `\\n` for every kind of line end, and accents composed as most systems do."""
    for start, kind in ARCHIVES.items():
        if raw.startswith(start):
            raise refusal("not_text", "", f"it is {kind}, not text", "Unpack it, or save it as text", file)
    encoding = encoding_of(raw)
    try:
        text = _western(raw, file, has_names) if encoding == LEGACY else raw.decode(encoding)
    except UnicodeDecodeError as error:
        cause = f"it is not valid text in {encoding}, the encoding that fits it best"
        raise refusal("encoding", f"byte {error.start + 1}", cause, "Save it as UTF-8", file) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        place = position(text, text.index("\0"))
        raise refusal("not_text", place, "it holds binary data", "Give a text file", file)
    return unicodedata.normalize("NFC", text)


def position(text: str, offset: int) -> str:
    line_start = text.rfind("\n", 0, offset) + 1
    line = text.count("\n", 0, offset) + 1
    return f"line {line}, column {offset - line_start + 1}"
