"""Reads the data in a MATPOWER .m file. It is a program, so anything but plain data is refused."""

import codecs
import re
from typing import Any

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.size_limits import check_row_count

_QUOTED = r"""'[^'\n]*+'|"[^"\n]*+\""""
_COMMENT = re.compile(rf"({_QUOTED})|[%#].*|(\.\.\.).*")
_NUMBER = r"[+-]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][+-]?+\d++)?+|[Ii]nf|NaN|nan)"
_NUMBERS = re.compile(rf"(?:{_NUMBER}(?:\s*+,\s*+|\s++|$))++", re.ASCII)
_HEADER = re.compile(r"function\b\s*+(?:\[?\s*+(\w++)\s*+\]?\s*+=)?.*")
_SEPARATORS = re.compile(r"[\s;,]*+")
_END = re.compile(r"(?:end|endfunction|return)\b[\s;]*+(?:(?:end|endfunction)\b[\s;]*+)?\Z")
_ASSIGNMENT = re.compile(
    rf"(?P<name>[A-Za-z][\w.]*+)\s*+=\s*+(?:\[(?P<matrix>[^\]]*+)\]"
    rf"|\{{(?P<cells>(?:{_QUOTED}|[^}}'\"])*+)\}}|(?P<text>{_QUOTED})|(?P<number>{_NUMBER}))"
    r"[ \t]*+(?=[;,\n]|\Z)"
)
# Stands for the line break after "...", so that rows are joined and lines can still be counted.
_CONTINUED = "\v"


def read_m(content: bytes) -> dict[str, Any]:
    """Parse the case's fields: matrices, texts and lists of texts."""
    code = _without_comments(_decode(content))
    position = _skip_separators(code, 0)
    prefix = "mpc."
    if header := _HEADER.match(code, position):
        # A case of version 1 returns its matrices one by one.
        prefix = f"{header[1]}." if header[1] else ""
        position = _skip_separators(code, header.end())
    fields: dict[str, Any] = {}
    line = 1
    counted = 0  # the position up to which lines have been counted
    while position < len(code) and not _END.match(code, position):
        line += _count_line_breaks(code[counted:position])
        counted = position
        found = _ASSIGNMENT.match(code, position)
        if not found or not found["name"].startswith(prefix):
            start = code[position : position + 60].splitlines()[0].strip()
            raise InputError(
                f"line {line}: {start!r} is cut short or is not plain data. Code is not run; "
                "have MATPOWER run it and write the result, with savecase"
            )
        name = found["name"].removeprefix(prefix)
        if name in fields:
            raise InputError(f"line {line}: {name} is given a second time")
        fields[name] = _parse_value(found, line)
        position = _skip_separators(code, found.end())
    return fields


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Figures are ASCII in every code page, so a wrong guess can only misspell a text.
        return content.decode("cp1252", errors="replace")


def _without_comments(text: str) -> str:
    lines = []
    depth = 0  # of block comments
    for line in re.split(r"\r\n?|\n", text):
        marker = line.strip()
        depth += marker in ("%{", "#{")
        code = "" if depth else _COMMENT.sub(lambda m: m[1] or (m[2] and _CONTINUED) or "", line)
        lines.append(code if code.endswith(_CONTINUED) else code + "\n")
        depth -= bool(depth) and marker in ("%}", "#}")
    if depth:
        raise InputError("a block comment is never closed")
    return "".join(lines)


def _skip_separators(code: str, position: int) -> int:
    separators = _SEPARATORS.match(code, position)
    return separators.end() if separators else position


def _count_line_breaks(code: str) -> int:
    return code.count("\n") + code.count(_CONTINUED)


def _parse_value(found: re.Match[str], line: int) -> Any:
    if found["text"] is not None:
        return found["text"][1:-1]
    if found["cells"] is not None:
        return [text[1:-1] for text in re.findall(f"(?:{_QUOTED})++", found["cells"])]
    return _parse_matrix(found["number"] or found["matrix"], found["name"], line)


def _parse_matrix(body: str, name: str, line: int) -> Floats:
    check_row_count(name, max(body.count("\n") - 1, body.count(";")))
    rows: list[Floats] = []
    for text in body.split("\n"):
        for row in filter(None, map(str.strip, text.split(";"))):
            rows.append(_parse_row(row, f"line {line}"))
            if len(rows[-1]) != len(rows[0]):
                raise InputError(
                    f"line {line}: this row of {name} has {len(rows[-1])} values, "
                    f"and the first has {len(rows[0])}"
                )
        line += 1 + text.count(_CONTINUED)
    return np.array(rows) if rows else np.empty((0, 0))


def _parse_row(row: str, where: str) -> Floats:
    if not _NUMBERS.fullmatch(row):
        raise InputError(f"{where}: {row[:80]!r} holds something other than plain numbers")
    if "," in row and re.search(r"\d,\d", row) and re.search(r"\d[ \t]+[-\d]", row):
        raise InputError(f"{where}: {row[:80]!r} seems to have commas inside its numbers")
    return np.array(row.lower().replace("d", "e").replace(",", " ").split(), dtype=float)
