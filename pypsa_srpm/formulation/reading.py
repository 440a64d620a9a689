"""Reads dispatch, prices and earnings from a solution of the linopy formulation."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.formulation.model import Formulation
from pypsa_srpm.formulation.outcome import Binding, Outcome
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import Kind


class Reader:
    """Finds a formulation's parts in its flattened program. What it lacks is at position -1."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation, self.system = formulation, formulation.system
        self.flat = Flattened(formulation.model)
        self.program = self.flat.program
        self.scale = self.system.price_scale
        self.unit = formulation.weight.min() * self.scale
        labels = formulation.capacities.label
        self.offers = self.flat.columns(labels[labels >= 0])
        self.columns = self.flat.columns(formulation.column_labels())
        self.costly = (self.system.kind >= Kind.SHORTFALL) & (self.columns[0] >= 0)
        self.operating = self.system.kind <= Kind.FLOW
        self._balance = self.flat.rows("Bus-nodal_balance")

        def joined(parts: list[Ints]) -> Ints:
            return np.concatenate([np.zeros(0, np.int64), *parts])

        limits = formulation.limits
        self._state, self._flowgate = (
            joined([p.state for p in limits]),
            joined([p.flowgate for p in limits]),
        )
        self._below = joined([self.flat.rows(p.lower) for p in limits])
        self._above = joined([self.flat.rows(p.upper) for p in limits])
        self._overload = self.flat.columns(joined([p.overload for p in limits]))

    def capacity(self, x: Floats) -> Floats:
        """States x assets."""
        capacity = np.array(self.formulation.assets.capacity)
        capacity[:, self.formulation.capacities.label >= 0] = x[self.offers]
        return capacity

    def sizes(self, x: Floats) -> Floats:
        """States x columns: the largest bound of each, against which ties are shared."""
        formulation, capacity, sizes = self.formulation, self.capacity(x), []
        for variable in self.system.variables:
            if variable.kind >= Kind.SHED:
                sizes.append(formulation.shedding_limit(variable))
            else:
                lower, upper, floor, ceiling = formulation.assets.bounds(variable)
                own = capacity[:, variable.owner]
                sizes.append(np.maximum(-lower * own - floor, upper * own + ceiling))
        return np.hstack(sizes)

    def excess_flows(self, x: Floats) -> Floats:
        """States x flowgates: the MW by which each flow lies beyond its limits."""
        formulation = self.formulation
        flows = formulation.grid.flows(x[self.flat.columns(formulation.labels("Bus-injection"))])
        flows += _take(x, self.columns) @ self.system.flowgates_on_columns.T
        capacity = self.capacity(x)[:, self.system.flowgates.asset]
        lower, upper = formulation.flow_bounds()
        return np.maximum(lower * capacity - flows, flows - upper * capacity)

    def row_weights(self) -> Floats:
        """The state's weight for each row whose dual is a price, and zero for the others."""
        weight = np.zeros(len(self.program.row_lower) + 1)
        weight[self._balance] = self.formulation.weight[:, None]
        weight[self._below] = weight[self._above] = self.formulation.weight[self._state]
        return weight[:-1]

    def priced(self, x: Floats, duals: Floats) -> Bools:
        """The states with shedding or a price."""
        short = x[self.columns[:, self.costly]].sum(axis=1) >= NEGLIGIBLE
        return short | duals[self._balance].any(axis=1)  # type: ignore[no-any-return]

    def outcome(self, x: Floats, duals: Floats) -> Outcome:
        """All states of the formulation."""
        formulation, system = self.formulation, self.system
        dispatch, earnings = _take(x, self.columns), self._earnings(duals)
        cost = np.hstack([formulation.cost(variable) for variable in system.variables])
        overload = np.bincount(self._state, _take(x, self._overload), len(formulation.states))
        binding = self._binding(x, duals, earnings)
        return Outcome(
            states=formulation.states,
            tied=np.ones(len(formulation.states), bool),
            cost=(cost * dispatch).sum(axis=1) + overload * (formulation.overload_price or 0),
            violation=dispatch[:, system.violation].sum(axis=1) + overload,
            earnings=earnings[:, system.priced_assets],
            lsrp=duals[self._balance] / formulation.weight[:, None],
            x=dispatch,
            binding=binding,
        )

    def _earnings(self, duals: Floats) -> Floats:
        """States x assets: the option to run, less the obligation to (eq. 41)."""
        formulation, assets = self.formulation, self.formulation.assets
        weight, earnings = formulation.weight[:, None], np.zeros(assets.capacity.shape)
        energy = [self.flat.rows(name).ravel() for name in (*assets.balances, *assets.gap_limits)]
        own = np.zeros(len(duals) + 1, bool)
        own[np.concatenate([self._balance.ravel(), self._below, self._above, *energy])] = True
        margins = _take(self.program.matrix.T @ (duals * own[:-1]), self.columns) / weight
        for variable, columns in self.system.columns():
            if variable.kind < Kind.SHED and self.columns[0, columns.start] >= 0:
                margin = margins[:, columns] - formulation.cost(variable)
                lower, upper, *_ = assets.bounds(variable)
                earnings[:, variable.owner] += margin * np.where(margin > 0, upper, lower)
        for name, component in assets.gap_limits.items():
            price = -_take(duals, self.flat.rows(name)) / weight
            earnings[:, assets.level(component).owner] += price * assets.gaps[component].per_unit
        return earnings

    def _binding(self, x: Floats, duals: Floats, earnings: Floats) -> Binding:
        """The flowgates at a limit. Adds what they earn to their assets' `earnings`."""
        formulation, state, flowgate = self.formulation, self._state, self._flowgate
        # linopy drops a row without terms, such as the limit of a branch that is out.
        price = -(_take(duals, self._below) + _take(duals, self._above)) / formulation.weight[state]
        binds = (price != 0) | (self.excess_flows(x)[state, flowgate] >= -NEGLIGIBLE)
        state, flowgate, price = state[binds], flowgate[binds], price[binds]
        lower, upper = formulation.flow_bounds()
        per_unit = np.where(price > 0, upper[state, flowgate], lower[state, flowgate])
        asset = self.system.flowgates.asset[flowgate]
        np.add.at(earnings, (state, asset), price * per_unit)
        # What an offered branch's limit earns is its receipts, not rent.
        limit = per_unit * formulation.assets.capacity[state, asset]
        limit[np.isin(asset, self.system.offers.asset)] = 0
        rent = price * (limit - formulation.grid.shifted[state, flowgate])  # eq. 8 and 59
        return Binding(state, flowgate, price, rent)


def _take(values: Floats, positions: Ints) -> Floats:
    """Zero at position -1."""
    return np.append(values, 0.0)[positions]
