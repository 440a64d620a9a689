"""The auctioneer's problem in linopy: equations 19 to 24 of Rudkevich's formulation."""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.reliability.expressions import labelled, members, pick, weighted_sum
from pypsa_srpm.reliability.outcome import Blocks
from pypsa_srpm.reliability.sensitivities import Sensitivities
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.system import UNLIMITED, VIOLATED, Kind, System, Variable

# What a model of states has besides the system's variables, and a model of capacities lacks.
STATE_NAMES = (
    "Bus-injection",
    "Bus-nodal_balance",
    "SubNetwork-balance",
    "Flowgate-lower",
    "Flowgate-upper",
    *("state", "scenario", "sample", "snapshot", "weight"),
)


class Capacities:
    """A model with the offers (eq. 24) and their cost, or with given capacities in their place."""

    def __init__(self, system: System, chosen: Floats | None = None) -> None:
        self.model = linopy.Model()
        self.fixed = system.capacity(chosen)
        self.label = np.full(len(system.assets.names), -1)
        offers = system.offers
        if chosen is not None or not len(offers.asset):
            return
        names = system.assets.names[offers.asset]
        for component in names.unique("component"):
            own = names.get_level_values("component") == component
            coords = [names[own].droplevel("component")]
            variable = self.model.add_variables(
                labelled(offers.minimum[own], coords),
                labelled(offers.maximum[own], coords),
                name=f"{component}-{NOMINAL[component]}",
            )
            self.label[offers.asset[own]] = variable.labels.to_numpy()
        self.fixed[:, offers.asset] = 0
        self.add_cost(offers.price, self.label[offers.asset])

    def add_cost(self, cost: Floats, labels: Ints) -> None:
        """Add terms to the objective. Those at no cost stay, as linopy wants an objective."""
        terms = weighted_sum(self.model, np.ones(1), labels.ravel(), [])
        terms.coeffs = terms.coeffs.copy(data=cost.ravel())
        before = self.model.objective.expression
        total = before + terms if before.nterm else terms
        self.model.add_objective(total, overwrite=True, sense=self.model.objective.sense)


@dataclass(frozen=True)
class FlowLimits:
    """Some pairs of a state and a flowgate, and the names of their constraints."""

    state: Ints
    gate: Ints
    lower: str
    upper: str


class Formulation:
    """Adds the dispatch of some blocks to a model of capacities.

    The dimension "state" holds running numbers, and `model.parameters` their scenario, sample,
    snapshot and weight. Flow limits are added by `define_flow_limits`, all at once or as needed.
    """

    def __init__(
        self, capacities: Capacities, sampling: Sampling, blocks: Blocks, penalty: float | None
    ) -> None:
        self.capacities, self.sampling, self.penalty = capacities, sampling, penalty
        self.model, self.system = capacities.model, sampling.system
        self.states, self.first = blocks.states()
        self.index = pd.Index(sampling.numbers(self.states), name="state")
        self.weight = sampling.weight(self.states)
        self.availability = sampling.availability(self.states)
        self.capacity = capacities.fixed[
            np.minimum(self.states.scenario, len(capacities.fixed) - 1)
        ]
        self.demand = self.states.of(self.system.loads.demand)
        self.grid = Sensitivities(self.system, self.states, self.availability)
        self.shifted = self.grid.flows()
        self.variables = [
            v for v in self.system.variables if penalty is not None or v.kind not in VIOLATED
        ]
        self.limits: list[FlowLimits] = []

        for variable in self.variables:
            if variable.kind < Kind.SHED:
                self._define_output(variable)
            else:
                self._define_shedding(variable)
        self._define_balance()
        self._define_objective()
        self._label_states()

    def bounds(self, variable: Variable) -> tuple[Floats, Floats]:
        """An asset's bounds per unit of its capacity, or a load's in MW: states x names."""
        lower, upper = self.states.of(variable.lower), self.states.of(variable.upper)
        if variable.kind < Kind.SHED:
            share = self.availability[:, variable.owner]
            return lower * share, upper * share
        demand = self.demand[:, variable.owner]
        if variable.kind == Kind.SHED:
            return lower, np.minimum(upper, demand.clip(min=0))
        return lower, (demand - upper if variable.kind == Kind.EXCESS else -demand).clip(min=0)

    def cost(self, variable: Variable) -> Floats:
        """Per MWh: states x names."""
        penalty = self.penalty if variable.kind in VIOLATED else None
        return self.states.of(variable.cost) + (penalty or 0.0)

    def labels(self, name: str) -> Ints:
        """linopy's numbers for a variable."""
        return self.model.variables[name].labels.to_numpy()  # type: ignore[no-any-return]

    def _define_output(self, variable: Variable) -> None:
        """Eq. 22: between the lower and the upper availability, times capacity."""
        lower, upper = self.bounds(variable)
        capacity, offer = self.capacity[:, variable.owner], self.capacities.label[variable.owner]
        offered, coords = offer >= 0, [self.index, variable.names.rename("name")]
        self.model.add_variables(
            labelled(np.where(offered & (lower != 0), -np.inf, lower * capacity), coords),
            labelled(np.where(offered & (upper != 0), np.inf, upper * capacity), coords),
            name=variable.name,
        )
        labels = np.stack(np.broadcast_arrays(self.labels(variable.name), offer), axis=-1)
        for side, sign, per_unit in (("lower", ">=", lower), ("upper", "<=", upper)):
            if (applies := offered & (per_unit != 0)).any():
                factors = np.stack([np.ones_like(per_unit), -per_unit], axis=-1)
                self.model.add_constraints(
                    weighted_sum(self.model, factors, labels, coords),
                    sign,
                    0,
                    name=f"{variable.component}-ext-{variable.attribute}-{side}",
                    mask=labelled(applies, coords),
                )

    def _define_shedding(self, variable: Variable) -> None:
        """Eq. 23: between nothing and the shedding limit."""
        coords = [self.index, variable.names.rename("name")]
        lower, upper = (labelled(bound, coords) for bound in self.bounds(variable))
        self.model.add_variables(lower, upper, name=variable.name)

    def _define_balance(self) -> None:
        """Eq. 20: each bus injects p + u - L, and each island's injections add up to zero."""
        buses = len(self.system.buses)
        coords = [self.index, self.system.buses.rename("name")]
        self.model.add_variables(coords=coords, name="Bus-injection")
        injection = self.labels("Bus-injection")

        labels = np.hstack([*(self.labels(v.name) for v in self.variables), injection])
        gains = np.hstack(
            [*(self.states.of(v.gain) for v in self.variables), -np.ones(injection.shape)]
        )
        at_bus = members(
            np.concatenate([*(v.bus for v in self.variables), np.arange(buses)]), buses
        )
        demand = np.zeros(injection.shape)
        np.add.at(demand.T, self.system.loads.bus, self.demand.T)
        self.model.add_constraints(
            weighted_sum(self.model, gains[:, at_bus], pick(labels, at_bus), coords),
            "=",
            labelled(demand, coords),
            name="Bus-nodal_balance",
        )

        island = self.grid.islands().ravel()
        islands = pd.RangeIndex(island.max() + 1, name="island")
        labels = pick(injection.ravel(), members(island, len(islands)))
        total = weighted_sum(self.model, np.ones(1), labels, [islands])
        self.model.add_constraints(total, "=", 0, name="SubNetwork-balance")

    def flow_bounds(self) -> tuple[Floats, Floats]:
        """States x flowgates: the limits per unit of capacity."""
        gates = self.system.flowgates
        return self.states.of(gates.lower), self.states.of(gates.upper)

    def limited(self) -> Bools:
        """States x flowgates: where there is a limit at all."""
        capacity = self.capacity[:, self.system.flowgates.asset]
        lower, upper = self.flow_bounds()
        return np.minimum(-lower, upper) * capacity < UNLIMITED / 10

    def define_flow_limits(self, state: Ints, gate: Ints) -> None:
        """Eq. 21: PTDF x injections, plus the flow from phase shift, stays within the limits."""
        if not len(state):
            return
        suffix = f"-{len(self.limits)}" if self.limits else ""
        limits = FlowLimits(state, gate, f"Flowgate-lower{suffix}", f"Flowgate-upper{suffix}")
        coords = [pd.RangeIndex(len(state), name=f"limit{suffix}")]
        asset = self.system.flowgates.asset[gate]
        ptdf = self.grid.ptdf(state, gate)
        labels = np.column_stack(
            [self.labels("Bus-injection")[state], self.capacities.label[asset]]
        )
        sides = zip((limits.lower, limits.upper), (">=", "<="), self.flow_bounds(), strict=True)
        for name, sign, bound in sides:
            per_unit = bound[state, gate].clip(-UNLIMITED, UNLIMITED)
            self.model.add_constraints(
                weighted_sum(self.model, np.column_stack([ptdf, -per_unit]), labels, coords),
                sign,
                labelled(
                    per_unit * self.capacity[state, asset] - self.shifted[state, gate], coords
                ),
                name=name,
            )
        self.limits.append(limits)

    def _define_objective(self) -> None:
        """Eq. 19: the expected value of unserved energy joins the cost of capacity."""
        costly = [v for v in self.variables if v.kind >= Kind.SHORTFALL]
        cost = np.hstack([self.cost(v) for v in costly]) * self.weight[:, None]
        self.capacities.add_cost(cost, np.hstack([self.labels(v.name) for v in costly]))

    def _label_states(self) -> None:
        index = self.sampling.index(self.states)
        columns = {name: index.get_level_values(name).to_numpy() for name in index.names}
        described = {name: ("state", v) for name, v in {**columns, "weight": self.weight}.items()}
        parameters = self.model.parameters.assign_coords(state=self.index)
        self.model.parameters = parameters.assign(described)
