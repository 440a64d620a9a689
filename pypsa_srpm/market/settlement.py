"""The prices of a cleared market, and who pays whom.

One rule sets all prices: a variable's price is its coefficients in the system constraints times
their duals (Baldick, theorems 8.1 to 8.3).
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.lp.program import values_at
from pypsa_srpm.market.clearing import Clearing
from pypsa_srpm.market.energy import PARTICIPANTS
from pypsa_srpm.market.program import Role
from pypsa_srpm.market.security import CONTINGENCY
from pypsa_srpm.market.self_schedule import self_schedule
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.system import NEGLIGIBLE

_ROUNDING = 1e-8  # of the participants' cost


class Settlement:
    """Prices are per MWh, free of weightings. Sums of money are weighted as in the objective."""

    def __init__(self, cleared: Clearing) -> None:
        self._energy = cleared.energy
        self._view = cleared.energy.view
        self._program = cleared.program
        self._offers = cleared.offers
        self._x, self._duals, self._priced = cleared.x, cleared.duals, cleared.priced

        # By column: the participant that owns it or -1, and what it is paid per unit.
        self._participants, owner = cleared.energy.owners()
        self._owner = np.r_[owner, np.full(len(self._x) - len(owner), -1)]
        for columns in cleared.offers.columns.values():
            self._owner[columns] = np.arange(columns.shape[1])
        self._payment = self._payment_from(~self._program.has_role(Role.PRIVATE))

        self._grid_columns = cleared.energy.grid_columns
        if cleared.locational:
            self._grid_columns = np.r_[self._grid_columns, cleared.locational.interface.ravel()]

        # A row with a dual is at its bound, unless the dual is that of the relaxation.
        self._activity = self._program.linear.matrix @ self._x

    def price(self, columns: Ints) -> Floats:
        """The price of some columns, which are states x names."""
        return values_at(self._payment, columns) / self._view.weight[:, None]

    def generator_price(self) -> Floats:
        """States x generators: the price of output, net of what is charged on its fuel.

        With a piecewise efficiency, a CO2 limit is on a variable for the fuel and not on output.
        """
        fuel = self._energy.columns(self._view.generators, "p_primary_piecewise")
        output = values_at(self._x, self._energy.output)
        per_mwh = values_at(self._x, fuel) / np.where(np.abs(output) > NEGLIGIBLE, output, np.inf)
        return self.price(self._energy.output) + self.price(fuel) * per_mwh

    @cached_property
    def bus_price(self) -> Floats:
        """States x buses: the LMP."""
        return values_at(self._duals, self._energy.balance) / self._view.weight[:, None]

    def price_components(self) -> dict[str, Floats]:
        """Split the LMPs into each island's load-weighted average, and two kinds of congestion."""
        view = self._view
        is_contingency = self._program.has_role(Role.SECURITY)
        for group in self._program.row_groups:
            is_contingency[group.rows] &= group.name == CONTINGENCY
        flow_price = values_at(self._payment_from(is_contingency), self._energy.flow)
        flow_price /= view.weight[:, None]
        demand = np.zeros(self.bus_price.shape)
        np.add.at(demand.T, view.bus_of(view.loads), view.demand.clip(min=0).T)

        energy, contingency = np.zeros(demand.shape), np.zeros(demand.shape)
        for state, grid in view.power_flows():
            energy[state] = _island_average(grid, self.bus_price[state], demand[state])
            if flow_price[state].any():
                by_bus = grid.ptdf(sparse.csr_array(flow_price[[state]]))[0]
                contingency[state] = by_bus - _island_average(grid, by_bus, demand[state])
        return {
            "energy": energy,
            "congestion": self.bus_price - energy - contingency,
            "contingency": contingency,
        }

    @cached_property
    def participants(self) -> pd.DataFrame:
        """Each participant's revenue, cost, profit and make-whole payment."""
        x, program = self._x, self._program
        revenue = self._payment * x
        cost = program.costs(x)
        owned = self._owner >= 0
        owner = self._owner[owned]
        count = len(self._participants)
        total_revenue = np.bincount(owner, revenue[owned], count)
        total_cost = np.bincount(owner, cost[owned], count)

        # A unit is made whole in each scenario on its own. Without a commitment, that is only for
        # a loss which it could have avoided.
        scenarios = len(self._view.scenarios)
        pair = owner * scenarios + self._scenario_of_columns()[owned]
        loss = np.bincount(pair, (cost - revenue)[owned], count * scenarios).reshape(count, -1)
        is_committable = np.bincount(owner, program.is_integer[owned], count) > 0
        most = np.where(is_committable, np.inf, self.lost_opportunity)
        table = {
            "revenue": total_revenue,
            "cost": total_cost,
            "profit": total_revenue - total_cost,
            "make_whole": np.minimum(loss.clip(min=0).sum(axis=1), most),
        }
        return pd.DataFrame(table, self._participants, dtype=float)

    @cached_property
    def lost_opportunity(self) -> pd.Series:
        """What each participant would gain by choosing its own schedule, at the same capacity."""
        energy, program, x = self._energy, self._program, self._x
        sizes = np.hstack([energy.capacity(self._view.tables[c])[1] for c in PARTICIPANTS])
        as_built = replace(program, linear=program.linear.with_fixed(sizes[sizes >= 0], x))
        # By duality, the solution that was priced is the best for every unit without integers.
        best = self_schedule(as_built, self._owner, self._payment, self._priced)
        gain = self._payment * (best - x) - program.costs(best) + program.costs(x)
        owned = self._owner >= 0
        by_owner = np.bincount(self._owner[owned], gain[owned], len(self._participants))
        return pd.Series(by_owner.clip(min=0), self._participants, float, "lost_opportunity")

    @cached_property
    def uplift(self) -> pd.Series:
        """By requirement: its dual times the part of its bound that nobody pays (theorem 8.2)."""
        # Move to the bound whatever is neither a participant's nor the grid's, and all demand.
        is_unowned = self._owner < 0
        is_unowned[self._grid_columns] = False
        moved = self._x * is_unowned
        moved[self._energy.shed] = self._view.demand
        unpaid = self._duals * (self._activity - self._program.linear.matrix @ moved)
        amounts: dict[str, float] = {}
        for group in self._program.row_groups:
            if group.role == Role.REQUIREMENT:
                amounts[group.name] = amounts.get(group.name, 0.0) + unpaid[group.rows].sum()
        return pd.Series(amounts, dtype=float, name="uplift").rename_axis("constraint")

    def congestion_rent(self) -> float:
        """What the grid's own variables earn, and the surplus of the limits added to it."""
        security = self._program.has_role(Role.SECURITY)
        earned = self._payment[self._grid_columns] @ self._x[self._grid_columns]
        return float(earned - self._duals[security] @ self._activity[security])

    def totals(self) -> pd.Series:
        """Load payments + uplift = resource receipts + congestion rent, and any make-whole."""
        shed = self._energy.shed
        served = self._view.demand - self._x[shed]
        totals = {
            "load_payments": self._view.weight @ (self.price(shed) * served).sum(axis=1),
            "uplift": self.uplift.sum(),
            "resource_receipts": self.participants["revenue"].sum(),
            "congestion_rent": self.congestion_rent(),
        }
        make_whole = self.participants["make_whole"].sum()
        if make_whole > _ROUNDING * (1 + self.participants["cost"].abs().sum()):
            totals["make_whole"] = make_whole
        return pd.Series(totals, dtype=float, name="settlement")

    def lmp_shortfall(self) -> float:
        """What generators would be paid beyond their own prices, but for the security limits."""
        output = self._energy.output
        payment = values_at(self._payment_from(self._program.has_role(Role.SECURITY)), output)
        return -float((payment * values_at(self._x, output)).sum())

    def _payment_from(self, rows: Bools) -> Floats:
        """By column: its coefficients in some rows times their duals."""
        return np.asarray(self._program.linear.matrix.T @ (self._duals * rows))

    def _scenario_of_columns(self) -> Ints:
        """By column: its scenario. A column that all scenarios share counts in the first."""
        view = self._view
        scenario = np.zeros(len(self._x) + 1, np.int64)  # the last takes the columns at -1
        for variable in view.n.model.variables.data.values():
            if "scenario" in variable.dims:
                labels = variable.labels.transpose(..., "scenario").to_numpy()
                scenario[self._energy.flat.columns(labels)] = np.arange(len(view.scenarios))
        for columns in self._offers.columns.values():
            scenario[columns] = view.scenario[:, None]
        return scenario[:-1]


def _island_average(grid: PowerFlow, values: Floats, demand: Floats) -> Floats:
    """By bus: its island's average of `values`, weighted by demand, or evenly if there is none."""
    island = grid.island
    weight = demand + (np.bincount(island, demand) == 0)[island]
    weight /= np.bincount(island, weight)[island]
    return np.asarray(np.bincount(island, weight * values)[island], dtype=float)
