"""Equations 19 to 24 of Rudkevich's formulation, in the paper's order.

A *state* is one of the paper's pairs (t, ω). `Formulation` puts the equations together.

| Paper         | Meaning                    | Here                                   |
|---------------|----------------------------|----------------------------------------|
| X             | capacity accepted          | the variable `Generator-p_nom`         |
| p             | output                     | the variable `Generator-p`             |
| u             | unserved demand            | the variable `Load-shed`               |
| p + u - L     | injection                  | the variable `Bus-injection`           |
| c             | price of an offer          | `system.offers.price`                  |
| Y             | capacity offered           | `system.offers.maximum`                |
| π(ω) dt       | probability x hours        | `parameters.weight`                    |
| V             | value of lost load         | `parameters.cost`                      |
| L             | demand                     | `parameters.demand`                    |
| l             | shedding limit             | `parameters.shedding_limit`            |
| S_min, S_max  | availability per MW        | `parameters.bounds`                    |
| F_min, F_max  | limits of a flowgate       | `parameters.flow_bounds` x capacity    |
| Ψ             | PTDF                       | `parameters.grid.ptdf`                 |

The paper writes min and max as bars below and above. It has only generators. Here storage and
links have a p and an X too, and a branch may have an X. `capacity_labels` are linopy's labels for
X, by asset, with -1 where the capacity is given.
"""

from dataclasses import dataclass

import linopy
import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Ints
from pypsa_srpm.formulation.parameters import Parameters
from pypsa_srpm.formulation.power_flow import Flows
from pypsa_srpm.lp.expressions import (
    add_to_objective,
    labelled,
    labels_of,
    members,
    pick,
    weighted_sum,
)
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import Kind, Variable


def define_capacity_cost(model: linopy.Model, system: System, capacity_labels: Ints) -> None:
    """Eq. 19, first term: minimise c X."""
    add_to_objective(model, system.offers.price, capacity_labels[system.offers.asset])


def define_unserved_energy_cost(model: linopy.Model, parameters: Parameters) -> None:
    """Eq. 19, second term: plus the sum over all states of π(ω) dt V u.

    With a penalty, the variables that break a limit have their cost here too.
    """
    variables = [v for v in parameters.variables if v.kind >= Kind.SHORTFALL]
    cost = np.hstack([parameters.cost(v) for v in variables]) * parameters.weight[:, None]
    add_to_objective(model, cost, np.hstack([labels_of(model, v.name) for v in variables]))


def define_injections(model: linopy.Model, parameters: Parameters) -> None:
    """The bracket in eq. 20 and 21: at each bus, injection = p + u - L.

    The dual of this constraint, over the state's weight, is the LSRP (eq. 38).
    """
    system = parameters.system
    coords = parameters.coords(system.buses)
    injection = model.add_variables(coords=coords, name="Bus-injection").labels.to_numpy()
    demand = np.zeros(injection.shape)
    np.add.at(demand.T, system.loads.bus, parameters.demand.T)

    # Each p and u acts on buses through its ports. A link has several.
    ports = system.ports
    labels = np.hstack([parameters.column_labels(model)[:, ports.of], injection])
    gains = np.hstack([parameters.states.of(ports.gain), -np.ones(injection.shape)])
    at_bus = members(np.r_[ports.bus, np.arange(len(system.buses))], len(system.buses))
    lhs = weighted_sum(model, gains[:, at_bus], pick(labels, at_bus), coords)
    model.add_constraints(lhs, "=", labelled(demand, coords), name="Bus-nodal_balance")


def define_power_balance(model: linopy.Model, parameters: Parameters) -> None:
    """Eq. 20: the sum of p + u - L is zero, in each island of each state."""
    island = parameters.grid.islands().ravel()
    islands = pd.RangeIndex(island.max() + 1, name="island")
    injections = pick(labels_of(model, "Bus-injection").ravel(), members(island, len(islands)))
    lhs = weighted_sum(model, np.ones(1), injections, [islands])
    model.add_constraints(lhs, "=", 0, name="SubNetwork-balance")


@dataclass(frozen=True)
class FlowLimits:
    """A batch of flow limits, each for one state and one flowgate."""

    state: Ints
    flowgate: Ints
    overload: Ints  # labels of the MW by which each may be broken, or -1 where it is hard
    suffix: str  # tells this batch's names in the model from the others'


def define_flow_limits(
    model: linopy.Model,
    parameters: Parameters,
    capacity_labels: Ints,
    limits: FlowLimits,
    flows: Flows,
) -> None:
    """Eq. 21: F_min <= Ψ (p + u - L) <= F_max.

    `flows` holds Ψ (p + u - L). Its constant, the flow from phase shift, moves into F as in eq. 8.
    """
    system = parameters.system
    state, flowgate = limits.state, limits.flowgate
    asset = system.flowgates.asset[flowgate]
    coords = [pd.RangeIndex(len(state), name=f"limit{limits.suffix}")]

    # A named flowgate may count the flows on links too.
    links = np.unique(system.flowgates_on_columns.indices)
    link_weights = system.flowgates_on_columns[:, links].toarray()[flowgate]
    link_labels = parameters.column_labels(model)[:, links][state]

    labels = np.column_stack([flows.labels, link_labels, capacity_labels[asset], limits.overload])
    lower, upper = parameters.flow_bounds()
    for side, sign, bound, relief in (("lower", ">=", lower, 1), ("upper", "<=", upper, -1)):
        per_unit = bound[state, flowgate]
        coefficients = [flows.coefficients, link_weights, -per_unit, np.full(len(state), relief)]
        lhs = weighted_sum(model, np.column_stack(coefficients), labels, coords)
        rhs = labelled(per_unit * parameters.capacity[state, asset] - flows.constant, coords)
        model.add_constraints(lhs, sign, rhs, name=f"Flowgate-{side}{limits.suffix}")


def define_output_limits(
    model: linopy.Model, parameters: Parameters, capacity_labels: Ints, variable: Variable
) -> None:
    """Eq. 22: S_min X <= p <= S_max X, for one variable of the assets.

    Where X is given, these are the variable's bounds. Where X is an offer, they are constraints.
    """
    lower, upper, floor, ceiling = parameters.bounds(variable)
    capacity = parameters.capacity[:, variable.owner]
    offer = capacity_labels[variable.owner]
    is_offer = offer >= 0
    coords = parameters.coords(variable.names)
    output = model.add_variables(
        labelled(np.where(is_offer & (lower != 0), -np.inf, lower * capacity + floor), coords),
        labelled(np.where(is_offer & (upper != 0), np.inf, upper * capacity + ceiling), coords),
        name=variable.name,
    )

    labels = np.stack(np.broadcast_arrays(output.labels.to_numpy(), offer), axis=-1)
    sides = ("lower", ">=", lower, floor), ("upper", "<=", upper, ceiling)
    for side, sign, per_unit, constant in sides:
        applies = is_offer & (per_unit != 0)
        if applies.any():
            coefficients = np.stack([np.ones_like(per_unit), -per_unit], axis=-1)
            model.add_constraints(
                weighted_sum(model, coefficients, labels, coords),
                sign,
                labelled(constant, coords),
                name=f"{variable.component}-ext-{variable.attribute}-{side}",
                mask=labelled(applies, coords),
            )


def define_shedding_limits(model: linopy.Model, parameters: Parameters, variable: Variable) -> None:
    """Eq. 23: 0 <= u <= l, for one variable of the loads."""
    limit = labelled(parameters.shedding_limit(variable), parameters.coords(variable.names))
    model.add_variables(0 * limit, limit, name=variable.name)


def define_offer_limits(model: linopy.Model, system: System) -> Ints:
    """Eq. 24: 0 <= X <= Y, with `p_nom_min` in place of 0. Returns the labels of X, by offer."""
    offers = system.offers
    names = system.assets.names[offers.asset]
    labels = np.full(len(names), -1)
    for component in names.unique("component"):
        own = names.get_level_values("component") == component
        coords = [names[own].droplevel("component")]
        capacity = model.add_variables(
            labelled(offers.minimum[own], coords),
            labelled(offers.maximum[own], coords),
            name=f"{component}-{NOMINAL[component]}",
        )
        labels[own] = capacity.labels.to_numpy()
    return labels


def define_modules(
    model: linopy.Model, system: System, offer_labels: Ints, *, integer: bool
) -> Ints:
    """Beside eq. 24, PyPSA's X = `p_nom_mod` x n_mod. Returns the labels of n_mod."""
    offers = system.offers
    names = system.assets.names[offers.asset]
    labels = np.full(len(names), -1)
    for component in names[offers.module > 0].unique("component"):
        own = (names.get_level_values("component") == component) & (offers.module > 0)
        coords = [names[own].droplevel("component")]
        count = model.add_variables(0, coords=coords, name=f"{component}-n_mod", integer=integer)
        labels[own] = count.labels.to_numpy()
        factors = np.c_[np.ones(own.sum()), -offers.module[own]]
        lhs = weighted_sum(model, factors, np.c_[offer_labels[own], labels[own]], coords)
        model.add_constraints(lhs, "=", 0, name=f"{component}-{NOMINAL[component]}_modularity")
    return labels.compress(labels >= 0)


def define_carrier_limits(model: linopy.Model, system: System, offer_labels: Ints) -> None:
    """Beside eq. 24, PyPSA's limits on sums of X: by carrier and bus, and by carrier and period."""
    for limit in system.capacity_limits:
        coords = [limit.rows.rename(limit.name.replace("-", "_"))]
        terms = limit.weights.tocoo()
        by_row = members(terms.row, len(limit.rows))
        lhs = weighted_sum(model, terms.data[by_row], pick(offer_labels[terms.col], by_row), coords)
        model.add_constraints(lhs, limit.sign, labelled(limit.bound, coords), name=limit.name)
