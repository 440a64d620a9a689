"""The first stage of the auction in linopy: the offers (eq. 24) and their cost."""

from dataclasses import replace

import linopy
import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.formulation import equations
from pypsa_srpm.lp.expressions import add_to_objective, labelled, weighted_sum
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.mixed import MixedProgram, read_mixed
from pypsa_srpm.system.system import System


class Capacities:
    """A new model with a variable for each offer, or with none if the capacities are `chosen`.

    Numbers of modules are integer variables only if `integer`, since a model with duals has none.

    Attributes:
        model: The linopy model.
        fixed: Scenarios x assets: the capacities that are given, and zero for the variable ones.
        label: By asset: linopy's label for its capacity, or -1 if that is given.
        offers: The labels of the offers' capacities.
    """

    def __init__(
        self, system: System, chosen: Floats | None = None, *, integer: bool = False
    ) -> None:
        self.model = linopy.Model()
        self.fixed = system.capacity(chosen)
        self.label = np.full(len(system.assets.names), -1)
        offered = system.offers.asset
        self.offers = self._modules = np.zeros(0, np.int64)
        if chosen is None and len(offered):
            self.fixed[:, offered] = 0
            self.label[offered] = self.offers = equations.define_offer_limits(self.model, system)
            self._modules = equations.define_modules(
                self.model, system, self.offers, integer=integer
            )
            equations.define_carrier_limits(self.model, system, self.offers)
            equations.define_capacity_cost(self.model, system, self.label)

    def add_cost(self, cost: Floats, labels: Ints) -> None:
        """Add cost x variable to the objective."""
        add_to_objective(self.model, cost, labels)

    def add_premium(self, premium: Floats) -> None:
        """Take a premium off the price of each offer."""
        if premium.any():
            self.add_cost(-premium, self.offers)

    def hold(self, held: Floats) -> None:
        """Hold each offer at a capacity, unless that is NaN. This can be done once."""
        if len(which := np.flatnonzero(~np.isnan(held))):
            coords = [pd.Index(which, name="offer_held")]
            capacity = weighted_sum(self.model, np.ones(1), self.offers[which, None], coords)
            self.model.add_constraints(
                capacity, "=", labelled(held[which], coords), name="Offer-held"
            )

    def with_whole_modules(self, flat: Flattened) -> MixedProgram:
        """The program of the model, in which the numbers of modules are integers."""
        is_integer = np.isin(np.arange(len(flat.program.cost)), flat.columns(self._modules))
        return replace(read_mixed(flat), is_integer=is_integer)
