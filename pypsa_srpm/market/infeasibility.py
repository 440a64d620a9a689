"""Finds which requirement makes a market infeasible."""

from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import InfeasibleError
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.program import NoSolutionError
from pypsa_srpm.market.model import infeasible_dispatch
from pypsa_srpm.market.program import MarketProgram, Role
from pypsa_srpm.market.requirements import Requirement
from pypsa_srpm.market.view import NetworkView


def least_shortfall(
    program: MarketProgram, requirements: list[Requirement]
) -> tuple[Floats, Floats]:
    """Make the requirements elastic, and return the point at which they fall least short.

    Also returns those MW, as requirements x states. Both are empty if there is still no point.
    """
    rows = np.array([requirement.rows for requirement in requirements], np.int64)
    elastic = replace(program, linear=replace(program.linear, cost=0 * program.linear.cost))
    slacks = elastic.add_columns(0, np.inf, np.ones(rows.shape))
    matrix = elastic.linear.matrix.tolil()
    matrix[rows.ravel(), slacks.ravel()] = 1
    highs = Highs(replace(elastic.linear, matrix=matrix.tocsr()))
    highs.require_integer(np.flatnonzero(program.is_integer))
    try:
        x = highs.solve().x
    except NoSolutionError:
        return np.zeros(0), np.zeros((0, 0))
    return x, x[slacks]


def explain_infeasibility(
    view: NetworkView, program: MarketProgram, requirements: list[Requirement], short: Floats
) -> InfeasibleError:
    """Name the requirement that falls furthest `short`, if any does."""
    if not short.any():
        has_limits = program.has_role(Role.SECURITY).any()
        return infeasible_dispatch(" and the limits after contingencies" if has_limits else "")
    worst, state = np.unravel_index(short.argmax(), short.shape)
    area = requirements[worst].area
    bus = view.buses.names[area.buses[state].argmax()]
    island = f" in the island of bus {bus!r}," if area.share[state] < 1 else ""
    return InfeasibleError(
        f"Reserve {requirements[worst].name!r} falls {short.max():.6g} MW short{island} "
        f"in scenario {view.scenarios[view.scenario[state]]!r} at snapshot "
        f"{view.n.snapshots[view.snapshot[state]]}, "
        "whatever is shed. Offer more, or give it a penalty."
    )
