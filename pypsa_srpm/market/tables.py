"""Turns a cleared market into the tables of a `MarketResult`."""

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats
from pypsa_srpm.lp.program import values_at
from pypsa_srpm.market.clearing import Clearing
from pypsa_srpm.market.result import MarketResult
from pypsa_srpm.market.settlement import Settlement
from pypsa_srpm.system.read.table import Table, asset_names


def tabulate(cleared: Clearing) -> MarketResult:
    """Settle a cleared market, and label its quantities and prices."""
    energy, offers, x = cleared.energy, cleared.offers, cleared.x
    view = energy.view
    generators, storage_units = view.generators, view.storage_units
    stores, links = view.tables["Store"], view.tables["Link"]
    settlement = Settlement(cleared)

    def solution(table: Table, attribute: str) -> Floats:
        return values_at(x, energy.columns(table, attribute))

    def by_product(
        values: dict[str, Floats], providers: slice, table: Table
    ) -> dict[str, pd.DataFrame]:
        return {name: view.frame(v[:, providers], table.names) for name, v in values.items()}

    def by_requirement(values: list[Floats]) -> pd.DataFrame:
        """Add up the islands of each requirement."""
        part_of, names = pd.Index([r.name for r in cleared.requirements], dtype=object).factorize()
        return view.frame(
            np.reshape(values, (-1, len(view))).T @ np.eye(len(names))[part_of], names
        )

    status = values_at(x, energy.columns(generators, "status"), energy.output >= 0).round()
    net_dispatch = solution(storage_units, "p_dispatch") - solution(storage_units, "p_store")
    storage_dispatch = np.hstack([net_dispatch, solution(stores, "p")])
    levels = np.hstack([solution(storage_units, "state_of_charge"), solution(stores, "e")])
    flows = np.hstack([values_at(x, energy.flow), solution(links, "p")])
    components = settlement.price_components()
    reserve = {name: x[columns] for name, columns in offers.columns.items()}
    reserve_price = {name: settlement.price(columns) for name, columns in offers.columns.items()}
    requirement_price = [
        r.area.share * cleared.duals[r.rows] / view.weight for r in cleared.requirements
    ]
    return MarketResult(
        objective=cleared.program.objective(x),
        dispatch=view.frame(values_at(x, energy.output), generators.names),
        commitment=view.frame(status, generators.names),
        storage_dispatch=view.frame(storage_dispatch, asset_names([storage_units, stores])),
        state_of_charge=view.frame(levels, asset_names([storage_units, stores])),
        flows=view.frame(flows, asset_names([*view.branch_tables, links])),
        shed=view.frame(x[energy.shed], view.loads.names),
        bus_price=view.frame(settlement.bus_price, view.buses.names),
        price_components={name: view.frame(v, view.buses.names) for name, v in components.items()},
        generator_price=view.frame(settlement.generator_price(), generators.names),
        load_price=view.frame(settlement.price(energy.shed), view.loads.names),
        reserve=by_product(reserve, offers.generators, generators),
        reserve_price=by_product(reserve_price, offers.generators, generators),
        storage_reserve=by_product(reserve, offers.storage, storage_units),
        storage_reserve_price=by_product(reserve_price, offers.storage, storage_units),
        requirement_price=by_requirement(requirement_price),
        reserve_shortage=by_requirement([x[r.shortage].sum(axis=1) for r in cleared.requirements]),
        zones=_zone_tables(cleared),
        participants=settlement.participants,
        lost_opportunity=settlement.lost_opportunity,
        uplift=settlement.uplift,
        settlement=settlement.totals(),
        lmp_shortfall=settlement.lmp_shortfall(),
    )


def _zone_tables(cleared: Clearing) -> dict[str, pd.DataFrame]:
    locational = cleared.locational
    if not locational:
        return {}
    view, zveue = cleared.energy.view, locational.zveue
    price = cleared.duals[locational.rows] / view.weight[:, None]  # of the available reserve
    tables = {
        "reserve": cleared.x[locational.held] @ locational.zone_of_offer.T,
        "interface": cleared.x[locational.interface],
        "reserve_price": price @ zveue.inside,
        "interface_price": price * zveue.is_inner,
    }
    return {name: view.frame(table, zveue.names) for name, table in tables.items()}
