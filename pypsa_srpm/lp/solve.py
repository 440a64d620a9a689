"""Solves a mixed, whether it is linear, quadratic or has whole numbers."""

from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import piqp
from scipy import sparse

from pypsa_srpm.arrays import Floats
from pypsa_srpm.errors import SolverError
from pypsa_srpm.lp.expressions import labelled, members, pick, weighted_sum
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.interrupt import interruptibly
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.program import NoSolutionError, Program, Solver

_COMMITMENT_GAP = 1e-4
_MOST_COMMITMENTS = 50


def solve(mixed: MixedProgram, solver: Solver) -> Floats:
    """An optimal point. Raises NoSolutionError if there is none."""
    if solver.name != "highs":
        return through_linopy(mixed, solver)
    if not mixed.quadratic_cost.any():
        highs = Highs(mixed.linear, solver.options)
        highs.require_integer(np.flatnonzero(mixed.is_integer))
        x = highs.solve().x
        return (
            _continuous(mixed.with_integers_fixed(x), mixed.quadratic_cost, solver)
            if mixed.is_integer.any()
            else x
        )
    if mixed.is_integer.any():
        return _commit_quadratic(mixed, solver)
    return _continuous(mixed.linear, mixed.quadratic_cost, solver)


def _continuous(program: Program, quadratic_cost: Floats, solver: Solver) -> Floats:
    """HiGHS solves a linear program. Its quadratic solver stalls on large grids, so PIQP does."""
    if not quadratic_cost.any():
        return Highs(program, solver.options).solve().x
    equal, fixed = program.row_lower == program.row_upper, program.lower == program.upper
    ranged = ~equal & (np.isfinite(program.row_lower) | np.isfinite(program.row_upper))
    offset, matrix = program.matrix[:, fixed] @ program.lower[fixed], program.matrix[:, ~fixed]
    scale = np.median(np.abs(program.cost[program.cost != 0])) if program.cost.any() else 1.0
    interior = piqp.SparseSolver()
    settings = interior.settings
    settings.eps_abs = settings.eps_duality_gap_abs = 1e-8
    settings.eps_rel = settings.eps_duality_gap_rel = 1e-12
    interior.setup(
        sparse.csc_matrix(sparse.diags_array(quadratic_cost[~fixed] / scale)),
        program.cost[~fixed] / scale,
        sparse.csc_matrix(matrix[equal]),
        (program.row_lower - offset)[equal],
        sparse.csc_matrix(matrix[ranged]),
        (program.row_lower - offset)[ranged],
        (program.row_upper - offset)[ranged],
        program.lower[~fixed],
        program.upper[~fixed],
    )
    status, info = interruptibly(interior.solve), interior.result.info
    if status != piqp.PIQP_SOLVED and not max(info.primal_res, info.dual_res, info.mu) < 1e-6:
        Highs(replace(program, cost=0 * program.cost)).solve()  # raises if it is infeasible
        raise SolverError(f"PIQP stopped: {status.name}.")
    x = program.lower.copy()
    x[~fixed] = interior.result.x
    return x.clip(program.lower, program.upper)


def _commit_quadratic(mixed: MixedProgram, solver: Solver) -> Floats:
    """Outer approximation: commit under tangents to the squares, dispatch, and add tangents."""
    curved, linear = np.flatnonzero(mixed.quadratic_cost), replace(mixed)
    squares = linear.add_columns(0, np.inf, np.ones(len(curved)))
    best = x = _continuous(mixed.linear, mixed.quadratic_cost, solver)
    lowest, tried = np.inf, set()
    points = [share * x[curved] for share in (0.5, 1, 1.5)]
    for _ in range(_MOST_COMMITMENTS):
        for point in points:
            slope = mixed.quadratic_cost[curved] * point
            terms = [(1, squares), (-slope, curved)]
            linear.append_rows(terms, lower=-slope * point / 2)
        highs = Highs(linear.linear, solver.options)
        highs.require_integer(np.flatnonzero(mixed.is_integer))
        trial = highs.solve().x
        bound, trial = linear.linear.cost @ trial, trial[: len(x)]
        x = _continuous(mixed.with_integers_fixed(trial), mixed.quadratic_cost, solver)
        if mixed.objective(x) < lowest:
            best, lowest = x, mixed.objective(x)
        commitment = tuple(trial[mixed.is_integer].round())
        if lowest - bound <= _COMMITMENT_GAP * abs(lowest) or commitment in tried:
            return best
        tried.add(commitment)
        points = [x[curved], trial[curved]]
    raise SolverError(f"The commitment did not settle in {_MOST_COMMITMENTS} rounds.")


def through_linopy(mixed: MixedProgram, solver: Solver) -> Floats:
    """Hand the mixed to any solver that linopy knows."""
    program, model = mixed.linear, linopy.Model()
    labels, variables = np.zeros(len(mixed.is_integer), np.int64), []
    for whole in np.unique(mixed.is_integer).tolist():
        own = np.flatnonzero(mixed.is_integer == whole)
        coords = [pd.Index(own, name=f"column {whole}")]
        bounds = labelled(program.lower[own], coords), labelled(program.upper[own], coords)
        variables.append((own, model.add_variables(*bounds, integer=whole)))
        labels[own] = variables[-1][1].labels.to_numpy()
    entries = program.matrix.tocoo()
    lengths = np.bincount(entries.row, minlength=entries.shape[0])
    # Rows are padded to the longest of their group, so each group has rows of similar length.
    groups = np.log2(lengths.clip(min=1)).astype(int)
    for group in np.unique(groups):
        for sign, bound in ((">=", program.row_lower), ("<=", program.row_upper)):
            rows = np.flatnonzero((groups == group) & np.isfinite(bound) & (lengths > 0))
            if len(rows):
                part, coords = (
                    program.matrix[rows].tocoo(),
                    [pd.Index(rows, name=f"row {sign} {group}")],
                )
                places = members(part.row, len(rows))
                terms = weighted_sum(
                    model, part.data[places], pick(labels[part.col], places), coords
                )
                model.add_constraints(terms, sign, labelled(bound[rows], coords))
    objective = weighted_sum(model, program.cost, labels, [])
    for own, variable in variables:
        if mixed.quadratic_cost[own].any():
            objective += (
                variable
                * variable
                * labelled(mixed.quadratic_cost[own] / 2, list(variable.indexes.values()))
            ).sum()
    model.add_objective(objective)
    status, condition = model.solve(solver.name, **solver.options)
    if "infeasible" in condition:
        raise NoSolutionError("The program is infeasible.")
    if status != "ok":
        raise SolverError(f"{solver.name} stopped: {condition}.")
    x = np.zeros(len(labels))
    for own, variable in variables:
        x[own] = variable.solution.to_numpy()
    return np.nan_to_num(x).clip(program.lower, program.upper)
