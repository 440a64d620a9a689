"""Reads piecewise curves, which PyPSA lays out in one way in CSV and in another in a workbook."""

import pandas as pd

from pypsa_srpm.io.pypsa_csv.header import SourceTable
from pypsa_srpm.io.pypsa_csv.numbers import NumberParser
from pypsa_srpm.io.sheet import Sheet
from pypsa_srpm.io.size_limits import check_filled_size


def read_curves(table: SourceTable) -> pd.Series:
    """Return the values by breakpoint, name and attribute."""
    cells, separator = table.cells(lambda row: int(row[0] in ("name", "breakpoint")))
    rows = list(cells.values()) or [[""]]
    sheet = Sheet(table.path, {}, 1, rows[0], cells, separator, table.worksheet)
    sheet.check_row_lengths(len(rows[0]), len(rows[0]), "Save the curves with PyPSA.")
    if rows[0][:2] == ["breakpoint", "attribute"]:
        sheet.rows = dict(list(cells.items())[1:])
        labels = [(row[0], name, row[1]) for row in rows[1:] for name in rows[0][2:]]
        first_value = 2
    elif [row[0] for row in rows[:3]] == ["name", "attribute", "breakpoint"]:
        sheet.rows = dict(list(cells.items())[3:])
        columns = list(zip(rows[0][1:], rows[1][1:], strict=True))
        labels = [(row[0], *column) for row in rows[3:] for column in columns]
        first_value = 1
    else:
        raise sheet.error("these are not piecewise curves as PyPSA saves them.")
    if not labels or not all(text.isdecimal() and len(text) < 9 for text in sheet.column(0)):
        raise sheet.error("the breakpoints must be numbered 0, 1, 2 and so on.")
    parser = NumberParser()
    values = parser.parse(sheet, list(range(first_value, len(sheet.header))))
    parser.finish()
    index = pd.MultiIndex.from_tuples([(int(point), *rest) for point, *rest in labels])
    points, names, attributes = index.levshape
    check_filled_size(table.path, points * names * attributes)
    return pd.Series(values.ravel(), index)
