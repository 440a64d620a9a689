"""The first stage of the auction in linopy: the offers (eq. 24) and their cost."""

import linopy
import numpy as np

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.lp.expressions import labelled, weighted_sum
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.system import System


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
