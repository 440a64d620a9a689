"""CSV files that a spreadsheet opens without running or rewriting the names in them."""

import csv
import re
from pathlib import Path
from typing import Any

import pandas as pd

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?"
)
_FORMULA = re.compile(r"[\t\r\n']|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")  # and their full-width forms
_NUMBER_OR_DATE = re.compile(
    rf"(?=.*\d)([\d\s.,:/()%$€£-]|(?<=[\d.])e[+-]?(?=\d)|{_MONTH}|[ap]m)+|true|false", re.IGNORECASE
)
_SHOWN_AS_WRITTEN = re.compile(r"0|[1-9][0-9]{0,10}")


def escape(label: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for something else.

    Integers such as bus `101` read the same either way, and stay as they are for the sake of
    programs. Text that begins with an apostrophe gets another, so removing one always undoes this.
    """
    if not isinstance(label, str) or _SHOWN_AS_WRITTEN.fullmatch(label):
        return label
    return f"'{label}" if _FORMULA.match(label) or _NUMBER_OR_DATE.fullmatch(label) else label


def write_table(path: Path, table: pd.DataFrame | pd.Series) -> None:
    """Write a table with all its text quoted and passed through `escape`."""
    escaped = table.to_frame(table.name or "value") if isinstance(table, pd.Series) else table
    escaped = escaped.copy(deep=False)
    for position, dtype in enumerate(escaped.dtypes):
        if dtype.kind == "O":
            escaped.isetitem(position, escaped.iloc[:, position].astype(object).map(escape).array)
    escaped.index = _escape_labels(escaped.index)
    escaped.columns = _escape_labels(escaped.columns)
    # Without the byte-order mark, Excel reads UTF-8 in the local code page.
    escaped.to_csv(path, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)


def _escape_labels(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.MultiIndex):
        return labels.set_levels([_escape_labels(level) for level in labels.levels])
    return labels.map(escape) if labels.dtype.kind == "O" else labels
