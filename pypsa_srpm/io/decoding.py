"""Decodes text files, as spreadsheets and editors save them."""

import codecs
import unicodedata
from contextlib import suppress
from pathlib import Path

from pypsa_srpm.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Those of Windows, the commonest first, then what Excel calls "MS-DOS" and "Macintosh" CSV.
CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
CODE_PAGES += ["cp1258", "cp874", "cp932", "cp936", "cp949", "cp950", "cp850", "mac_roman"]
SAVE_AS_UTF_8 = 'Save it as "CSV UTF-8".'


def read_text(path: Path) -> str:
    """Read a file in UTF-8, or in the encoding that its byte-order mark declares."""
    return _decode(path, path.read_bytes())


def possible_texts(path: Path, data: bytes) -> list[str]:
    """Decode `data` as Unicode or, failing that, in every code page that gives a different text.

    A file does not name its code page, so the caller has to choose by what it expects to find.
    """
    try:
        return [_decode(path, data)]
    except InputError:
        if b"\0" in data or data.startswith(tuple(BYTE_ORDER_MARKS)):
            raise
    texts = []
    for code_page in CODE_PAGES:
        with suppress(UnicodeDecodeError):
            texts.append(data.decode(code_page))
    return list(dict.fromkeys(texts))


def is_unicode(data: bytes) -> bool:
    """Whether `data` has a byte-order mark or is UTF-8, so that its encoding is no guess."""
    try:
        return data.startswith(tuple(BYTE_ORDER_MARKS)) or data.decode() is not None
    except UnicodeDecodeError:
        return False


def normalise(text: str) -> str:
    """Compose accents and replace no-break spaces, so that names which look alike are equal."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


def _decode(path: Path, data: bytes) -> str:
    declared = (name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark))
    try:
        text = data.decode(next(declared, "utf-8"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. {SAVE_AS_UTF_8}") from error
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. {SAVE_AS_UTF_8}")
    return text
