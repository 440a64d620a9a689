"""Finds RTS-GMLC's files, and reads their columns as checked text or numbers."""

from pathlib import Path

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.sheet import read_csv

SOURCE_FOLDERS = (".", "SourceData", "RTS_Data/SourceData")


def source_folder(folder: Path) -> Path | None:
    """Find the SourceData folder at or below `folder`, if there is one."""
    for source in (folder / below for below in SOURCE_FOLDERS):
        if (source / "bus.csv").is_file() or (source / "gen.csv").is_file():
            return source
    return None


def fold(text: str) -> str:
    """Strip a text of its case and spacing, for comparing."""
    return " ".join(text.lower().replace("_", " ").split())


class SourceFile:
    """One file. Its rows are labelled by the column `key`, or else by their line."""

    def __init__(self, path: Path, key: str | None = None) -> None:
        if not path.is_file():
            raise InputError(f"{path} is missing, and RTS-GMLC cannot be read without it.")
        self.sheet = read_csv(path)
        self._headings = [fold(heading) for heading in self.sheet.header]
        self.sheet.refuse_repeats(self._headings, "column")
        self.index = pd.Index(list(self.sheet.rows))
        if key is not None:
            names = self.text(key).tolist()
            self.sheet.refuse_repeats(names, key)
            self.index = pd.Index(names)

    def __contains__(self, heading: str) -> bool:
        """Whether there is such a column."""
        return fold(heading) in self._headings

    def text(self, heading: str) -> pd.Series:
        """Read a column that has no empty cell."""
        cells = pd.Series(self.sheet.column(self._position(heading)), self.index, dtype=object)
        self.require(cells != "", heading, "it must not be empty")
        return cells

    def buses(self, heading: str, known: pd.Index) -> pd.Series:
        """Read a column of bus IDs."""
        buses = self.text(heading)
        self.require(buses.isin(known), heading, "bus.csv has no such Bus ID")
        return buses

    def numbers(self, heading: str, *, optional: bool = False) -> pd.Series:
        """Read a column of finite numbers. If `optional`, an empty cell or NA is NaN."""
        position = self._position(heading)
        for row in self.sheet.rows.values():
            if row[position].upper() == "NA":
                row[position] = ""
        self.sheet.clean_numbers(position)
        cells = self.sheet.column(position)
        values = pd.Series([float(cell or "nan") for cell in cells], self.index, dtype=float)
        valid = np.isfinite(values) | (optional & values.isna())
        self.require(valid, heading, "it must be a number")
        return values

    def amounts(self, heading: str) -> pd.Series:
        """Read a column of numbers that are zero or more."""
        values = self.numbers(heading)
        self.require(values >= 0, heading, "it must not be negative")
        return values

    def positive(self, heading: str) -> pd.Series:
        """Read a column of numbers above zero."""
        values = self.numbers(heading)
        self.require(values > 0, heading, "it must be positive")
        return values

    def require(self, holds: pd.Series, heading: str, reason: str) -> None:
        """Raise an InputError for the first row where `holds` is false."""
        for label in holds.index[~holds.to_numpy(dtype=bool)]:
            line = list(self.sheet.rows)[self.index.get_loc(label)]
            cell = self.sheet.rows[line][self._position(heading)]
            owner = f" of {label!r}" if isinstance(label, str) else ""
            raise self.sheet.error(f"{heading}{owner} is {cell!r}: {reason}.", line)

    def _position(self, heading: str) -> int:
        if heading not in self:
            raise self.sheet.error(f"no column is headed {heading!r}.")
        return self._headings.index(fold(heading))
