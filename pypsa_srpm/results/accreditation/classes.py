"""The capacity credits of classes of resources, by season: `Result.credits`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.results.accreditation.members import UNITS
from pypsa_srpm.results.accreditation.resources import marginal_credit, ratio
from pypsa_srpm.results.accreditation.seasons import Seasons, read_seasons
from pypsa_srpm.results.estimates import SampleMeans
from pypsa_srpm.results.summary import by_period, is_sampled
from pypsa_srpm.results.tables import ResultTables, join_periods
from pypsa_srpm.system.system import NEGLIGIBLE

_KEYS = ("carrier", "zone", "season", "bus", "component", "name")


def class_credits(
    result: ResultTables,
    by: str | pd.Series | Sequence[str | pd.Series],
    seasons: Seasons | None = None,
) -> pd.DataFrame:
    """Return the table that `Result.credits` describes."""
    if result.accreditation.parts.empty:
        raise InputError(
            "This result is from a file of format 1, which lacks the earnings of each sample. For "
            "credits by class, run the network again. Each resource's is in result.resources."
        )
    keys = list(by) if isinstance(by, list | tuple) else [by]
    names = _names(keys)
    by_season = any(isinstance(key, str) and key == "season" for key in keys)
    if seasons is not None and not by_season:
        raise InputError("seasons is given, so by must include 'season'.")
    labels = _labels(result, {n: key for n, key in zip(names, keys, strict=True) if n != "season"})
    grouped = labels.groupby(list(labels), sort=True, observed=True)
    of_member = grouped.ngroup().fillna(-1).to_numpy(np.int64)
    classes = grouped.size().index.to_frame(index=False)
    season, season_names = _season_of_rows(result, seasons, by_season)

    tables = []
    for period, (_, loads) in enumerate(by_period(result, result.loads)):
        found = _Classes(result, of_member, len(classes), period, loads)
        parts = [found.table(season == code) for code in range(len(season_names))]
        tables.append(pd.concat(parts).sort_index(kind="stable").reset_index(drop=True))
    table = join_periods(tables, result.periods.index)
    index = classes.merge(pd.DataFrame({"season": season_names}), how="cross")[names]
    # Seasons keep the order in which they were given.
    ranks = pd.DataFrame({name: pd.factorize(index[name], sort=True)[0] for name in names})
    order = ranks.assign(season=ranks.index % len(season_names)).sort_values(names).index
    return table.set_axis(index.set_index(names).index).iloc[order]


def credits_to_show(result: ResultTables) -> pd.DataFrame:
    """The credits by carrier, or nothing if no resource has a carrier or no state a price."""
    kept = result.accreditation
    if kept.firm.empty or not kept.members["carrier"].astype(bool).any():
        return pd.DataFrame()
    table = class_credits(result, "carrier").rename(index={"": "(no carrier)"})
    return table[pd.DataFrame(table["credit"]).notna().any(axis=1)]


def _names(keys: list[Any]) -> list[str]:
    """The name of each key, as a level of the table's index."""
    for key in keys or [[]]:
        if not isinstance(key, pd.Series) and not (isinstance(key, str) and key in _KEYS):
            raise InputError(
                f"by = {key!r}: it must be one of {listing(_KEYS, len(_KEYS))}, a Series by "
                "resource, or a list of these."
            )
    names = [key if isinstance(key, str) else _own_name(key) for key in keys]
    if len(set(names)) < len(names):
        raise InputError(f"by has a name twice: {listing(names)}. A Series goes by its own name.")
    return names


def _own_name(classes: pd.Series) -> str:
    return "class" if classes.name in (None, "season") else str(classes.name)


def _labels(result: ResultTables, keys: dict[str, Any]) -> pd.DataFrame:
    """Members x keys: the labels of each member's class. One that has none is left out."""
    members = result.accreditation.members.reset_index()
    labels = {} if keys else {"all": np.zeros(len(members))}
    for name, key in keys.items():
        if isinstance(key, pd.Series):
            labels[name] = _own_classes(members, key)
        elif key == "zone" and not members["zone"].astype(bool).any():
            raise InputError(
                "The run had no zones. Give n.buses a column zone or country, or pass zones to the "
                "run; or take by='bus'."
            )
        elif key == "zone":
            # A store of fuel that serves several zones is no zone of its own.
            labels[name] = members[key].where((members[key] != "") | (members["unit"] == UNITS[0]))
        else:
            labels[name] = members[key]
    return pd.DataFrame(labels)


def _own_classes(members: pd.DataFrame, classes: pd.Series) -> np.ndarray[Any, Any]:
    """Each member's class, from a Series by name or by (component, name)."""
    index = classes.index
    given = pd.DataFrame({"name": index.get_level_values(-1).map(str), "class": classes.array})
    if index.nlevels > 1 and index.get_level_values(0).isin(members["component"]).any():
        given.insert(0, "component", index.get_level_values(0))
    on = list(given)[:-1]
    given = given.dropna().drop_duplicates()  # a network with scenarios lists each name again
    if len(repeated := given["name"][given.duplicated(on)]):
        raise InputError(f"by puts these resources in more than one class: {listing(repeated)}.")
    listed, known = (
        pd.MultiIndex.from_frame(table[on].astype(object)) for table in (given, members)
    )
    is_known = listed.isin(known)
    if not is_known.any():
        raise InputError(f"by names no accredited resource, such as {listing(members['name'])}.")
    if not is_known.all():
        notify(
            "The credits leave out what is no resource of the result, supplies no electricity, or "
            f"is unlimited: {listing(given['name'][~is_known])}."
        )
    return np.asarray(given["class"].astype(object).set_axis(listed).reindex(known))


def _season_of_rows(
    result: ResultTables, seasons: Seasons | None, by_season: bool
) -> tuple[Ints, pd.Index]:
    """The season of each row of the earnings, or -1; and the seasons that the horizon has."""
    kept = result.accreditation
    part = kept.parts.to_numpy()
    of_row = vars(kept)["earnings"].index.get_level_values("part").to_numpy()
    if not by_season:
        return np.zeros(len(of_row), np.int64), pd.Index([""])
    snapshots = vars(result)["lsrp"].index
    found = read_seasons(snapshots, seasons).remove_unused_categories()
    codes = found.codes.astype(np.int64)
    if not len(found.categories):
        raise InputError("No snapshot lies in any of the seasons.")
    if (cut := (codes != codes[part]) & np.isin(part, of_row)).any():
        raise InputError(
            "The run had too many short states to keep their earnings by snapshot, so a season "
            f"cannot begin at {snapshots[cut.argmax()]}. Let seasons begin with a month, or take "
            "fewer samples."
        )
    return codes[of_row], found.categories


class _Classes:
    """The classes in one investment period. `of_member` has each member's class, or -1."""

    def __init__(
        self, result: ResultTables, of_member: Ints, count: int, period: int, loads: pd.DataFrame
    ) -> None:
        kept = vars(result.accreditation)
        members = kept["members"]
        listed = np.flatnonzero(of_member >= 0)
        shape = len(members), count
        within = sparse.csr_array((np.ones(len(listed)), (listed, of_member[listed])), shape)
        present = kept["present"].iloc[:, period].to_numpy(bool)
        per_unit = members["per_unit"].to_numpy()
        rank = pd.Index(UNITS).get_indexer(members["unit"])
        unit = np.full(count, len(UNITS) - 1)
        np.minimum.at(unit, of_member[listed], rank[listed])
        # Stores and chargers add their earnings to a class of plants, but nothing to its size.
        counts = present & (rank == within @ unit)
        capacity = members["capacity"].to_numpy() * present
        self._unit = np.array(UNITS)[unit].tolist()
        self._capacity = (capacity * per_unit * counts) @ within

        # A class without capacity has the credit of a first MW, taken from all its members alike.
        first_mw = (counts & ~members["lacks_store"].to_numpy(bool)) / per_unit
        weight = np.where(within @ (self._capacity > NEGLIGIBLE) > 0, capacity, first_mw)
        size = weight * per_unit * counts
        self._size = size @ within
        firm = kept["firm"]
        at_bus = sparse.eye_array(firm.shape[1], format="csr")[
            firm.columns.get_indexer(members["bus"])
        ]
        peak = loads["peak"].clip(lower=0) * loads["electric"]
        peak = peak.groupby(loads["bus"]).sum().reindex(firm.columns, fill_value=0).to_numpy(float)

        # Each of these has the rows of the earnings.
        self._earned = kept["earnings"].to_numpy() @ (within * weight[:, None])
        self._firm = firm.to_numpy() @ (peak / (peak.sum() or 1))
        self._local_firm = firm.to_numpy() @ (at_bus.T @ (within * size[:, None]))
        self._group = firm.index.get_level_values("group").to_numpy()
        self._in_period = np.ones(len(firm), bool)
        if len(result.periods):
            of_snapshot = vars(result)["lsrp"].index.get_level_values(0)
            of_row = of_snapshot[firm.index.get_level_values("part")]
            self._in_period = np.asarray(of_row == result.periods.index[period])
        self._means = SampleMeans(len(firm.index.levels[0]), exact=not is_sampled(result))

    def table(self, rows: Bools) -> pd.DataFrame:
        """The classes' credits, from some `rows` of the earnings."""
        which = np.flatnonzero(rows & self._in_period)
        seen, group = np.unique(self._group[which], return_inverse=True)
        factors = np.full(len(which), float(self._means.samples))
        by_group = sparse.csr_array((factors, (group, which)), (len(seen), len(rows)))
        is_empty = self._size == 0
        earned = by_group @ self._earned / np.where(is_empty, 1, self._size)
        firm = by_group @ self._firm
        figures: dict[str, Floats] = {
            **marginal_credit(earned, firm, self._means).columns("credit"),
            "local_credit": ratio(self._earned[which].sum(0), self._local_firm[which].sum(0)),
            "rcp": self._means.expected(earned),
        }
        table = {
            "capacity": self._capacity,
            "unit": self._unit,
            **{name: np.where(is_empty, np.nan, values) for name, values in figures.items()},
            "firm_price": float(self._means.expected(firm)),
        }
        return pd.DataFrame(table)
