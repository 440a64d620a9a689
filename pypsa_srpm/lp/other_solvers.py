"""Hands a `MixedProgram` to any solver that linopy knows."""

import linopy
import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.lp.expressions import labelled, members, pick, weighted_sum
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.program import Program, Solver
from pypsa_srpm.lp.termination import solve_model
from pypsa_srpm.notices import notify


def solve_through_linopy(mixed: MixedProgram, solver: Solver) -> Floats:
    """Return an optimal point. Raises NoSolutionError if the program is infeasible."""
    program = mixed.linear
    model = linopy.Model()
    labels = np.zeros(len(program.cost), np.int64)
    variables = []  # one for the continuous columns, and one for the integer ones
    for is_integer in np.unique(mixed.is_integer).tolist():
        columns = np.flatnonzero(mixed.is_integer == is_integer)
        coords = [pd.Index(columns, name=f"column {is_integer}")]
        lower = labelled(program.lower[columns], coords)
        upper = labelled(program.upper[columns], coords)
        variable = model.add_variables(lower, upper, integer=is_integer)
        labels[columns] = variable.labels.to_numpy()
        variables.append((variable, columns, coords))
    _define_rows(model, program, labels)

    objective = weighted_sum(model, program.cost, labels, [])
    for variable, columns, coords in variables:
        if mixed.quadratic_cost[columns].any():
            factor = labelled(mixed.quadratic_cost[columns] / 2, coords)
            objective += (variable * variable * factor).sum()
    model.add_objective(objective)

    # A search among integers may be stopped early on purpose. Prices need an optimum of the rest.
    _, condition = solve_model(model, solver, optimal=not mixed.is_integer.any())
    if condition != "optimal":
        notify(f"{solver.name} stopped early ({condition}), so the result may not be optimal.")
    x = np.zeros(len(labels))
    for variable, columns, _ in variables:
        x[columns] = variable.solution.to_numpy()
    return np.nan_to_num(x).clip(program.lower, program.upper)


def _define_rows(model: linopy.Model, program: Program, labels: Ints) -> None:
    """Add the program's rows to the model, in which its columns have these `labels`."""
    lengths = np.diff(program.matrix.indptr)
    # linopy pads the rows of a constraint to the longest, so rows are grouped by their length.
    groups = np.log2(lengths.clip(min=1)).astype(int)
    for group in np.unique(groups):
        for sign, bound in ((">=", program.row_lower), ("<=", program.row_upper)):
            rows = np.flatnonzero((groups == group) & np.isfinite(bound) & (lengths > 0))
            if not len(rows):
                continue
            coords = [pd.Index(rows, name=f"row {sign} {group}")]
            entries = program.matrix[rows].tocoo()
            by_row = members(entries.row, len(rows))
            variables = pick(labels[entries.col], by_row)
            terms = weighted_sum(model, entries.data[by_row], variables, coords)
            model.add_constraints(terms, sign, labelled(bound[rows], coords))
