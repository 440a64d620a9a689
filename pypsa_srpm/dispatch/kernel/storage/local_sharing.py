"""The rows by which a window's shortage is shared among the zones. See `system.local_sharing`."""

import numpy as np

from pypsa_srpm.dispatch.kernel.candidate import Candidate
from pypsa_srpm.dispatch.kernel.problem import Problem, is_shedding, value_at, zone_demand
from pypsa_srpm.dispatch.kernel.sparse.program import add_column, add_term, close_row
from pypsa_srpm.dispatch.kernel.storage.window import Window
from pypsa_srpm.dispatch.kernel.tolerances import BINDING_TOL
from pypsa_srpm.jit.decorators import compiled, integer


@compiled
def define_own_deficit(
    problem: Problem, window: Window, step: int, z: int, candidate: Candidate
) -> int:
    """Add a column for a zone's demand plus its own deficit, and one for its shedding.

    Returns the first, whose lower bound is the demand; or -1, and adds nothing, if the zone cannot
    shed in this step.
    """
    lp = window.lp
    zones, ports = problem.zones, problem.ports
    t = window.snapshots[step]
    x, column = window.x[step], window.column[step]
    own_ports = zones.port[zones.port_start[z] : zones.port_start[z + 1]]
    shed = most_shed = supply = fixed_shed = fixed_supply = 0.0
    for p in own_ports:
        j = integer(ports.column[p])
        if is_shedding(problem, j):
            shed += x[j]
            fixed_shed += x[j] * (column[j] < 0)
            most_shed += x[j] if column[j] < 0 else lp.upper[column[j]]
        else:
            injected = value_at(ports.gain, t, integer(p)) * x[j]
            supply += injected
            fixed_supply += injected * (column[j] < 0)
    if most_shed < BINDING_TOL:
        return -1

    demand, net_demand = zone_demand(problem, z, t, candidate.demand_factor)
    start = demand + max(shed, net_demand - supply)
    deficit_column = add_column(lp, demand, np.inf, 0.0, start, 1.0)
    shed_column = add_column(lp, 0.0, most_shed, 0.0, shed, 1.0)
    for of_shedding in (True, False):
        for p in own_ports:
            j = integer(ports.column[p])
            if column[j] >= 0 and is_shedding(problem, j) == of_shedding:
                add_term(lp, integer(column[j]), value_at(ports.gain, t, integer(p)))
        if of_shedding:
            add_term(lp, shed_column, -1.0)
            close_row(lp, -fixed_shed, -fixed_shed)
        else:
            add_term(lp, deficit_column, 1.0)
            close_row(lp, demand + net_demand - fixed_supply, np.inf)
    add_term(lp, deficit_column, 1.0)
    add_term(lp, shed_column, -1.0)
    close_row(lp, demand, np.inf)
    return deficit_column
