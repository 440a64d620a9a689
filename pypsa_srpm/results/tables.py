"""The tables of a result, without behaviour: what the report and the writers take."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pypsa_srpm.results.formatting import counted
from pypsa_srpm.results.frozen import FrozenTables


def no_periods() -> pd.DataFrame:
    """The `periods` table of a network without investment periods."""
    return pd.DataFrame(index=pd.Index([], dtype=int, name="period"))


def join_periods(tables: list[pd.DataFrame], periods: pd.Index) -> pd.DataFrame:
    """Join the periods' tables, with each column once for each period, as in `n.statistics`.

    Without periods there is one table, which stays as it is.
    """
    if not len(periods):
        return tables[0]
    columns = {
        (column, period): table[column]
        for column in tables[0]
        for period, table in zip(periods, tables, strict=True)
    }
    return pd.DataFrame(columns).rename_axis(columns=[None, "period"])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class States(FrozenTables):
    """The states with shedding or a price, by (scenario, sample, snapshot).

    Every other state sheds nothing and has an LSRP of 0. On pandas 2 each access copies the
    table, so name a large one before looping over it.

    Attributes:
        lsrp: Price at each bus, currency/MWh.
        shed: Unserved demand of each load, MW.
        dispatch: Output of each resource, by (component, name), MW.
        weight: The state's probability times its hours.
        flowgate_price: Price of each limit that ever has one, currency/MWh; negative where it
            binds against the branch's direction.
        availability: What the user's own histories give in these states, in the columns of
            `n.srpm.draw`. It is empty if the run had none.
    """

    lsrp: pd.DataFrame
    shed: pd.DataFrame
    dispatch: pd.DataFrame
    weight: pd.Series
    flowgate_price: pd.DataFrame = field(default_factory=pd.DataFrame)
    availability: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        count = counted(len(self.weight), "state")
        return f"States({count} with shedding or a price: {', '.join(state_tables(self))})"


def state_tables(states: States) -> dict[str, pd.DataFrame | pd.Series]:
    """The tables by name, not copied. `availability` is left out if the run had no histories."""
    tables = dict(vars(states))
    if tables["availability"].columns.empty:
        del tables["availability"]
    return tables


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Accreditation(FrozenTables):
    """What `Result.credits` is worked out from. All of it is empty in a file of format 1.

    Attributes:
        members: By (component, name): `carrier`, `zone`, `bus`, `capacity`, and its size `per_unit`
            of that capacity, in `unit`. Storage `lacks_store` if its store has no capacity.
        present: Members x investment periods: whether each is within its lifetime.
        parts: By position of each snapshot: that of the first snapshot of its part of the horizon.
        earnings: By (group of samples, part) x members: what that adds to the RCP. The first
            level of its index lists every group, also those without a row.
        firm: The same for a MW that never fails, at each bus with a member or an electric load.
    """

    members: pd.DataFrame = field(default_factory=pd.DataFrame)
    present: pd.DataFrame = field(default_factory=pd.DataFrame)
    parts: pd.Series = field(default_factory=lambda: pd.Series(dtype=int))
    earnings: pd.DataFrame = field(default_factory=pd.DataFrame)
    firm: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        return f"Accreditation({counted(len(self.members), 'resource')}: see Result.credits)"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ResultTables(FrozenTables):
    """The fields of a `Result`, whose docstring describes each of them.

    A table that the first file format lacks has a default, so that older files open.
    """

    lsrp: pd.DataFrame
    objective: float
    costs: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    metrics: pd.DataFrame
    resources: pd.DataFrame
    loads: pd.DataFrame
    buses: pd.DataFrame
    zones: pd.DataFrame = field(default_factory=pd.DataFrame)
    branches: pd.DataFrame = field(default_factory=pd.DataFrame)
    flowgates: pd.DataFrame
    settlement: pd.Series
    settlement_errors: pd.DataFrame = field(default_factory=pd.DataFrame)
    periods: pd.DataFrame = field(default_factory=no_periods)
    scenarios: pd.DataFrame = field(default_factory=pd.DataFrame)
    events: pd.DataFrame = field(default_factory=pd.DataFrame)
    accreditation: Accreditation = field(default_factory=Accreditation)
    standards: pd.DataFrame = field(default_factory=pd.DataFrame)
    states: States
    violations: pd.DataFrame
    run: Mapping[str, Any]
