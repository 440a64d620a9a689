"""The rows by which a state's shortage is shared among the zones. See `system.local_sharing`."""

import numpy as np

from pypsa_srpm.dispatch.kernel.candidate import Candidate
from pypsa_srpm.dispatch.kernel.dense.tableau import ROWS, add_row
from pypsa_srpm.dispatch.kernel.problem import Problem, is_shedding, value_at, zone_demand
from pypsa_srpm.dispatch.kernel.state.program import NO_FLOWGATE, StateProgram
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL
from pypsa_srpm.dispatch.kernel.vectors import dot, fill
from pypsa_srpm.jit.decorators import compiled, integer


@compiled
def define_own_deficit(problem: Problem, state: StateProgram, z: int, candidate: Candidate) -> int:
    """Make a zone's column its demand plus its own deficit. Its lower bound is then the demand.

    Returns the column of the zone's shedding, or -1, and adds nothing, if the zone cannot shed.
    """
    lp = state.lp
    zones, ports = problem.zones, problem.ports
    first, first_slack = lp.counts[ROWS], lp.rows.shape[1]
    shedding, beyond_shedding, beyond_supply = (
        lp.rows[first],
        lp.rows[first + 1],
        lp.rows[first + 2],
    )
    for i in range(first, first + 3):
        fill(lp.rows[i], 0.0)
        state.flowgate[i] = NO_FLOWGATE
    for p in zones.port[zones.port_start[z] : zones.port_start[z + 1]]:
        j = integer(ports.column[p])
        if is_shedding(problem, j):
            shedding[j], beyond_shedding[j] = 1.0, -1.0
        else:
            beyond_supply[j] += value_at(ports.gain, state.snapshot, integer(p))
    most_shed = 0.0
    for j in range(problem.columns.first_costly, len(problem.columns.kind)):
        most_shed += shedding[j] * lp.upper[j]
    if most_shed < BINDING_TOL:
        return -1

    demand, net_demand = zone_demand(problem, z, state.snapshot, candidate.demand_factor)
    shed, supply = dot(shedding, lp.x, first_slack), dot(beyond_supply, lp.x, first_slack)
    column = len(problem.columns.kind) + z
    lp.lower[column], lp.upper[column] = demand, np.inf
    lp.x[column] = demand + max(shed, net_demand - supply)
    beyond_shedding[column] = beyond_supply[column] = 1.0
    add_row(lp, 0.0, np.inf)
    add_row(lp, demand, np.inf)
    add_row(lp, demand + net_demand, np.inf)
    return integer(first_slack + first)
