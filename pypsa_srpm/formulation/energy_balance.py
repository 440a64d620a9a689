"""The energy balance of storage, which the paper does not have."""

import linopy
import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Ints
from pypsa_srpm.formulation.parameters import Parameters
from pypsa_srpm.lp.expressions import labelled, labels_of, weighted_sum
from pypsa_srpm.system.variables import Kind, Variable

# The names of the constraints, for each storage component. The second is for skipped snapshots.
ENERGY_BALANCE = "{}-energy_balance"
START_LIMIT = "{}-gap"


def define_energy_balance(
    model: linopy.Model, parameters: Parameters, capacity_labels: Ints, level: Variable
) -> None:
    """Add, for one component: level = decay x the level before + supply + net charging."""
    states, reservoirs = parameters.states, parameters.system.reservoirs
    own = parameters.reservoirs(level)
    before = parameters.predecessors[level.component]
    now = labels_of(model, level.name)
    earlier = np.where(before.state < 0, -1, np.take_along_axis(now, before.state, axis=0))

    terms = [(np.ones(now.shape), now)]
    start = earlier
    for variable in parameters.variables:
        if variable.component != level.component:
            continue
        labels = labels_of(model, variable.name)
        if variable.kind == Kind.START:
            _define_start_limit(model, parameters, capacity_labels, level, labels, earlier)
            start = np.where(before.is_skipped, labels, earlier)
        elif variable.level_gain.any():
            position = pd.Index(variable.owner).get_indexer(level.owner)
            gain = states.of(variable.level_gain)[:, position]
            terms.append((-gain, np.where(position < 0, -1, labels[:, position])))
    terms.append((-states.of(reservoirs.decay)[:, own], start))

    coords = parameters.coords(level.names)
    coefficients, labels = (np.stack(parts, axis=-1) for parts in zip(*terms, strict=True))
    lhs = weighted_sum(model, coefficients, labels, coords)
    supply = labelled(states.of(reservoirs.supply)[:, own], coords)
    model.add_constraints(lhs, "=", supply, name=ENERGY_BALANCE.format(level.component))


def _define_start_limit(
    model: linopy.Model,
    parameters: Parameters,
    capacity_labels: Ints,
    level: Variable,
    start: Ints,
    earlier: Ints,
) -> None:
    """Limit the `start` level after skipped snapshots by the `earlier` one: see `Predecessors`."""
    before = parameters.predecessors[level.component]
    coords = parameters.coords(level.names)
    coefficients = np.stack([np.ones(start.shape), -before.decay, -before.gain_per_unit], axis=-1)
    labels = np.stack(np.broadcast_arrays(start, earlier, capacity_labels[level.owner]), axis=-1)
    gain = before.gain + before.gain_per_unit * parameters.capacity[:, level.owner]
    model.add_constraints(
        weighted_sum(model, coefficients, labels, coords),
        "<=",
        labelled(gain, coords),
        name=START_LIMIT.format(level.component),
        mask=labelled(before.is_skipped, coords),
    )
