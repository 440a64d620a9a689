"""Shares a shortage among the zones, by the rule in `system.local_sharing`."""

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.formulation.reading import Reader
from pypsa_srpm.lp.least_norm import least_norm_point
from pypsa_srpm.lp.program import Program
from pypsa_srpm.system.local_sharing import zone_of_loads, zone_of_ports
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import UNSERVED


def share_locally(reader: Reader, face: Program, x: Floats) -> tuple[Program, Floats]:
    """Restrict an optimal face, which holds `x`, to the points that the rule takes.

    Returns that face and a point in it. Both have two more columns for each zone that may shed in
    a short state: its demand plus its own deficit, and its shedding.
    """
    system, parameters = reader.system, reader.parameters
    zones = len(system.zones.names)
    is_shedding = np.isin(system.kind[system.ports.of], UNSERVED)
    shedding, supply = _injections(reader, is_shedding), _injections(reader, ~is_shedding)
    is_short = np.repeat(reader.is_short(x), zones)
    may_shed = is_short & (shedding @ face.upper >= NEGLIGIBLE / 2)
    shedding, supply = shedding[may_shed], supply[may_shed]
    in_zone = zone_of_loads(system)[:, None] == np.arange(zones)
    by_load = parameters.sampling.demand(parameters.states)
    net_demand = (by_load @ in_zone).ravel()[may_shed]
    demand = (by_load.clip(min=0) @ in_zone).ravel()[may_shed]
    weight = np.repeat(parameters.weight, zones)[may_shed]

    one = sparse.eye_array(len(demand))
    zero, infinite = np.zeros(len(demand)), np.full(len(demand), np.inf)
    rows = [
        [face.matrix, None, None],
        [shedding, None, -one],
        [None, one, -one],
        [supply, one, None],
    ]
    face = Program(
        cost=np.r_[face.cost, zero, zero],
        matrix=sparse.block_array(rows, format="csr"),
        row_lower=np.r_[face.row_lower, zero, demand, demand + net_demand],
        row_upper=np.r_[face.row_upper, zero, infinite, infinite],
        lower=np.r_[face.lower, demand, zero],
        upper=np.r_[face.upper, infinite, infinite],
    )
    deficit_columns = len(x) + np.arange(len(demand))
    shed_columns = deficit_columns + len(demand)
    x = np.r_[x, demand + np.maximum(shedding @ x, net_demand - supply @ x), shedding @ x]

    face, x = _at_least_norm(face, x, deficit_columns, weight / demand)
    deficit = x[deficit_columns] - demand
    has_deficit = deficit >= NEGLIGIBLE / 2
    return _at_least_norm(
        face, x, shed_columns[has_deficit], weight[has_deficit] / deficit[has_deficit]
    )


def _injections(reader: Reader, ports: Bools) -> sparse.csr_array:
    """(States, then zones) x the program's columns: what some `ports` inject in their own zone."""
    system = reader.system
    zone = zone_of_ports(system)
    ports = ports & (zone >= 0)
    column = reader.columns[:, system.ports.of[ports]]
    gain = np.broadcast_to(reader.parameters.states.of(system.ports.gain[..., ports]), column.shape)
    zones = len(system.zones.names)
    row = zones * np.arange(len(column))[:, None] + zone[ports]
    exists = column >= 0
    shape = zones * len(column), len(reader.program.cost)
    return sparse.csr_array((gain[exists], (row[exists], column[exists])), shape)


def _at_least_norm(
    face: Program, x: Floats, columns: Ints, weights: Floats
) -> tuple[Program, Floats]:
    """Minimise the weighted squares of some columns, and fix them there."""
    weight = np.zeros(len(x))
    weight[columns] = weights
    x = least_norm_point(face, weight, x)
    return face.with_fixed(columns, x), x
