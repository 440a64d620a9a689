"""Solves convex quadratic programs with PIQP. HiGHS's own quadratic solver stalls on large ones."""

from dataclasses import replace

import numpy as np
import piqp
from scipy import sparse

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import SolverError
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.interrupt import interruptibly
from pypsa_srpm.lp.program import Program


def solve_quadratic(program: Program, quadratic_cost: Floats) -> Floats:
    """Minimise cost x + quadratic_cost x² / 2 by an interior point method.

    Raises NoSolutionError if the program is infeasible.
    """
    # Fixed columns have no interior, so they move into the rows' bounds.
    fixed = program.lower == program.upper
    matrix = program.matrix[:, ~fixed]
    offset = program.matrix[:, fixed] @ program.lower[fixed]
    row_lower, row_upper = program.row_lower - offset, program.row_upper - offset
    equality = program.row_lower == program.row_upper
    inequality = ~equality & (np.isfinite(row_lower) | np.isfinite(row_upper))
    scale = np.median(np.abs(program.cost[program.cost != 0])) if program.cost.any() else 1.0

    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = 1e-8
    settings.eps_rel = settings.eps_duality_gap_rel = 1e-12
    # With its default, PIQP takes large duals, such as a penalty's, for a proof of infeasibility.
    settings.eps_primal_inf = 1e-14
    solver.setup(
        sparse.csc_matrix(sparse.diags_array(quadratic_cost[~fixed] / scale)),
        program.cost[~fixed] / scale,
        sparse.csc_matrix(matrix[equality]),
        row_lower[equality],
        sparse.csc_matrix(matrix[inequality]),
        row_lower[inequality],
        row_upper[inequality],
        program.lower[~fixed],
        program.upper[~fixed],
    )
    status = interruptibly(solver.solve)
    info = solver.result.info
    if status != piqp.PIQP_SOLVED and not max(info.primal_res, info.dual_res, info.mu) < 1e-6:
        # The first solve raises if the program is infeasible, and the second if it is unbounded.
        feasible = Highs(replace(program, cost=0 * program.cost)).solve().x
        Highs(program.with_fixed(quadratic_cost > 0, feasible)).solve()
        raise SolverError(f"PIQP stopped: {status.name}.")
    x = program.lower.copy()
    x[~fixed] = solver.result.x
    return x.clip(program.lower, program.upper)
