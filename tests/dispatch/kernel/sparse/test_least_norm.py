"""The sparse least-norm solver, against PIQP."""

from dataclasses import replace

import numpy as np
import pytest

from pypsa_srpm.dispatch.kernel.sparse.least_norm import (
    add_to_norm,
    least_norm,
    new_norm,
    set_master_row,
)
from pypsa_srpm.dispatch.kernel.sparse.program import OPTIMAL, ROWS
from tests.dispatch.kernel.programs import (
    as_sparse,
    assert_least_norm,
    random_lp,
    random_scale,
    seeds,
)


def solve_and_check(seed, kind, master_rows):
    """Returns the number of feasibility cuts that it took."""
    lp = random_lp(seed, kind, rows=9, columns=20, density=0.2)
    lp = replace(lp, cost=0 * lp.cost)
    scale = random_scale(seed, lp)
    program = as_sparse(lp, lp.feasible, spare_rows=100)
    norm = new_norm(program, np.zeros(len(program.x), bool))
    for j in range(len(scale)):
        add_to_norm(program, norm, j, scale[j])
    for i in range(master_rows):
        set_master_row(program, norm, i, True)
    assert least_norm(program, norm) == OPTIMAL
    assert_least_norm(lp, scale, program.x[: len(scale)])
    return program.counts[ROWS] - len(lp.matrix)


@seeds(4, 30)
@pytest.mark.parametrize("kind", ["generic", "degenerate"])
def test_a_master_problem_with_all_rows_needs_no_cut(kind, seed):
    assert solve_and_check(seed, kind, master_rows=9) == 0


@seeds(1, 6)
@pytest.mark.parametrize("kind", ["generic", "degenerate"])
@pytest.mark.parametrize("master_rows", [0, 4])
def test_feasibility_cuts_stand_in_for_the_other_rows(master_rows, kind, seed):
    assert sum(solve_and_check(5 * seed + i, kind, master_rows) for i in range(5)) > 0
