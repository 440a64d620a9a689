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


def as_text(label: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for something else.

    Whole numbers such as bus `101` read the same either way, and stay as they are for the sake of
    programs. Text that begins with an apostrophe gets another, so removing one always undoes this.
    """
    if not isinstance(label, str) or _SHOWN_AS_WRITTEN.fullmatch(label):
        return label
    return f"'{label}" if _FORMULA.match(label) or _NUMBER_OR_DATE.fullmatch(label) else label


def write_table(path: Path, table: pd.DataFrame | pd.Series) -> None:
    """Write a table with all its text quoted and passed through `as_text`."""
    safe = table.to_frame(table.name or "value") if isinstance(table, pd.Series) else table
    safe = safe.copy(deep=False)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(as_text).array)
    safe.index, safe.columns = _as_text_labels(safe.index), _as_text_labels(safe.columns)
    # Without the byte-order mark, Excel reads UTF-8 in the local code page.
    safe.to_csv(path, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)


def _as_text_labels(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.MultiIndex):
        return labels.set_levels([_as_text_labels(level) for level in labels.levels])
    return labels.map(as_text) if labels.dtype.kind == "O" else labels
