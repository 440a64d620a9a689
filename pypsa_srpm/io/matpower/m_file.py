"""Reads a MATPOWER .m file. It is a program, of which data and simple statements are parsed."""

import codecs
import re
from typing import Any

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.matpower.cursor import CONTINUED, QUOTED, Cursor, NotUnderstoodError
from pypsa_srpm.io.matpower.statements import SEPARATORS, Statements
from pypsa_srpm.io.size_limits import MAX_CASE_STEPS

# A quote straight after a value transposes it.
_COMMENT = re.compile(rf"(?=['\"%#.])(?:(?<![\w)\].'])({QUOTED})|[%#].*|(\.\.\.).*)")
_HEADER = re.compile(r"function\b\s*+(?:\[?\s*+(\w++)\s*+\]?\s*+=)?.*")


def read_m(content: bytes) -> dict[str, Any]:
    """Parse the case's fields: matrices, texts and lists of texts."""
    cursor = Cursor(_without_comments(_decode(content)))
    cursor.take(SEPARATORS)
    prefix = "mpc."
    if header := cursor.take(_HEADER):
        # A case of version 1 returns its matrices one by one.
        prefix = f"{header[1]}." if header[1] else ""
    statements = Statements(cursor, prefix)
    try:
        return statements.read_fields()
    except NotUnderstoodError:
        start = max(statements.start, cursor.code.rfind("\n", 0, cursor.position) + 1)
        text = " ".join(cursor.code[start : start + 80].partition("\n")[0].split())
        raise InputError(
            f"line {cursor.line()}: {text!r} is cut short, or is more than data and simple "
            "arithmetic. Code is not run; have MATPOWER run it and write the result, with savecase"
        ) from None
    except InputError as error:
        raise InputError(f"line {cursor.line()}: {error}") from None


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Figures are ASCII in every code page, so a wrong guess can only misspell a text.
        return content.decode("cp1252", errors="replace")


def _without_comments(text: str) -> str:
    if max(text.count("\n"), text.count("\r")) > MAX_CASE_STEPS:
        raise InputError(f"the limit is {MAX_CASE_STEPS:,} lines")
    lines = []
    depth = 0  # of block comments
    for line in re.split(r"\r\n?|\n", text):
        marker = line.strip()
        depth += marker in ("%{", "#{")
        code = "" if depth else _COMMENT.sub(lambda m: m[1] or (m[2] and CONTINUED) or "", line)
        lines.append(code if code.endswith(CONTINUED) else code + "\n")
        depth -= bool(depth) and marker in ("%}", "#}")
    if depth:
        raise InputError("a block comment is never closed")
    return "".join(lines)
