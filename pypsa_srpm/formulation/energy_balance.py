"""The energy balance of storage, which the paper does not have."""

import linopy
import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.formulation.parameters import Parameters
from pypsa_srpm.lp.expressions import labelled, labels_of, weighted_sum
from pypsa_srpm.system.variables import Kind, Variable

# The names of the constraints, for each storage component. The second is for skipped snapshots.
ENERGY_BALANCE = "{}-energy_balance"
START_LIMIT = "{}-gap"


def define_energy_balance(
    model: linopy.Model, parameters: Parameters, capacity_labels: Ints, level: Variable
) -> None:
    """Add, for one component: level = decay x the level before + supply + net charging.

    With a penalty, a level stands less its deficit, so a minimum gives way but no energy is made.
    """
    states, reservoirs = parameters.states, parameters.system.reservoirs
    own = parameters.reservoirs(level)
    before = parameters.predecessors[level.component]
    decay = states.of(reservoirs.decay)[:, own]
    variables = [v for v in parameters.variables if v.component == level.component]

    def by_reservoir(variable: Variable) -> tuple[Floats, Ints]:
        position = pd.Index(variable.owner).get_indexer(level.owner)
        labels = np.where(position < 0, -1, labels_of(model, variable.name)[:, position])
        return states.of(variable.level_gain)[:, position], labels

    terms: list[tuple[Floats, Ints]] = []
    earlier: list[tuple[Floats, Ints]] = []  # what it holds in the nearest earlier state
    for variable in variables:
        gain, labels = by_reservoir(variable)
        if variable.kind in (Kind.LEVEL, Kind.DEFICIT):
            sign = np.full(labels.shape, 1.0 if variable.kind == Kind.LEVEL else -1.0)
            then = np.where(before.state < 0, -1, np.take_along_axis(labels, before.state, axis=0))
            terms += [(sign, labels), (-sign * decay, np.where(before.is_skipped, -1, then))]
            earlier.append((sign, then))
        elif variable.level_gain.any():
            terms.append((-gain, labels))
    for variable in variables:
        if variable.kind == Kind.START:
            start = labels_of(model, variable.name)
            terms.append((-decay, np.where(before.is_skipped, start, -1)))
            _define_start_limit(model, parameters, capacity_labels, level, start, earlier)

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
    earlier: list[tuple[Floats, Ints]],
) -> None:
    """Limit the `start` level after skipped snapshots by the `earlier` one: see `Predecessors`."""
    before = parameters.predecessors[level.component]
    coords = parameters.coords(level.names)
    terms = [
        (np.ones(start.shape), start),
        *((-sign * before.decay, labels) for sign, labels in earlier),
        (-before.gain_per_unit, np.broadcast_to(capacity_labels[level.owner], start.shape)),
    ]
    coefficients, labels = (np.stack(parts, axis=-1) for parts in zip(*terms, strict=True))
    gain = before.gain + before.gain_per_unit * parameters.capacity[:, level.owner]
    model.add_constraints(
        weighted_sum(model, coefficients, labels, coords),
        "<=",
        labelled(gain, coords),
        name=START_LIMIT.format(level.component),
        mask=labelled(before.is_skipped, coords),
    )
