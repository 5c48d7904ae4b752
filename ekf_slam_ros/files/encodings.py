"""Telling how a text file is encoded, and owning up where that cannot be told."""

from __future__ import annotations

import codecs
import re

UNREADABLE = "\ufffd"
"""Stands for text in an unknown code page, which may be in a comment but not in a value."""
NOT_UTF8 = "some text is in an unknown encoding. Save the file as UTF-8."

_MARKS = (  # UTF-32's marks begin with UTF-16's, so they come first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_NOT_ASCII = re.compile("[^\0-\x7f\ufeff]+")
# Western text has an accent or two among plain letters. Read as Windows-1252, other scripts give
# runs of accents, accents with no letter beside them, or a symbol in front of a letter.
_ACCENTS = "(?:[À-ÖØ-öø-ÿŠšŽžŒœ]|[ß-öø-ÿ]{2}|ÇÃ|ÇÕ|ÄÄ|ÖÖ|[ÄÖÜ]ß)"
_SYMBOL = "[\xa0-¿×÷€…•–—‘’“”„™]"
_WESTERN = re.compile(
    rf"[A-Za-z]{_ACCENTS}.|.{_ACCENTS}[A-Za-z]|\W[àÀèé]\W|[A-Za-z][À-ÿ][\xa0’”»].|.[\xa0’“«][À-ÿ][a-z]"
    rf"|.{_SYMBOL}[^@-~]|.[\xa0°µ’‘“„«¿¡].|\w[–—].|.\xa0{_SYMBOL}.|.\xa0+.",
    re.DOTALL,
)


def decode(data: bytes) -> str:
    """Return Unicode or Western text as it is. In any other, all but ASCII is `UNREADABLE`."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if marked or 0 in data[:2]:
        if data.endswith(b"\0\0\0\0"):  # Zeros after a power cut need not fill a character.
            data += bytes(-len(data) % 4)
        return data.decode(marked or ("utf-16-be" if data[0] == 0 else "utf-16-le"))
    try:
        return data.decode()
    except UnicodeDecodeError:
        text = f"\n{data.decode(errors='surrogateescape')}\n"
    runs = {text[run.start() - 1 : run.end() + 1] for run in _STRAY_BYTES.finditer(text)}
    if all(_is_western(run) for run in runs):
        return _STRAY_BYTES.sub(lambda run: _as_western(run[0]), text[1:-1])
    return _NOT_ASCII.sub(UNREADABLE, text[1:-1])


def _is_western(run: str) -> bool:
    """Judge bytes that are not UTF-8, given with one character on each side."""
    sides = (run[0] + run[-1]).replace("\ufeff", "")
    return sides.isascii() and bool(_WESTERN.fullmatch(run[0] + _as_western(run[1:-1]) + run[-1]))


def _as_western(stray: str) -> str:
    return stray.encode(errors="surrogateescape").decode("cp1252", errors="replace")
