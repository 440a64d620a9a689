"""Reads dispatch, prices and earnings from a solution of the linopy formulation."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.formulation.energy_balance import ENERGY_BALANCE, START_LIMIT
from pypsa_srpm.formulation.model import Formulation
from pypsa_srpm.formulation.outcome import Binding, Outcome
from pypsa_srpm.lp.expressions import labels_of
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.program import values_at
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import Kind


class Reader:
    """Flattens a formulation, and finds its variables and constraints in the program.

    Attributes:
        offers: The program's column for each offer, if the capacities are variables.
        columns: States x the system's columns: the program's column, or -1.
        has_cost: Which of the system's columns are shedding, or break a limit at a penalty.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.parameters = formulation.parameters
        self.system = self.parameters.system
        self.flat = flat = Flattened(formulation.model)
        self.program = flat.program
        labels = formulation.capacities.label
        self.offers = flat.columns(labels[labels >= 0])
        self.columns = flat.columns(self.parameters.column_labels(formulation.model))
        self.has_cost = (self.system.kind >= Kind.SHORTFALL) & (self.columns[0] >= 0)
        self._balance_rows = flat.rows("Bus-nodal_balance")

        # One entry for each flow limit in the model.
        batches = formulation.flow_limits
        self._state = _join([batch.state for batch in batches])
        self._flowgate = _join([batch.flowgate for batch in batches])
        self._lower_rows = _join([flat.rows(f"Flowgate-lower{batch.suffix}") for batch in batches])
        self._upper_rows = _join([flat.rows(f"Flowgate-upper{batch.suffix}") for batch in batches])
        self._overload = flat.columns(_join([batch.overload for batch in batches]))

    def capacity(self, x: Floats) -> Floats:
        """States x assets: the capacities, with the offers as `x` accepts them."""
        capacity = np.array(self.parameters.capacity)
        capacity[:, self.formulation.capacities.label >= 0] = x[self.offers]
        return capacity

    def largest_bounds(self, x: Floats) -> Floats:
        """States x the system's columns: the larger of each one's two bounds, without its sign."""
        capacity = self.capacity(x)
        largest = []
        for variable in self.system.variables:
            if variable.kind >= Kind.SHED:
                largest.append(self.parameters.shedding_limit(variable))
            else:
                lower, upper, floor, ceiling = self.parameters.bounds(variable)
                own = capacity[:, variable.owner]
                largest.append(np.maximum(-lower * own - floor, upper * own + ceiling))
        return np.hstack(largest)

    def excess_flows(self, x: Floats) -> Floats:
        """States x flowgates: the MW by which each flow lies beyond its limits."""
        injection = x[self.flat.columns(labels_of(self.formulation.model, "Bus-injection"))]
        flows = self.parameters.grid.flows(injection)
        flows += values_at(x, self.columns) @ self.system.flowgates_on_columns.T
        capacity = self.capacity(x)[:, self.system.flowgates.asset]
        lower, upper = self.parameters.flow_bounds()
        return np.maximum(lower * capacity - flows, flows - upper * capacity)

    def row_weights(self) -> Floats:
        """The state's weight for each row whose dual is a price, and zero for the others."""
        weight = self.parameters.weight
        by_row = np.zeros(len(self.program.row_lower) + 1)  # the last takes the absent rows, at -1
        by_row[self._balance_rows] = weight[:, None]
        by_row[self._lower_rows] = by_row[self._upper_rows] = weight[self._state]
        return by_row[:-1]

    def is_short(self, x: Floats) -> Bools:
        """Which states shed load, or break a limit."""
        return np.asarray(x[self.columns[:, self.has_cost]].sum(axis=1) >= NEGLIGIBLE)

    def is_priced(self, x: Floats, duals: Floats) -> Bools:
        """Which states are short or have a price."""
        return np.asarray(self.is_short(x) | duals[self._balance_rows].any(axis=1))

    def lsrp(self, duals: Floats) -> Floats:
        """Eq. 38, states x buses: λ - Ψ (μ_max - μ_min), which is the dual of a bus's balance."""
        return duals[self._balance_rows] / self.parameters.weight[:, None]

    def outcome(self, x: Floats, duals: Floats) -> Outcome:
        """The dispatch and prices of all of the formulation's states."""
        parameters, system = self.parameters, self.system
        dispatch = values_at(x, self.columns)
        cost = np.hstack([parameters.cost(variable) for variable in system.variables])
        overload = np.bincount(self._state, values_at(x, self._overload), len(parameters.states))
        earnings = self._earnings(duals)
        binding = self._binding_flowgates(x, duals, earnings)
        return Outcome(
            states=parameters.states,
            tied=np.ones(len(parameters.states), bool),
            cost=(cost * dispatch).sum(axis=1) + overload * (self.formulation.overload_price or 0),
            violation=dispatch[:, system.violation].sum(axis=1) + overload,
            earnings=earnings[:, system.priced_assets],
            lsrp=self.lsrp(duals),
            x=dispatch,
            binding=binding,
        )

    def _earnings(self, duals: Floats) -> Floats:
        """States x assets: S_max max(LSRP, 0) - S_min max(-LSRP, 0), the integrand of eq. 41.

        For any asset, the LSRP is in general a variable's margin: its coefficients in the balances
        and flow limits times their duals, less its cost.
        """
        parameters, flat = self.parameters, self.flat
        weight = parameters.weight[:, None]
        start_limits = {
            component: flat.rows(START_LIMIT.format(component))
            for component, before in parameters.predecessors.items()
            if before.is_skipped.any()
        }
        rows = [self._balance_rows, self._lower_rows, self._upper_rows, *start_limits.values()]
        rows += [flat.rows(ENERGY_BALANCE.format(component)) for component in parameters.levels]
        counts = np.zeros(len(duals) + 1, bool)
        counts[np.concatenate(rows, axis=None)] = True
        revenue = values_at(self.program.matrix.T @ (duals * counts[:-1]), self.columns) / weight

        earnings = np.zeros(parameters.capacity.shape)
        for variable, columns in self.system.columns():
            if variable.kind < Kind.SHED and self.columns[0, columns.start] >= 0:
                margin = revenue[:, columns] - parameters.cost(variable)
                bounds = parameters.bounds(variable)
                per_unit = np.where(margin > 0, bounds.upper, bounds.lower)
                earnings[:, variable.owner] += margin * per_unit
        for component, own_rows in start_limits.items():
            price = -values_at(duals, own_rows) / weight
            per_unit = parameters.predecessors[component].gain_per_unit
            earnings[:, parameters.levels[component].owner] += price * per_unit
        return earnings

    def _binding_flowgates(self, x: Floats, duals: Floats, earnings: Floats) -> Binding:
        """Find the flowgates at a limit, and add what they earn to their assets' `earnings`."""
        parameters = self.parameters
        # linopy drops a row without terms, such as the limit of a branch that is out.
        dual = values_at(duals, self._lower_rows) + values_at(duals, self._upper_rows)
        price = -dual / parameters.weight[self._state]
        binds = (price != 0) | (self.excess_flows(x)[self._state, self._flowgate] >= -NEGLIGIBLE)
        state, flowgate, price = self._state[binds], self._flowgate[binds], price[binds]
        lower, upper = parameters.flow_bounds()
        per_unit = np.where(price > 0, upper[state, flowgate], lower[state, flowgate])
        asset = self.system.flowgates.asset[flowgate]
        np.add.at(earnings, (state, asset), price * per_unit)
        # What an offered branch's limit earns is its receipts, not rent.
        limit = per_unit * parameters.capacity[state, asset]
        limit[np.isin(asset, self.system.offers.asset)] = 0
        rent = price * (limit - parameters.grid.shift_flows[state, flowgate])  # eq. 8 and 59
        return Binding(state, flowgate, price, rent)


def _join(parts: list[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, np.int64), *parts])
