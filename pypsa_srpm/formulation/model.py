"""The auctioneer's problem in linopy: equations 19 to 24 of Rudkevich's formulation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.operation import Operation
from pypsa_srpm.formulation.power_flow import ByAngles, ByPtdf
from pypsa_srpm.formulation.sensitivities import Sensitivities
from pypsa_srpm.lp.expressions import labelled, members, pick, weighted_sum
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import UNLIMITED
from pypsa_srpm.system.variables import UNSERVED, VIOLATED, Kind, Variable

EUE_LIMIT = "Load-eue_max"
# What a model of states has besides the system's variables, and a model of capacities lacks.
STATE_NAMES = (
    *("Bus-injection", "Bus-nodal_balance", "SubNetwork-balance"),
    *("Flowgate-lower", "Flowgate-upper", "StorageUnit-energy_balance", "Store-energy_balance"),
    *("state", "scenario", "sample", "snapshot", "weight"),
)


@dataclass(frozen=True)
class FlowLimits:
    """Some pairs of a state and a flowgate, and the names of their constraints."""

    state: Ints
    flowgate: Ints
    lower: str
    upper: str
    overload: Ints  # labels, or -1 where the limits are hard


class Formulation:
    """Adds the dispatch of some sorted states to a model of capacities.

    The dimension "state" holds running numbers, and `model.parameters` their scenario, sample,
    snapshot and weight. Flow limits are added by `define_flow_limits`, all at once or as needed.
    They are hard, unless `overload_price` is set first.
    """

    def __init__(
        self,
        capacities: Capacities,
        sampling: Sampling,
        states: States,
        penalty: float | None,
        *,
        angles: bool = False,
    ) -> None:
        self.capacities, self.sampling, self.penalty = capacities, sampling, penalty
        self.model, self.system, self.states = capacities.model, sampling.system, states
        self.weight, self.demand = sampling.weight(states), sampling.demand(states)
        allowed = [v for v in self.system.variables if penalty or v.kind not in VIOLATED]
        of_loads = [v for v in allowed if v.kind >= Kind.SHED]
        self.assets = Operation(capacities, sampling, states, allowed[: -len(of_loads)])
        self.variables = [*self.assets.variables, *of_loads]
        self.index, self.labels = self.assets.index, self.assets.labels
        self.grid = Sensitivities(self.system, states, self.assets.availability)
        self.limits: list[FlowLimits] = []
        self.overload_price: float | None = None

        for variable in of_loads:
            self._define_shedding(variable)
        self._define_balance()
        self._flow: ByAngles | ByPtdf = (
            ByAngles(self.model, self.grid, self.system, states)
            if angles
            else ByPtdf(self.model, self.grid)
        )
        self._define_objective()
        self._label_states()

    def cost(self, variable: Variable) -> Floats:
        """Per MWh: states x names."""
        penalty = self.penalty if variable.kind in VIOLATED else None
        return self.states.of(variable.cost) + (penalty or 0.0)

    def shedding_limit(self, variable: Variable) -> Floats:
        """The upper bound of a load's variable: states x names."""
        demand, limit = self.demand[:, variable.owner], self.states.of(variable.ceiling)
        if variable.kind == Kind.SHED:
            return demand.clip(min=0).clip(max=limit)
        return (demand - limit if variable.kind == Kind.EXCESS else -demand).clip(min=0)

    def column_labels(self) -> Ints:
        """States x the system's columns, with -1 for the variables that this model lacks."""
        known = {variable.name for variable in self.variables}
        return np.hstack(
            [
                self.labels(v.name)
                if v.name in known
                else np.full((len(self.states), len(v.names)), -1)
                for v in self.system.variables
            ]
        )

    def flow_bounds(self) -> tuple[Floats, Floats]:
        """States x flowgates: the limits per unit of capacity."""
        flowgates = self.system.flowgates
        return self.states.of(flowgates.lower)[:, flowgates.limit], self.states.of(flowgates.upper)[
            :, flowgates.limit
        ]

    def limited(self) -> Bools:
        """States x flowgates: where there is a limit at all."""
        capacity = self.assets.capacity[:, self.system.flowgates.asset]
        lower, upper = self.flow_bounds()
        return np.asarray(np.minimum(-lower, upper) * capacity < UNLIMITED / 10)

    def define_flow_limits(self, state: Ints, flowgate: Ints) -> None:
        """Eq. 21: the flowgates' flows stay within their limits."""
        if not len(state):
            return
        suffix = f"-{len(self.limits)}" if self.limits else ""
        coords = [pd.RangeIndex(len(state), name=f"limit{suffix}")]
        overload = np.full(len(state), -1)
        if self.overload_price:
            self.model.add_variables(0, coords=coords, name=f"Flowgate-overload{suffix}")
            overload = self.labels(f"Flowgate-overload{suffix}")
            self.capacities.add_cost(self.overload_price * self.weight[state], overload)
        limits = FlowLimits(
            state, flowgate, f"Flowgate-lower{suffix}", f"Flowgate-upper{suffix}", overload
        )

        asset, on_links = self.system.flowgates.asset[flowgate], self.system.flowgates_on_columns
        links = np.unique(on_links.indices)
        on_grid, variables, constant = self._flow.flows(state, flowgate)
        flow = np.hstack([on_grid, on_links[:, links].toarray()[flowgate]])
        labels = [variables, self.column_labels()[:, links][state]]
        labels += [self.capacities.label[asset], overload]
        sides = zip((limits.lower, limits.upper), (1, -1), self.flow_bounds(), strict=True)
        for name, relief, bound in sides:
            per_unit = bound[state, flowgate]
            factors = np.column_stack([flow, -per_unit, np.full(len(state), relief)])
            room = per_unit * self.assets.capacity[state, asset] - constant
            self.model.add_constraints(
                weighted_sum(self.model, factors, np.column_stack(labels), coords),
                ">=" if relief > 0 else "<=",
                labelled(room, coords),
                name=name,
            )
        self.limits.append(limits)

    def define_eue_limit(self, most: float) -> None:
        """A reliability standard: at most so many MWh of electricity are expected to be shed."""
        sheds = [v for v in self.variables if v.kind in UNSERVED]
        electric = np.concatenate([self.system.loads.electric[v.owner] for v in sheds])
        labels = np.hstack([self.labels(v.name) for v in sheds])
        eue = weighted_sum(self.model, np.outer(self.weight, electric).ravel(), labels.ravel(), [])
        self.model.add_constraints(eue, "<=", most, name=EUE_LIMIT)

    def _define_shedding(self, variable: Variable) -> None:
        """Eq. 23: between nothing and the shedding limit."""
        limit = labelled(self.shedding_limit(variable), [self.index, variable.names.rename("name")])
        self.model.add_variables(0 * limit, limit, name=variable.name)

    def _define_balance(self) -> None:
        """Eq. 20: each bus injects p + u - L."""
        buses, ports = len(self.system.buses), self.system.ports
        coords = [self.index, self.system.buses.rename("name")]
        self.model.add_variables(coords=coords, name="Bus-injection")
        injection = self.labels("Bus-injection")

        labels = np.hstack([self.column_labels()[:, ports.of], injection])
        gains = np.hstack([self.states.of(ports.gain), -np.ones(injection.shape)])
        at_bus = members(np.r_[ports.bus, np.arange(buses)], buses)
        demand = np.zeros(injection.shape)
        np.add.at(demand.T, self.system.loads.bus, self.demand.T)
        self.model.add_constraints(
            weighted_sum(self.model, gains[:, at_bus], pick(labels, at_bus), coords),
            "=",
            labelled(demand, coords),
            name="Bus-nodal_balance",
        )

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
