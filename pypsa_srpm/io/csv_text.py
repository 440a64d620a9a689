"""Decodes and splits CSV files, as spreadsheets and editors save them."""

import codecs
import csv
import io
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
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257")
OTHER_CODE_PAGES = ("cp1258", "cp874", "cp932", "cp936", "cp949", "cp950", "cp850", "mac_roman")
SEPARATORS = ",;\t"
LONGEST_CELL = 2**31 - 1  # PyPSA keeps whole map shapes in a cell
SAVE_AS_UTF_8 = 'Save it as "CSV UTF-8".'


def read_text(path: Path) -> str:
    """Decode UTF-8, or what a byte-order mark declares. Code pages cannot be told apart."""
    return _decode(path, path.read_bytes())


def possible_texts(path: Path, data: bytes) -> list[str]:
    """The one reading of Unicode, or else each different reading in a code page.

    The caller must tell these apart by what it expects to find, or refuse the file.
    """
    try:
        return [_decode(path, data)]
    except InputError:
        if b"\0" in data or data.startswith(tuple(BYTE_ORDER_MARKS)):
            raise
    texts = []
    for code_page in CODE_PAGES + OTHER_CODE_PAGES:
        with suppress(UnicodeDecodeError):
            texts.append(data.decode(code_page))
    return list(dict.fromkeys(texts))


def plain(text: str) -> str:
    """Names that look the same must match, wherever each was typed or pasted from."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


def split_rows(path: Path, text: str, separator: str) -> dict[int, list[str]]:
    """The trimmed cells of each row that has any, by its line in the file."""
    csv.field_size_limit(LONGEST_CELL)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True
    )
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    try:
        return {line: row for line, row in rows if any(row)}
    except csv.Error as error:
        cause = f"a quotation mark is out of place ({error})."
        raise InputError(f"{path}, line {reader.line_num}: {cause}") from error


def _decode(path: Path, data: bytes) -> str:
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8. {SAVE_AS_UTF_8}") from error
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text. {SAVE_AS_UTF_8}")
    return text


def _encoding(data: bytes) -> str:
    return next((name for mark, name in BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
