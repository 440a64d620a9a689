"""The file of the option `--temperature`."""

from pathlib import Path

import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.sheet import read_csv
from pypsa_srpm.io.tables.limits import require_at_most
from pypsa_srpm.system.read.table import Table

MAX_BYTES = 200_000_000


def read_temperature(path: Path, n: pypsa.Network) -> pd.Series | pd.DataFrame:
    """Read a CSV file of snapshots x buses, or with one column for all buses.

    Columns headed `scenario` and `period` may stand before that of the snapshots.
    """
    require_at_most(path, path.stat().st_size, MAX_BYTES, "bytes")
    sheet = read_csv(path)
    keys = [heading for heading in sheet.header[:2] if heading in ("scenario", "period")]
    first = len(keys) + 1
    if len(sheet.header) <= first or not sheet.rows:
        raise sheet.error("it needs a column of snapshots, and then the temperatures in °C.")
    for position in range(first, len(sheet.header)):
        sheet.clean_numbers(position)
    labels = {key: pd.Index(sheet.column(sheet.header.index(key))) for key in keys}
    labels["snapshot"] = pd.Index(sheet.column(len(keys)))
    try:
        labels["snapshot"] = _like(labels["snapshot"], n.snapshots.get_level_values(-1))
        if "period" in labels:
            labels["period"] = labels["period"].astype(int)
    except (TypeError, ValueError):
        example = n.snapshots.get_level_values(-1)[0]
        raise sheet.error(f"its rows must be labelled like the snapshot {example}.") from None
    values = [
        [float(cell or "nan") for cell in row[first : len(sheet.header)]]
        for row in sheet.rows.values()
    ]
    table = pd.DataFrame(values, columns=sheet.header[first:])
    table = table.set_index([labels[key] for key in ("period", "snapshot") if key in labels])
    if table.shape[1] == 1 and table.columns[0] not in Table(n, "Bus").names:
        table = table.iloc[:, 0]
    if "scenario" not in labels:
        return table
    parts = {name: table[labels["scenario"] == name] for name in labels["scenario"].unique()}
    for name, part in parts.items():
        for label in part.index[part.index.duplicated()]:
            raise InputError(f"{path}: the scenario {name!r} has more than one row for {label}.")
    return pd.concat(parts, axis=1)


def _like(texts: pd.Index, snapshots: pd.Index) -> pd.Index:
    if isinstance(snapshots, pd.DatetimeIndex):
        return pd.to_datetime(texts, format="ISO8601")
    return texts.astype(snapshots.dtype)
