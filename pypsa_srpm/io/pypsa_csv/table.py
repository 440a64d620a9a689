"""One CSV file, read as spreadsheets and editors save it, or refused with its line and cause."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.csv_text import SEPARATORS, plain, read_text, split_rows

NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)|nan|", re.I | re.ASCII)
MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
TRUTH = dict.fromkeys(["true", "yes", "1", "1.0"], True) | dict.fromkeys(
    ["false", "no", "0", "0.0"], False
)


@dataclass
class Table:
    """Trimmed text cells, without empty rows and columns. `rows` is keyed by line in the file."""

    path: Path
    separator: str
    header: list[str]
    rows: dict[int, list[str]]

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def column(self, position: int) -> list[str]:
        return [row[position] for row in self.rows.values()]

    def select(self, positions: list[int]) -> None:
        """Keep these columns, in this order."""
        self.header = [self.header[i] for i in positions]
        self.rows = {line: [row[i] for i in positions] for line, row in self.rows.items()}

    def clean_numbers(self, position: int) -> None:
        """Leave a column with only numbers that have one reading, and empty cells."""
        # Where commas do not separate cells they may be decimal marks, and points may group digits.
        regional = self.separator != ","
        for line, row in self.rows.items():
            cell = row[position]
            if regional and MAYBE_THOUSANDS.fullmatch(cell):
                advice = "Save the file with commas between cells, and with decimal points"
                raise self._bad_cell(line, position, f"could be a fraction or thousands. {advice}")
            number = cell.replace(",", ".") if regional else cell
            if not NUMBER.fullmatch(number):
                raise self._bad_cell(line, position, "is not a plain number such as 1200 or 0.05")
            row[position] = number

    def clean_booleans(self, position: int, default: bool) -> None:
        """Spell out truth values. PyPSA would take any other text, even "no", as true."""
        for line, row in self.rows.items():
            cell = row[position].lower()
            if cell and cell not in TRUTH:
                raise self._bad_cell(line, position, "is neither True nor False")
            row[position] = str(TRUTH.get(cell, default))

    def write(self, path: Path) -> None:
        """Write the table in the one form that PyPSA reads."""
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([self.header, *self.rows.values()])

    def _bad_cell(self, line: int, position: int, cause: str) -> InputError:
        row = self.rows[line]
        return self.error(
            f"{row[position]!r} in column {self.header[position]!r} of {row[0]!r} {cause}.", line
        )


def read_table(path: Path) -> Table:
    """Read a header and the rows under it. Raises `InputError` if they do not form a table."""
    text = plain(read_text(path))
    separator = max(SEPARATORS, key=text.lstrip("\r\n ").partition("\n")[0].count)
    rows = split_rows(path, text, separator)
    if not rows:
        raise InputError(f"{path} is empty.")
    table = Table(path, separator, rows.pop(min(rows)), rows)

    for line, row in rows.items():
        if len(row) < len(table.header) or any(row[len(table.header) :]):
            raise table.error(
                f"the row has {len(row)} cells, but the header has {len(table.header)}. The header "
                "must be the first row, and a cell that holds a comma must be quoted.",
                line,
            )
    # pandas leaves the heading of its index, the first column, empty.
    unnamed = [i for i, heading in enumerate(table.header) if i and not heading]
    if used := [i for i in unnamed if any(table.column(i))]:
        raise table.error(f"column {used[0] + 1} has no heading. The header must be the first row.")
    table.select([i for i in range(len(table.header)) if i not in unnamed])
    refuse_repeats(table, table.header, "column")
    return table


def refuse_repeats(table: Table, labels: list[str], kind: str) -> None:
    """Raise `InputError` for the first of `labels` that occurs twice."""
    for label, count in Counter(labels).items():
        if count > 1:
            raise table.error(f"the {kind} {label!r} appears {count} times.")
