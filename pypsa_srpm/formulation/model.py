"""Puts the equations together into the auctioneer's problem, for some states."""

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Ints
from pypsa_srpm.formulation import equations
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.energy_balance import define_energy_balance
from pypsa_srpm.formulation.parameters import Parameters
from pypsa_srpm.formulation.power_flow import AngleFlows, PtdfFlows
from pypsa_srpm.lp.expressions import add_to_objective, labels_of, weighted_sum
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.standards import Standards
from pypsa_srpm.system.system import UNLIMITED
from pypsa_srpm.system.variables import UNSERVED, Kind

# The names that `Formulation` adds to a model, besides those of the system's variables.
STATE_NAMES = (
    *("Bus-injection", "Bus-nodal_balance", "SubNetwork-balance"),
    *("Flowgate-lower", "Flowgate-upper", "StorageUnit-energy_balance", "Store-energy_balance"),
    *("state", "scenario", "sample", "snapshot", "weight"),
)


class Formulation:
    """Adds the dispatch of some sorted states to the model of `capacities`, which has eq. 24.

    The dimension "state" holds running numbers, and `model.parameters` their scenario, sample,
    snapshot and weight. Eq. 21 is left to `define_flow_limits`, so that limits can be added all at
    once or as they are broken. They are hard, unless `overload_price` is set first.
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
        self.system = sampling.system
        self.capacities = capacities
        self.model = model = capacities.model
        self.parameters = parameters = Parameters(sampling, states, capacities.fixed, penalty)
        self.flow_limits: list[equations.FlowLimits] = []
        self.eue_limits: list[str] = []  # the names of the constraints
        self.overload_price: float | None = None

        # The limits come first, as they create the variables.
        for variable in parameters.variables:
            if variable.kind < Kind.SHED:
                equations.define_output_limits(model, parameters, capacities.label, variable)
            else:
                equations.define_shedding_limits(model, parameters, variable)
        for level in parameters.levels.values():
            define_energy_balance(model, parameters, capacities.label, level)
        equations.define_injections(model, parameters)
        self._power_flow: AngleFlows | PtdfFlows
        if angles:
            self._power_flow = AngleFlows(model, parameters)  # its constraints imply eq. 20
        else:
            equations.define_power_balance(model, parameters)
            self._power_flow = PtdfFlows(model, parameters)
        equations.define_unserved_energy_cost(model, parameters)
        self._describe_states()

    def limited(self) -> Bools:
        """States x flowgates: which have a finite limit."""
        parameters = self.parameters
        capacity = parameters.capacity[:, self.system.flowgates.asset]
        lower, upper = parameters.flow_bounds()
        return np.asarray(np.minimum(-lower, upper) * capacity < UNLIMITED / 10)

    def define_flow_limits(self, state: Ints, flowgate: Ints) -> None:
        """Add eq. 21 for some pairs of a state and a flowgate."""
        if not len(state):
            return
        model, parameters = self.model, self.parameters
        suffix = f"-{len(self.flow_limits)}" if self.flow_limits else ""
        overload = np.full(len(state), -1)
        if self.overload_price:
            coords = [pd.RangeIndex(len(state), name=f"limit{suffix}")]
            variable = model.add_variables(0, coords=coords, name=f"Flowgate-overload{suffix}")
            overload = variable.labels.to_numpy()
            add_to_objective(model, self.overload_price * parameters.weight[state], overload)
        limits = equations.FlowLimits(state, flowgate, overload, suffix)
        flows = self._power_flow.flows(state, flowgate)
        equations.define_flow_limits(model, parameters, self.capacities.label, limits, flows)
        self.flow_limits.append(limits)

    def define_eue_limits(self, caps: Standards) -> None:
        """Add reliability standards: the EUE of some electric loads in a period is at most a cap.

        Both sides are discounted, so that a dual is in the money of its own period.
        """
        model, parameters = self.model, self.parameters
        unserved = [v for v in parameters.variables if v.kind in UNSERVED]
        counts = np.hstack([caps.loads[:, v.owner] for v in unserved])
        labels = np.hstack([labels_of(model, v.name) for v in unserved])
        in_force = caps.in_force(parameters.states.snapshot)
        for i, bound in enumerate(caps.limit * caps.discount):
            own = labels[np.ix_(in_force[:, i], counts[i])]
            weight = np.repeat(parameters.weight[in_force[:, i]], own.shape[1])
            self.eue_limits.append(name := f"Load-eue_max-{i}")
            model.add_constraints(
                weighted_sum(model, weight, own.ravel(), []), "<=", bound, name=name
            )

    def _describe_states(self) -> None:
        """Store each state's scenario, sample, snapshot and weight in the model."""
        parameters = self.parameters
        index = parameters.sampling.index(parameters.states)
        arrays = {name: ("state", index.get_level_values(name).to_numpy()) for name in index.names}
        arrays["weight"] = ("state", parameters.weight)
        dataset = self.model.parameters.assign_coords(state=parameters.index)
        self.model.parameters = dataset.assign(arrays)
