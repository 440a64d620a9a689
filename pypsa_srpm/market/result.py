"""What `clear_market` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from os import PathLike

import pandas as pd

from pypsa_srpm.results.files import csv_tables
from pypsa_srpm.results.files.atomic import atomic_folder
from pypsa_srpm.results.formatting import number
from pypsa_srpm.results.frozen import FrozenTables


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MarketResult(FrozenTables):
    """A cleared market. It is immutable.

    Tables over time are snapshots x names, or snapshots x (scenario, name). Prices are per MWh,
    or per MW and hour, and are not scaled by any weighting or probability. Sums of money are
    expected values, weighted as in the objective.

    Attributes:
        objective: Cost of the offers taken, of unserved energy, and of reserve that is short.
        dispatch: Output of each generator.
        commitment: Whether each generator is on.
        storage_dispatch: Net output of storage units and stores, by (component, name).
        state_of_charge: Their MWh at the end of each snapshot.
        flows: Flow from bus0 on lines, transformers and links, by (component, name).
        shed: Unserved demand of each load.
        bus_price: The locational marginal price.
        price_components: Its parts "energy", "congestion" and "contingency".
        generator_price: What each generator is paid for its output.
        load_price: What each load pays for what it is served.
        reserve: By product, the MW that each generator holds.
        reserve_price: By product, what each generator is paid for it.
        storage_reserve: As `reserve`, for storage units.
        storage_reserve_price: As `reserve_price`, for storage units.
        requirement_price: The cost of one more MW of each requirement.
        reserve_shortage: The MW by which each falls short, or of its demand curve's end.
        zones: With a `LocationalDemand`, each zone's "reserve" and "interface" in MW, and its
            "reserve_price" and "interface_price".
        participants: `revenue`, `cost`, `profit` and `make_whole`, by (component, name).
        lost_opportunity: What each would gain by choosing its own schedule at these prices.
        uplift: What prices leave unpaid, by the constraint that causes it; negative for a surplus.
        settlement: `load_payments` + `uplift` = `resource_receipts` + `congestion_rent`. Any
            `make_whole` is paid beside the receipts, and must be raised beside the uplift.
        lmp_shortfall: What would be unfunded if critical generators were paid the bus price.
    """

    objective: float
    dispatch: pd.DataFrame
    commitment: pd.DataFrame
    storage_dispatch: pd.DataFrame
    state_of_charge: pd.DataFrame = field(default_factory=pd.DataFrame)
    flows: pd.DataFrame
    shed: pd.DataFrame
    bus_price: pd.DataFrame
    price_components: Mapping[str, pd.DataFrame]
    generator_price: pd.DataFrame
    load_price: pd.DataFrame
    reserve: Mapping[str, pd.DataFrame]
    reserve_price: Mapping[str, pd.DataFrame]
    storage_reserve: Mapping[str, pd.DataFrame]
    storage_reserve_price: Mapping[str, pd.DataFrame]
    requirement_price: pd.DataFrame
    reserve_shortage: pd.DataFrame
    zones: Mapping[str, pd.DataFrame]
    participants: pd.DataFrame
    lost_opportunity: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    uplift: pd.Series
    settlement: pd.Series
    lmp_shortfall: float

    def to_csv(self, folder: str | PathLike[str]) -> None:
        """Write one CSV file for each table. No file is replaced until all are complete."""
        figures = {"objective": self.objective, "lmp_shortfall": self.lmp_shortfall}
        tables = {"run": pd.Series(figures).rename_axis("name")}
        for name, value in vars(self).items():
            if isinstance(value, pd.DataFrame | pd.Series):
                tables[name] = value
            elif isinstance(value, Mapping) and value:
                tables[name] = pd.concat(dict(value), axis=1)
        with atomic_folder(folder) as draft:
            for name, table in tables.items():
                csv_tables.write_table(draft / f"{name}.csv", table)

    def __repr__(self) -> str:
        prices = self.bus_price.to_numpy()
        money = {"objective": self.objective, **self.settlement}
        lowest, highest = number(round(prices.min(), 2)), number(round(prices.max(), 2))
        lines = [f"Market over {len(prices):,} snapshots", f"  bus price = {lowest} to {highest}"]
        for name, amount in money.items():
            lines.append(f"  {name.replace('_', ' ')} = {number(round(amount, 2))}")
        tables = [f.name for f in fields(self) if f.name not in ("objective", "lmp_shortfall")]
        return "\n".join([*lines, f"Tables: {', '.join(tables)}"])
