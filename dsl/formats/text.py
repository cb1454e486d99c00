"""This module decodes text files in UTF-8, UTF-16, UTF-32 or Windows-1252, and detects which of them a file uses."""

import codecs
import re
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The five bytes that the code page leaves out stand for themselves, as in Windows, so that no two labels merge.
_WINDOWS_1252 = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}
_ESCAPED_BYTES = {0xDC00 + byte: character for byte, character in _WINDOWS_1252.items()}


def decode(raw: bytes) -> str:
    """Returns a file's text, with `\\n` line ends and composed accents."""
    encoding = _wide_encoding(raw)
    text = raw.decode(encoding, errors="replace") if encoding else _decode_narrow(raw)
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def is_unicode(raw: bytes) -> bool:
    """Returns whether the bytes are in a Unicode encoding. If not, `decode` assumes Windows-1252, and letters from any
    other code page come out wrong.
    """
    return bool(_wide_encoding(raw)) or raw.decode("utf-8", "ignore").encode() == raw


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero byte beside each ASCII character.
    head = raw[:1000]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _decode_narrow(raw: bytes) -> str:
    """Decodes UTF-8, Windows-1252, or UTF-8 into which some Windows-1252 was pasted."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        text = raw.decode("utf-8", "surrogateescape")
    stray, beyond_ascii = (len(re.findall(pattern, text)) for pattern in (r"[\udc80-\udcff]", r"[^\x00-\x7f]"))
    if raw.startswith(codecs.BOM_UTF8) or 2 * stray <= beyond_ascii:
        return text.translate(_ESCAPED_BYTES)
    return raw.decode("latin-1").translate(_WINDOWS_1252)
