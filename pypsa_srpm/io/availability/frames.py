"""Histories in a pandas table: wide, with a column for each component, or long."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.io.availability.collect import Source
from pypsa_srpm.io.availability.labels import (
    COMPONENT,
    NAME,
    PERIOD,
    SAMPLE,
    SCENARIO,
    SNAPSHOT,
    Column,
    Labels,
    as_text,
    describe,
    level_of,
)
from pypsa_srpm.io.availability.rows import order_rows
from pypsa_srpm.io.tables.values import NO_VALUE
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.attributes import TRUTH_WORDS


def from_pandas(labels: Labels, table: pd.DataFrame | pd.Series) -> Source:
    """Match a table's rows with the network's states. Their labels may be in its columns."""
    table = table.to_frame() if isinstance(table, pd.Series) else table
    if not len(table):
        raise labels.error("the table has no rows.")
    headings = [column_label(labels, heading) for heading in table.columns]
    in_columns = {i: level for i, own in enumerate(headings) if (level := _level_in(labels, own))}
    levels = _levels(labels, table, in_columns)
    unknown = [
        i for i, own in enumerate(headings) if i not in in_columns and not labels.candidates(own)
    ]
    if remarks := [i for i in unknown if are_remarks(table.iloc[:, i])]:
        names = listing(headings[i][1] for i in remarks)
        notify(f"{labels.place}: these columns hold only text, and are not read: {names}.")
    kept = [i for i in range(len(headings)) if i not in in_columns and i not in remarks]
    columns = [headings[i] for i in kept]
    values = _numbers(
        labels, table.iloc[:, kept] if in_columns or remarks else table, columns, levels
    )

    if remarks and not columns:
        raise labels.error(f"no column holds numbers, not even {headings[remarks[0]][1]!r}.")
    if NAME not in levels:
        if COMPONENT in levels:
            raise labels.error("the rows have a component, but no name.")
        rows = order_rows(labels, levels)
        values = values[:, None, :]
    elif len(columns) == 1:
        codes, columns = _columns_of_rows(levels)
        columns = labels.match_columns(columns)  # first, or a misspelt name would show as a gap
        rows = order_rows(labels, levels, columns=(codes, columns))
    else:
        raise labels.error(
            "a table with a name in each row needs one column of values, and this has "
            f"{listing(name for _, name in columns) or 'none'}."
        )

    def read(scenario: int, samples: slice) -> NDArray[Any]:
        row = rows.row[scenario, samples][:, rows.time]
        return np.asarray(values[row].reshape(*row.shape[:2], len(columns)))

    return Source(columns, rows.samples, SCENARIO in levels, read)


def column_label(labels: Labels, heading: Any) -> Column:
    """A heading as (component, name), of which the component may be empty."""
    parts = [as_text(part) for part in (heading if isinstance(heading, tuple) else [heading])]
    if len(parts) > 2:
        raise labels.error(f"the column {heading!r} must be a name, or a (component, name).")
    return (parts[0], parts[1]) if len(parts) == 2 and parts[1] else ("", parts[0])


def are_remarks(cells: pd.Series) -> bool:
    """Whether a column has text, and no numbers."""
    if cells.dtype.kind != "O":
        return False
    parsed = [_number(as_text(cell)) for cell in cells.dropna().unique()]
    return None in parsed and all(number is None or np.isnan(number) for number in parsed)


def _level_in(labels: Labels, heading: Column) -> str:
    """The level whose labels a column holds, unless a component has that name."""
    return "" if heading[0] or labels.candidates(heading) else level_of(heading[1])


def _levels(labels: Labels, table: pd.DataFrame, in_columns: dict[int, str]) -> dict[str, Any]:
    """Each row's labels, by level."""
    index = table.index
    parts = [index]
    if isinstance(index, pd.MultiIndex):
        parts = list(map(pd.Categorical.from_codes, index.codes, index.levels))
    found = [(level, table.iloc[:, i]) for i, level in in_columns.items()]
    unnamed = []
    for name, part in zip(index.names, parts, strict=True):
        if level := level_of(name):
            found.append((level, part))
        elif name is None:
            unnamed.append(part)
        else:
            raise labels.error(
                f"the rows have a level {name!r}. Name it scenario, sample, period or snapshot."
            )
    levels = dict(found)
    if len(levels) < len(found):
        twice = next(level for level in levels if [own for own, _ in found].count(level) > 1)
        raise labels.error(f"two columns or levels give the {twice}.")
    if index.nlevels == 1 and SNAPSHOT in levels:
        return levels  # an index without a name only numbers the rows

    # Levels without names are those of `draw`, from the last.
    wanted = [SNAPSHOT, *[PERIOD] * (labels.snapshots.nlevels > 1), SAMPLE, SCENARIO]
    wanted = [level for level in wanted if level not in levels]
    if len(unnamed) > len(wanted):
        raise labels.error(f"the rows have {index.nlevels} levels, which is too many.")
    levels |= dict(zip(wanted, reversed(unnamed), strict=False))
    if SNAPSHOT not in levels:
        raise labels.error("the rows have no level or column 'snapshot'.")
    is_guess = SAMPLE in wanted and SAMPLE in levels and SCENARIO not in levels
    if is_guess and set(levels[SAMPLE].unique()) == set(labels.scenarios):
        levels[SCENARIO] = levels.pop(SAMPLE)
    return levels


def _columns_of_rows(levels: dict[str, Any]) -> tuple[Ints, list[Column]]:
    """For a long table: each row's (component, name) as a number, and those."""
    name, names = pd.factorize(levels[NAME], use_na_sentinel=False)
    kind, kinds = pd.factorize(levels.get(COMPONENT, np.array([""])), use_na_sentinel=False)
    codes, pairs = pd.factorize(kind * len(names) + name)
    return codes, [(as_text(kinds[i // len(names)]), as_text(names[i % len(names)])) for i in pairs]


def _numbers(
    labels: Labels, table: pd.DataFrame, columns: list[Column], levels: dict[str, Any]
) -> NDArray[Any]:
    """The table's values, without a copy where they are all of one type of number."""
    types = set(table.dtypes)
    if len(types) == 1 and all(isinstance(t, np.dtype) and t.kind in "biuf" for t in types):
        return np.asarray(table.to_numpy())
    values: Floats = np.empty(table.shape)
    for i, (_, cells) in enumerate(table.items()):
        if cells.dtype.kind in "biuf":
            values[:, i] = cells.to_numpy(float, na_value=np.nan)
            continue
        codes, distinct = pd.factorize(cells)
        parsed = [_number(as_text(cell)) for cell in distinct]
        if None in parsed:
            row = int((codes == parsed.index(None)).argmax())
            state = ", ".join(f"{k} {pd.Series(own).iloc[row]}" for k, own in levels.items())
            raise labels.error(
                f"{cells.iloc[row]!r} in the column {describe(columns[i])} ({state}) is no number."
            )
        values[:, i] = np.array([*parsed, np.nan])[codes]
    return values


def _number(cell: str) -> float | None:
    """Parse a share, or return None. No share has thousands, so a comma is a decimal mark."""
    text = cell.strip().removeprefix("'").lower()
    if not text or text in NO_VALUE:
        return np.nan
    if text in TRUTH_WORDS:
        return float(TRUTH_WORDS[text])
    try:
        return float(text.removesuffix("%").replace(",", ".")) / (100 if "%" in text else 1)
    except ValueError:
        return None
