"""The first stage of the auction in linopy: the offers (eq. 24) and their cost."""

import linopy
import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.formulation import equations
from pypsa_srpm.lp.expressions import add_to_objective
from pypsa_srpm.system.system import System


class Capacities:
    """A new model with a variable for each offer, or with none if the capacities are `chosen`.

    Attributes:
        model: The linopy model.
        fixed: Scenarios x assets: the capacities that are given, and zero for the variable ones.
        label: By asset: linopy's label for its capacity, or -1 if that is given.
    """

    def __init__(self, system: System, chosen: Floats | None = None) -> None:
        self.model = linopy.Model()
        self.fixed = system.capacity(chosen)
        self.label = np.full(len(system.assets.names), -1)
        offered = system.offers.asset
        if chosen is None and len(offered):
            self.fixed[:, offered] = 0
            self.label[offered] = equations.define_offer_limits(self.model, system)
            equations.define_carrier_limits(self.model, system, self.label[offered])
            equations.define_capacity_cost(self.model, system, self.label)

    def add_cost(self, cost: Floats, labels: Ints) -> None:
        """Add cost x variable to the objective."""
        add_to_objective(self.model, cost, labels)
