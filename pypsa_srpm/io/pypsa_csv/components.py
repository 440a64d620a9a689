"""Reads the tables of one kind of component: its static attributes and its time series."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.pypsa_csv.columns import (
    Column,
    bus_column,
    custom_column,
    flag_column,
    has_numbers,
    whole_numbers,
)
from pypsa_srpm.io.pypsa_csv.header import (
    SourceTable,
    drop_columns,
    drop_total,
    drop_units,
    move_first,
)
from pypsa_srpm.io.pypsa_csv.names import PORT, Names, match_attribute, notify_respelt, spelling
from pypsa_srpm.io.pypsa_csv.numbers import NumberParser, is_number
from pypsa_srpm.io.pypsa_csv.snapshots import KEY_HEADINGS, Snapshots, check_rows_match
from pypsa_srpm.io.sheet import Sheet
from pypsa_srpm.io.size_limits import check_attribute_count
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.attributes import ATTRIBUTES, FLAG, TRUTH_WORDS

_BUS = re.compile(r"bus\d*")


class ComponentReader:
    """Reads one kind of component. Its numbers are final once the parser has finished."""

    def __init__(self, component: Any, numbers: NumberParser) -> None:
        self.list_name: str = component.list_name
        self._class_name: str = component.name
        self._pypsa: dict[str, dict[str, Any]] = component.defaults.to_dict("index")
        self._ours = ATTRIBUTES.get(component.name, {})
        self.known = [*self._pypsa, *self._ours]
        self._numbers = numbers
        self.names = Names([])
        self._place = ""
        self._index: list[str] = []
        self._columns: dict[str, Column] = {}
        self._series: dict[str, tuple[str, list[str], Column]] = {}  # place, names and values

    def read_static(self, table: SourceTable, buses: Names) -> None:
        """Read the table that has a row for each component."""
        sheet = table.read(self._score)
        check_attribute_count(sheet.path, len(sheet.header))
        self._place = sheet.place()
        self._put_names_first(sheet)
        present = set(sheet.header)
        sheet.header[1:] = [
            match_attribute(text, self.known, self._place, present) for text in sheet.header[1:]
        ]
        sheet.refuse_repeats(sheet.header, "column")
        headings = dict(enumerate(sheet.header[1:], start=1))
        numeric = [i for i, heading in headings.items() if self._type(heading) in (float, int)]
        ports = [i for i, text in headings.items() if _BUS.fullmatch(text) and self._type(text)]
        drop_units(sheet, {i: self._unit(headings[i]) for i in numeric})
        if ports:
            drop_total(sheet, ports)
        for line, row in sheet.rows.items():
            if not row[0] and self._class_name != "Carrier":  # PyPSA-Eur has one without
                raise sheet.error("the row has no name.", line)
        self._index = sheet.column(0)
        sheet.refuse_repeats(self._index, "name")
        self.names = Names(self._index)

        numeric += [i for i in headings if not self._type(headings[i]) and has_numbers(sheet, i)]
        parsed = dict(zip(numeric, self._numbers.parse(sheet, numeric).T, strict=True))
        for position, heading in headings.items():
            if not self._type(heading) and (whole := whole_numbers(sheet.column(position))):
                self._columns[heading] = np.array(whole)
            elif position in parsed:
                self._columns[heading] = parsed[position]
            elif position in ports:
                self._columns[heading] = bus_column(sheet, position, buses)
            else:
                self._columns[heading] = self._flags_or_text(sheet, position, heading)

    def read_series(self, table: SourceTable, attribute: str, snapshots: Snapshots | None) -> None:
        """Read the table that has a row for each snapshot, and a column for some components."""
        if attribute in self._series:
            raise InputError(f"{table.place}: another file also holds {attribute}.")
        if not self._declared(attribute).get("varying", True):
            raise InputError(f"{table.place}: {attribute} cannot vary in time.")
        sheet = table.read(self._series_score)
        self._put_keys_first(sheet)
        is_numeric = self._type(attribute) in (float, int)
        drop_units(sheet, dict.fromkeys(range(1, len(sheet.header)), self._unit(attribute)))
        drop_total(sheet, [0])
        names = self._series_names(sheet, table)
        check_rows_match(sheet, snapshots, table.spell("snapshots"))
        positions = list(range(1, len(sheet.header)))
        if is_numeric or all(has_numbers(sheet, i) for i in positions):
            values = self._numbers.parse(sheet, positions)
        else:
            values = pd.DataFrame({i: custom_column(sheet.column(i)) for i in positions}).to_numpy()
        self._series[attribute] = (sheet.place(), names, values)

    def static(self) -> pd.DataFrame:
        """The static table. Says which blank cells take a default, and which numbers are cut."""
        table = pd.DataFrame(self._columns, index=pd.Index(self._index, dtype=object))
        for attribute in self._columns:
            column = table[attribute]
            if self._has_default(attribute):
                self._notify_blanks(table, attribute)
            if self._type(attribute) is int:
                if (cut := column.notna() & (column != column.round())).any():
                    names = listing(table.index[cut])
                    notify(f"{self._place}: PyPSA cuts {attribute} to a whole number for {names}.")
            elif self._type(attribute) is bool:
                default = float(self._declared(attribute)["default"])
                table[attribute] = column.fillna(default).astype(bool)
        return table

    def series(self) -> dict[tuple[str, str], pd.DataFrame]:
        """The time series. Says which have blank cells."""
        tables = {}
        for attribute, (place, names, values) in self._series.items():
            table = tables[self.list_name, attribute] = pd.DataFrame(values, columns=names)
            if self._has_default(attribute) and (blank := table.isna().any()).any():
                notify(f"{place}: {attribute} has blank cells for {listing(table.columns[blank])}.")
        return tables

    def _declared(self, attribute: str) -> dict[str, Any]:
        """What PyPSA says of an attribute. Those of further ports are like those of the first."""
        port = PORT.fullmatch(attribute)
        if port and attribute not in self._pypsa and "bus1" in self._pypsa:
            return self._pypsa.get(f"{port[1]}1") or self._pypsa.get(port[1], {})
        return self._pypsa.get(attribute, {})

    def _type(self, attribute: str) -> Any:
        """The type of PyPSA's attributes and of our numbers, and None for any other."""
        if declared := self._declared(attribute):
            return declared["typ"]
        return float if attribute in self._ours and self._ours[attribute].rule is not FLAG else None

    def _unit(self, attribute: str) -> str:
        unit = self._declared(attribute).get("unit")
        return unit if isinstance(unit, str) else ""

    def _has_default(self, attribute: str) -> bool:
        """Whether a blank cell of an input stands for a value, and not just for "not set"."""
        declared = self._declared(attribute)
        is_input = str(declared.get("status")).startswith("Input")
        return is_input and declared["typ"] in (float, int, bool) and pd.notna(declared["default"])

    def _notify_blanks(self, table: pd.DataFrame, attribute: str) -> None:
        blank = table[attribute].isna()
        if attribute in self._series:
            blank &= ~table.index.isin(self._series[attribute][1])
        if port := PORT.fullmatch(attribute):
            blank &= table.get(f"bus{attribute.removeprefix(port[1])}", "") != ""
        if blank.any():
            default = self._declared(attribute)["default"]
            notify(
                f"{self._place}: {attribute} is blank for {listing(table.index[blank])}, and is "
                f"taken to be {default}."
            )

    def _score(self, row: list[str]) -> int:
        """Count a row's attributes, if it can head the names. One alone may be a component."""
        spelt = set(map(spelling, row))
        if row[0] and not spelt & {"name", self._class_name.lower()}:
            return 0
        return max(1, len(spelt.intersection([*self.known, ""]) - {"" if row[0] else "name"}))

    def _series_score(self, row: list[str]) -> int:
        """Count a row's names, unless it looks like values, which names such as 1 and 2 match."""
        has_key = any(cell.lower() in KEY_HEADINGS for cell in (row[0], row[-1]))
        if not has_key and any(map(is_number, row)):
            return 0
        return len({self.names.find(cell) for cell in row if cell} - {None})

    def _put_names_first(self, sheet: Sheet) -> None:
        spelt = list(map(spelling, sheet.header))
        # Before version 1.0, PyPSA headed the names with the component's class.
        if "name" in spelt and spelt[0] != self._class_name.lower():
            if not spelt[0]:  # pandas' row numbers
                sheet.select(list(range(1, len(spelt))))
                del spelt[0]
            move_first(sheet, spelt.index("name"))
        elif spelt[0] in ("", self._class_name.lower()):
            move_first(sheet, 0)
        else:
            raise sheet.error(
                f"no column is headed 'name'; the first row starts with {sheet.header[0]!r}. "
                "Cells must be separated by commas, semicolons or tabs."
            )

    def _put_keys_first(self, sheet: Sheet) -> None:
        if sheet.header[:2] == ["period", "timestep"]:  # snapshots.csv has the periods too
            sheet.select(list(range(1, len(sheet.header))))
        others = [i for i, text in enumerate(sheet.header) if not self.names.find(text)]
        keys = [i for i in others if i == 0 or sheet.header[i].lower() in KEY_HEADINGS]
        if not keys:
            raise sheet.error(f"the first column must hold the snapshots, not {sheet.header[0]!r}.")
        move_first(sheet, keys[0])

    def _series_names(self, sheet: Sheet, table: SourceTable) -> list[str]:
        """Name the columns. One that names no component is refused, unless it has no numbers."""
        found = {text: self.names.find(text) for text in sheet.header[1:]}
        unknown = [i for i, text in enumerate(sheet.header) if i and not found[text]]
        for position in unknown:
            if any(map(is_number, sheet.column(position))):
                cause = f"is no name in {table.spell(self.list_name)}"
                raise sheet.error(f"the column {sheet.header[position]!r} {cause}.")
        drop_columns(sheet, set(unknown))
        names = {text: name for text, name in found.items() if name}
        sheet.refuse_repeats(list(names.values()), "column")
        notify_respelt(sheet.place(), names)
        return list(names.values())

    def _flags_or_text(self, sheet: Sheet, position: int, attribute: str) -> Column:
        cells = sheet.column(position)
        if self._type(attribute) is not bool:
            return np.array(cells, dtype=object) if self._type(attribute) else custom_column(cells)
        for line, cell in zip(sheet.rows, cells, strict=True):
            if cell and cell.casefold() not in TRUTH_WORDS:  # PyPSA would take "no" for true
                raise sheet.cell_error(line, position, "is neither True nor False")
        return flag_column(cells)
