"""One pricing rule for all: a price is a variable's coefficients in the system constraints times
their duals (Baldick, theorems 8.1 to 8.3).
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.lp.program import values_at
from pypsa_srpm.market.clearing import Clearing
from pypsa_srpm.market.program import Role
from pypsa_srpm.market.result import MarketResult
from pypsa_srpm.market.security import CONTINGENCY, power_flows
from pypsa_srpm.system.read.table import asset_names


def settle(cleared: Clearing) -> MarketResult:
    """Tabulate a cleared market."""
    accounts, base, view, x = _Accounts(cleared), cleared.base, cleared.base.view, cleared.x
    generators, units = cleared.offers.tables
    served, load_price = view.demand - x[base.shed], accounts.price(base.shed)
    participants, uplift = accounts.participants(), accounts.uplift()
    totals = {
        "load_payments": view.weight @ (load_price * served).sum(axis=1),
        "uplift": uplift.sum(),
        "resource_receipts": participants["revenue"].sum(),
        "congestion_rent": accounts.rent(),
    }

    def of_offers(values: dict[str, Floats], storage: bool) -> dict[str, pd.DataFrame]:
        part, table = (
            (slice(len(generators), None), units)
            if storage
            else (slice(len(generators)), generators)
        )
        return {name: view.frame(both[:, part], table.names) for name, both in values.items()}

    held = {name: x[columns] for name, columns in cleared.offers.columns.items()}
    paid = {name: accounts.price(columns) for name, columns in cleared.offers.columns.items()}
    stores, links = view.tables["Store"], view.tables["Link"]
    stored = values_at(x, base.columns(units, "p_dispatch")) - values_at(
        x, base.columns(units, "p_store")
    )
    stored = np.hstack([stored, values_at(x, base.columns(stores, "p"))])
    flows = values_at(x, np.hstack([base.flow, base.columns(links, "p")]))
    names = pd.Index([requirement.name for requirement in cleared.requirements], dtype=object)
    shortage = np.array([x[r.shortage].sum(axis=1) for r in cleared.requirements]).reshape(
        -1, len(view)
    )
    prices = np.array([values_at(cleared.duals, r.rows) for r in cleared.requirements]).reshape(
        -1, len(view)
    )
    on_security = values_at(accounts.worth(cleared.book.having(Role.SECURITY)), base.output)
    return MarketResult(
        objective=cleared.book.objective(x),
        dispatch=view.frame(values_at(x, base.output), generators.names),
        commitment=view.frame(
            values_at(x, base.columns(generators, "status"), base.output >= 0).round(),
            generators.names,
        ),
        storage_dispatch=view.frame(stored, asset_names([units, stores])),
        flows=view.frame(flows, asset_names([*view.branch_tables, links])),
        shed=view.frame(x[base.shed], view.loads.names),
        bus_price=view.frame(accounts.bus_price, view.buses.names),
        price_components={
            k: view.frame(v, view.buses.names) for k, v in accounts.components().items()
        },
        generator_price=view.frame(accounts.price(base.output), generators.names),
        load_price=view.frame(load_price, view.loads.names),
        reserve=of_offers(held, storage=False),
        reserve_price=of_offers(paid, storage=False),
        storage_reserve=of_offers(held, storage=True),
        storage_reserve_price=of_offers(paid, storage=True),
        requirement_price=view.frame((prices / view.weight).T, names),
        reserve_shortage=view.frame(shortage.T, names),
        zones=_zones(cleared),
        participants=participants,
        uplift=uplift,
        settlement=pd.Series(totals, dtype=float, name="settlement"),
        lmp_shortfall=-float((on_security * values_at(x, base.output)).sum()),
    )


def _zones(cleared: Clearing) -> dict[str, pd.DataFrame]:
    if not cleared.zonal:
        return {}
    zonal, view = cleared.zonal[0], cleared.base.view
    values = cleared.duals[zonal.rows] / view.weight[:, None]
    tables = {
        "reserve": cleared.x[zonal.held] @ zonal.home.T,
        "interface": cleared.x[zonal.interface],
        "reserve_price": values @ zonal.inside,
        "interface_price": values * zonal.inner,
    }
    return {name: view.frame(table, zonal.names) for name, table in tables.items()}


class _Accounts:
    def __init__(self, cleared: Clearing) -> None:
        self._base, self._view, self._book = cleared.base, cleared.base.view, cleared.book
        self._x, self._duals, self._offers = cleared.x, cleared.duals, cleared.offers
        self._names, owner, self._grid = cleared.base.owners()
        self._grid = np.concatenate([self._grid, *(z.interface.ravel() for z in cleared.zonal)])
        self._owner = np.r_[owner, np.full(len(self._x) - len(owner), -1)]
        for columns in cleared.offers.columns.values():
            self._owner[columns] = np.arange(columns.shape[1])
        self._worth = self.worth(~self._book.having(Role.PRIVATE))
        program = self._book.linear
        self._bound = np.where(self._duals > 0, program.row_lower, program.row_upper)
        self._bound[self._duals == 0] = 0

    def worth(self, rows: Bools) -> Floats:
        """Each column's coefficients in some rows times their duals."""
        return self._book.linear.matrix.T @ (self._duals * rows)  # type: ignore[no-any-return]

    def price(self, columns: Ints) -> Floats:
        """Per MWh, free of weightings and probabilities."""
        return values_at(self._worth, columns) / self._view.weight[:, None]

    @cached_property
    def bus_price(self) -> Floats:
        return values_at(self._duals, self._base.balance) / self._view.weight[:, None]

    def participants(self) -> pd.DataFrame:
        view, x, book = self._view, self._x, self._book
        own = self._owner >= 0
        revenue, cost = self._worth * x, x * (book.linear.cost + book.quadratic_cost * x / 2)
        count = len(self._names)
        totals = [np.bincount(self._owner[own], amounts[own], count) for amounts in (revenue, cost)]

        # A committed unit is made whole in each scenario on its own.
        scenario = np.full(len(x) + 1, 0)
        for variable in view.n.model.variables.data.values():
            if "scenario" in variable.dims:
                labels = variable.labels.transpose(..., "scenario").to_numpy()
                scenario[self._base.flat.columns(labels)] = np.arange(view.shape[0])
        for columns in self._offers.columns.values():
            scenario[columns] = view.scenario[:, None]
        key = self._owner[own] * view.shape[0] + scenario[:-1][own]
        loss = np.bincount(key, (cost - revenue)[own], count * view.shape[0]).reshape(count, -1)
        committed = np.bincount(self._owner[own], book.is_integer[own], count) > 0
        table = {
            "revenue": totals[0],
            "cost": totals[1],
            "profit": totals[0] - totals[1],
            "make_whole": loss.clip(min=0).sum(axis=1) * committed,
        }
        return pd.DataFrame(table, self._names, dtype=float)

    def uplift(self) -> pd.Series:
        """Theorem 8.2: each requirement's dual times the part of its bound that nobody pays for."""
        base, program = self._base, self._book.linear
        outside = self._owner < 0
        outside[self._grid] = False
        taken = self._x * outside
        taken[base.shed] = self._view.demand
        unpaid = self._duals * (self._bound - program.matrix @ taken)
        amounts: dict[str, float] = {}
        for rows in self._book.rows:
            if rows.role == Role.REQUIREMENT:
                amounts[rows.name] = amounts.get(rows.name, 0.0) + unpaid[rows.positions].sum()
        return pd.Series(amounts, dtype=float, name="uplift").rename_axis("constraint")

    def rent(self) -> float:
        """What the grid's own variables earn, and the surplus of the limits added to it."""
        security = self._book.having(Role.SECURITY)
        earned = self._worth[self._grid] @ self._x[self._grid]
        return float(earned - self._duals[security] @ self._bound[security])

    def components(self) -> dict[str, Floats]:
        """Each price as that of its island's load-weighted average, and two kinds of congestion."""
        base, view = self._base, self._view
        after = self._book.having(Role.SECURITY)
        for rows in self._book.rows:
            after[rows.positions] &= rows.name == CONTINGENCY
        on_flows = values_at(self.worth(after), base.flow) / view.weight[:, None]
        demand = np.zeros(self.bus_price.shape)
        np.add.at(demand.T, view.bus_of(view.loads), view.demand.clip(min=0).T)
        energy, contingency = np.zeros(demand.shape), np.zeros(demand.shape)
        for state, flow in power_flows(base):
            weight = demand[state] + (np.bincount(flow.island, demand[state]) == 0)[flow.island]
            weight /= np.bincount(flow.island, weight)[flow.island]
            energy[state] = np.bincount(flow.island, weight * self.bus_price[state])[flow.island]
            if on_flows[state].any():
                part = flow.ptdf(sparse.csr_array(on_flows[[state]]))[0]
                contingency[state] = part - np.bincount(flow.island, weight * part)[flow.island]
        return {
            "energy": energy,
            "congestion": self.bus_price - energy - contingency,
            "contingency": contingency,
        }
