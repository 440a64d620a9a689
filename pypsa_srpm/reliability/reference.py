"""Solves the linopy formulation, breaks its ties by the model's rules, and reads the outcome."""

from dataclasses import dataclass

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.reliability.formulation import Formulation
from pypsa_srpm.reliability.outcome import Binding, Outcome
from pypsa_srpm.reliability.program import Flattened, Program, Solver
from pypsa_srpm.reliability.squares import least_squares
from pypsa_srpm.reliability.ties import hold, least_duals, optimal_face, share_offers
from pypsa_srpm.system.system import NEGLIGIBLE, Kind

# Up to so many PTDF entries, all flow limits go in at once; beyond, as they are broken.
_EAGER_ENTRIES = 500_000


@dataclass(frozen=True)
class Solved:
    """The optimum of a formulation. `outcome` covers all of its states."""

    objective: float
    chosen: Floats
    outcome: Outcome


def define_first_limits(formulation: Formulation) -> None:
    """Add the flow limits at once, where that is cheap."""
    limited = formulation.limited()
    if limited.sum() * len(formulation.system.buses) <= _EAGER_ENTRIES:
        formulation.define_flow_limits(*np.nonzero(limited))


def solve(formulation: Formulation, solver: Solver, *, detailed: bool = True) -> Solved:
    """Solve, adding flow limits until all hold. Raises NoSolutionError if infeasible."""
    while True:
        reader = _Reader(formulation)
        solution = reader.flat.solve(solver)
        x, duals = solution.x, solution.duals
        if reader.add_broken_limits(x, NEGLIGIBLE / 10):
            continue
        if not detailed:
            break
        face = optimal_face(reader.program, solution, reader.unit)
        duals = least_duals(reader.program, solution, reader.row_weights(), reader.scale)
        x = reader.share_fairly(face, x, duals)
        # A limit that binds in a priced state has a part in its prices.
        margin = np.where(reader.priced(x, duals), -NEGLIGIBLE / 2, NEGLIGIBLE / 10)[:, None]
        if not reader.add_broken_limits(x, margin):
            break
    objective = float(reader.program.cost @ solution.x)
    return Solved(objective, x[reader.offers], reader.outcome(x, duals))


def solve_prices(formulation: Formulation, solver: Solver) -> Solved:
    """Solve with only the flow limits given, and break ties among the prices alone."""
    reader = _Reader(formulation)
    solution = reader.flat.solve(solver)
    duals = least_duals(reader.program, solution, reader.row_weights(), reader.scale)
    objective = float(reader.program.cost @ solution.x)
    return Solved(objective, solution.x[reader.offers], reader.outcome(solution.x, duals))


class _Reader:
    """Finds a formulation's parts in its flattened program."""

    def __init__(self, formulation: Formulation) -> None:
        self.f, self.system = formulation, formulation.system
        self.flat = Flattened(formulation.model)
        self.program = self.flat.program
        self.scale = self.system.price_scale
        self.unit = formulation.weight.min() * self.scale
        labels = formulation.capacities.label
        self.offers = self.flat.columns(labels[labels >= 0])
        self.balance = self.flat.rows("Bus-nodal_balance")
        self.columns = {
            v.name: self.flat.columns(formulation.labels(v.name)) for v in formulation.variables
        }

    def capacity(self, x: Floats) -> Floats:
        capacity = self.f.capacity.copy()
        capacity[:, self.f.capacities.label >= 0] = x[self.offers]
        return capacity

    def add_broken_limits(self, x: Floats, margin: float | Floats) -> bool:
        flows = self.f.grid.flows(x[self.flat.columns(self.f.labels("Bus-injection"))])
        capacity = self.capacity(x)[:, self.system.flowgates.asset]
        lower, upper = self.f.flow_bounds()
        broken = np.maximum(lower * capacity - flows, flows - upper * capacity) > margin
        for limits in self.f.limits:
            broken[limits.state, limits.gate] = False
        self.f.define_flow_limits(*np.nonzero(broken))
        return bool(broken.any())

    def row_weights(self) -> Floats:
        """The state's weight for each row whose dual is a price, and zero for the others."""
        weight = np.zeros(len(self.program.row_lower))
        weight[self.balance] = self.f.weight[:, None]
        for limits in self.f.limits:
            for name in (limits.lower, limits.upper):
                rows = self.flat.rows(name)
                weight[rows[rows >= 0]] = self.f.weight[limits.state[rows >= 0]]
        return weight

    def priced(self, x: Floats, duals: Floats) -> Bools:
        """The states with shedding or a price."""
        costly = [self.columns[v.name] for v in self.f.variables if v.kind >= Kind.SHORTFALL]
        short = x[np.hstack(costly)].sum(axis=1) >= NEGLIGIBLE
        return short | duals[self.balance].any(axis=1)  # type: ignore[no-any-return]

    def share_fairly(self, face: Program, x: Floats, duals: Floats) -> Floats:
        """Share out ties among offers, then in shedding, then in the dispatch of priced states."""
        if len(self.offers):
            x = share_offers(self.system, face, self.offers, x)
            face = hold(face, self.offers, x)
        capacity = self.capacity(x)
        for shedding in (True, False):
            weight, wanted = np.zeros(len(x)), np.zeros(len(x), bool)
            priced = self.priced(x, duals)
            for variable in self.f.variables:
                if (variable.kind >= Kind.SHORTFALL) == shedding:
                    size = np.abs(self.f.bounds(variable)).max(axis=0)
                    if variable.kind < Kind.SHED:
                        size *= capacity[:, variable.owner]
                    columns = self.columns[variable.name]
                    weight[columns] = self.f.weight[:, None] / size.clip(min=NEGLIGIBLE)
                    wanted[columns[priced]] = True
            x = least_squares(face, weight, x, wanted)
            face = hold(face, weight > 0, x)
        return x

    def outcome(self, x: Floats, duals: Floats) -> Outcome:
        f, system, weight = self.f, self.system, self.f.weight[:, None]
        network = np.zeros(len(duals))
        network[self.balance] = duals[self.balance]
        margins = self.program.matrix.T @ network
        earnings = np.zeros(f.capacity.shape)
        cost, values = np.zeros(len(f.states)), []
        for variable in system.variables:
            columns = self.columns.get(variable.name)
            if columns is None:
                values.append(np.zeros((len(f.states), len(variable.names))))
                continue
            values.append(x[columns])
            cost += (f.cost(variable) * x[columns]).sum(axis=1)
            if variable.kind < Kind.SHED:
                # The option to run, less the obligation to (eq. 41).
                margin = margins[columns] / weight - f.cost(variable)
                lower, upper = f.bounds(variable)
                earnings[:, variable.owner] += margin * np.where(margin > 0, upper, lower)
        dispatch = np.hstack(values)
        binding = self._binding(x, duals, earnings)
        return Outcome(
            states=f.states,
            first=f.first,
            tied=np.ones(len(f.states), bool),
            cost=cost,
            violation=dispatch[:, system.violation].sum(axis=1),
            earnings=earnings[:, system.resources],
            lsrp=duals[self.balance] / weight,
            x=dispatch,
            demand=f.demand,
            binding=binding,
        )

    def _binding(self, x: Floats, duals: Floats, earnings: Floats) -> Binding:
        """The gates at a limit. Adds what they earn to their assets' `earnings`."""
        f, activity = self.f, self.program.matrix @ x
        none: Ints = np.zeros(0, np.int64)
        state = np.concatenate([none, *(limits.state for limits in f.limits)])
        gate = np.concatenate([none, *(limits.gate for limits in f.limits)])
        below = np.concatenate([none, *(self.flat.rows(limits.lower) for limits in f.limits)])
        above = np.concatenate([none, *(self.flat.rows(limits.upper) for limits in f.limits)])
        # linopy drops a row without terms, such as the limit of a branch that is out.
        present = (below >= 0) & (above >= 0)
        state, gate, below, above = state[present], gate[present], below[present], above[present]
        price = -(duals[below] + duals[above]) / f.weight[state]
        room = np.minimum(
            activity[below] - self.program.row_lower[below],
            self.program.row_upper[above] - activity[above],
        )
        binds = (price != 0) | (room <= NEGLIGIBLE)
        state, gate, price = state[binds], gate[binds], price[binds]
        lower, upper = f.flow_bounds()
        per_unit = np.where(price > 0, upper[state, gate], lower[state, gate])
        asset = self.system.flowgates.asset[gate]
        np.add.at(earnings, (state, asset), price * per_unit)
        # What an offered branch's limit earns is its receipts, not rent.
        limit = per_unit * f.capacity[state, asset] * ~np.isin(asset, self.system.offers.asset)
        return Binding(state, gate, price, price * (limit - f.shifted[state, gate]))  # eq. 8, 59
