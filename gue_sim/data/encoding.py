"""Decodes the bytes of a text file, and guesses their encoding where necessary."""

import codecs
from collections.abc import Iterator, Sequence

from gue_sim.data.header import normalise_name
from gue_sim.errors import BadInput

# The UTF-32 marks come first, because one of them starts with a UTF-16 mark.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5", "mac-roman")


def decode(data: bytes, source: str, encoding: str | None, columns: Sequence[str]) -> tuple[str, tuple[str, ...]]:
    """Return the file's text, and a note if its encoding was guessed or a byte could not be decoded."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    known = encoding or next(marked, None)
    notes: tuple[str, ...] = ()
    if known is None and _is_damaged_utf8(data):
        text = data.decode("utf-8", errors="replace").replace("\0", _UNREADABLE)
        line = text.count("\n", 0, text.index(_UNREADABLE)) + 1
        return text, (f"{source}, line {line} has a byte that is not text. The rest was read as UTF-8.",)
    if known is None and (b"\0" in data or _decode_or_none(data, "utf-8") is None):
        known = _guess_encoding(data, columns)
        notes = (f"{source} is not UTF-8, so it was read as {known}. If that is wrong, set encoding=NAME.",)
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise BadInput(f"There is no encoding '{known}'. Usual ones are utf-8, utf-16 and cp1252.") from None
    except UnicodeError as error:
        raise BadInput(f"{source} is not {known} text ({error}). Name another with encoding=NAME.") from None
    if "\0" in text:
        raise BadInput(
            f"{source} is not a CSV, TSV, xlsx or Parquet file. Save it as one of these or, "
            "if it is text, name its encoding, as in encoding=utf-16-le."
        )
    return text.removeprefix("\ufeff"), notes


def _is_damaged_utf8(data: bytes) -> bool:
    """Whether the data are UTF-8 apart from a few stray bytes.

    Text in an older code page forms hardly any valid UTF-8 sequences, so the two are easy to tell apart.
    """
    text = data.decode("utf-8", errors="replace")
    stray = text.count(_UNREADABLE)
    accented = len(text) - len(text.encode("ascii", errors="ignore")) - stray
    nuls = text.count("\0")
    return stray + nuls > 0 and 3 * stray <= accented and 20 * nuls < len(text)


def _guess_encoding(data: bytes, columns: Sequence[str]) -> str:
    """Return the first encoding under which the wanted columns' names appear, or else the first that decodes.

    The names are the only evidence that matters, because digits are the same in every code page.
    """
    readable = []
    for encoding in _candidate_encodings(data):
        if (text := _decode_or_none(data, encoding)) is not None:
            start = normalise_name(text[:100_000])
            if all(normalise_name(column.partition("#")[0]) in start for column in columns):
                return encoding
            readable.append(encoding)
    return readable[0]


def _candidate_encodings(data: bytes) -> Iterator[str]:
    """Yield the encodings to try, the most likely first."""
    yield "cp1252"
    from charset_normalizer import from_bytes

    yield from (match.encoding for match in from_bytes(data))
    yield from (*_CODE_PAGES, "utf-16-le", "utf-16-be", "latin-1")


def _decode_or_none(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeError:
        return None
