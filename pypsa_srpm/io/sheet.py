"""A header and rows of text, from a CSV file or a worksheet. Every reader of tables starts here.

pandas' reader is not used: it pads short rows, renames repeated headings and loses line numbers,
which a refusal needs.
"""

import csv
import io
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.decoding import normalise, read_text

SEPARATORS = ",;\t"
LONGEST_CELL = 2**31 - 1  # PyPSA keeps whole map shapes in a cell
AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,250 may be 1250 or 1.25
_PLAIN_NUMBER = re.compile(
    r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)|nan|", re.IGNORECASE | re.ASCII
)

Cells = dict[int, list[str]]  # the trimmed cells of each row that has any, by its number


@dataclass
class Sheet:
    """A header and the rows under it.

    Attributes:
        title: The rows above the header.
        separator: What separates the cells. It is empty for a worksheet.
        name: The name of a worksheet.
        row_word: What messages call a row.
    """

    path: Path
    title: Cells
    header_row: int
    header: list[str]
    rows: Cells
    separator: str = ""
    name: str = ""
    row_word: str = "line"

    @classmethod
    def from_cells(cls, path: Path, cells: Cells, header_row: int, **fields: str) -> "Sheet":
        """Divide a file's rows at its header."""
        title = {number: row for number, row in cells.items() if number < header_row}
        rows = {number: row for number, row in cells.items() if number > header_row}
        return cls(path, title, header_row, cells[header_row], rows, **fields)

    def place(self, number: int | None = None) -> str:
        """Name the file, the worksheet and the row, for a message."""
        worksheet = f", sheet {self.name!r}" if self.name else ""
        row = f", {self.row_word} {number}" if number else ""
        return f"{self.path}{worksheet}{row}"

    def error(self, cause: str, number: int | None = None) -> InputError:
        """Make the error for the sheet, or for one of its rows."""
        return InputError(f"{self.place(number)}: {cause}")

    def cell_error(self, number: int, position: int, cause: str) -> InputError:
        """Make the error for one cell, of a sheet whose first column names the rows."""
        row = self.rows[number]
        cell = f"{row[position]!r} in column {self.header[position]!r} of {row[0]!r}"
        return self.error(f"{cell} {cause}.", number)

    def column(self, position: int) -> list[str]:
        """List the cells of one column."""
        return [row[position] if position < len(row) else "" for row in self.rows.values()]

    def select(self, positions: list[int]) -> None:
        """Keep only these columns, in this order."""
        self.header = [self.header[i] for i in positions]
        self.rows = {number: [row[i] for i in positions] for number, row in self.rows.items()}

    def check_row_lengths(self, shortest: int, longest: float, advice: str) -> None:
        """Refuse a row of another length, or with text beyond the header: its cells are shifted."""
        width = len(self.header)
        for number, row in self.rows.items():
            if not shortest <= len(row) <= longest or any(row[width:]):
                cause = f"the row has {len(row)} cells, but the header has {width}."
                raise self.error(f"{cause} {advice}", number)

    def refuse_repeats(self, labels: list[str], what: str) -> None:
        """Raise an InputError for the first of `labels` that occurs twice."""
        for label, count in Counter(labels).items():
            if count > 1:
                raise self.error(f"the {what} {label!r} appears {count} times.")

    def clean_numbers(self, position: int) -> None:
        """Rewrite a column with decimal points. Refuse all but plain numbers and empty cells."""
        # Where commas do not separate cells they may be decimal marks, and points may group digits.
        regional = self.separator != ","
        for number, row in self.rows.items():
            cell = row[position]
            if regional and AMBIGUOUS_NUMBER.fullmatch(cell):
                advice = "Save the file with commas between cells, and with decimal points"
                cause = f"could be a fraction or thousands. {advice}"
                raise self.cell_error(number, position, cause)
            cleaned = cell.replace(",", ".") if regional else cell
            if not _PLAIN_NUMBER.fullmatch(cleaned):
                cause = "is not a plain number such as 1200 or 0.05"
                raise self.cell_error(number, position, cause)
            row[position] = cleaned


def split_cells(path: Path, text: str, separator: str) -> Cells:
    """Split CSV text into cells. Each row is numbered by its line in the file."""
    csv.field_size_limit(LONGEST_CELL)
    lines = io.StringIO(normalise(text), newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    try:
        return {number: row for number, row in rows if any(row)}
    except csv.Error as error:
        cause = f"a quotation mark is out of place ({error})."
        raise InputError(f"{path}, line {reader.line_num}: {cause}") from error


def read_csv(path: Path) -> Sheet:
    """Read a CSV file whose first row is its header, and drop its empty columns."""
    text = read_text(path)
    first_line = text.lstrip("\r\n \N{NO-BREAK SPACE}").partition("\n")[0]
    separator = max(SEPARATORS, key=first_line.count)
    cells = split_cells(path, text, separator)
    if not cells:
        raise InputError(f"{path} is empty.")
    sheet = Sheet.from_cells(path, cells, min(cells), separator=separator)
    header = sheet.header

    advice = "The header must be the first row, and a cell that holds a comma must be quoted."
    sheet.check_row_lengths(len(header), math.inf, advice)
    # pandas leaves the heading of its index, the first column, empty.
    unnamed = [i for i, heading in enumerate(header) if i and not heading]
    if used := [i for i in unnamed if any(sheet.column(i))]:
        raise sheet.error(f"column {used[0] + 1} has no heading. The header must be the first row.")
    sheet.select([i for i in range(len(header)) if i not in unnamed])
    sheet.refuse_repeats(sheet.header, "column")
    return sheet
