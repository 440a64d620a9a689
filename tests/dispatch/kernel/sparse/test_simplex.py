"""The revised dual simplex method, against HiGHS."""

import numpy as np
import pytest

from pypsa_srpm.dispatch.kernel.sparse import lu
from pypsa_srpm.dispatch.kernel.sparse.program import (
    COLUMNS,
    GAVE_UP,
    INFEASIBLE,
    OPTIMAL,
    add_term,
    close_row,
    row_duals,
)
from pypsa_srpm.dispatch.kernel.sparse.simplex import iterate, optimise, restart
from tests.dispatch.kernel.programs import (
    KINDS,
    add_sparse_rows,
    as_sparse,
    assert_optimal,
    infeasible_lp,
    random_lp,
    seeds,
)


def from_zero(lp, spare_rows=0):
    return as_sparse(lp, np.zeros(len(lp.cost)), spare_rows)


def assert_solves(program, lp):
    assert optimise(program) == OPTIMAL
    rows, columns = lp.matrix.shape
    assert_optimal(lp, program.x[:columns], row_duals(program)[:rows])


@seeds(6, 40)
@pytest.mark.parametrize("kind", KINDS)
def test_the_point_and_the_duals_are_optimal(kind, seed):
    lp = random_lp(seed, kind)
    assert_solves(from_zero(lp), lp)


@seeds(1, 3)
@pytest.mark.parametrize("kind", KINDS)
def test_a_larger_program_is_factorised_anew_on_the_way(kind, seed, monkeypatch):
    monkeypatch.setattr(lu, "_MOST_UPDATES", 10)
    lp = random_lp(seed, kind, rows=70, columns=140, density=0.03)
    assert_solves(from_zero(lp), lp)


@seeds(2, 10)
@pytest.mark.parametrize("kind", KINDS)
def test_rows_can_be_added_after_a_solve(kind, seed):
    lp = random_lp(seed, kind)
    program = from_zero(lp.first_rows(5), spare_rows=7)
    assert_solves(program, lp.first_rows(5))
    add_sparse_rows(program, lp, first=5)
    assert_solves(program, lp)


@seeds(2, 10)
@pytest.mark.parametrize("kind", KINDS)
def test_any_guess_at_a_basis_will_do(kind, seed):
    lp = random_lp(seed, kind)
    program = from_zero(lp)
    program.basic[:] = np.random.default_rng(seed).random(len(program.basic)) < 0.4
    assert_solves(program, lp)


@seeds(3, 10)
def test_pivots_reach_the_optimum_without_a_second_round(seed):
    """`optimise` recomputes the duals and goes on, which would hide a fault in their updates."""
    lp = random_lp(seed)
    program = from_zero(lp)
    restart(program)
    assert iterate(program) == OPTIMAL
    assert_optimal(lp, program.x[: len(lp.cost)], row_duals(program))


@seeds(3, 20)
@pytest.mark.parametrize("kind", KINDS)
def test_an_infeasible_program_comes_with_a_farkas_certificate(kind, seed):
    lp = infeasible_lp(seed, kind)
    program = from_zero(lp)
    assert optimise(program) == INFEASIBLE
    # It is a combination of the rows, so its product with any solution would be zero.
    certificate = program.terms.value[: program.counts[COLUMNS]]
    on_columns, on_slacks = np.split(certificate, [len(lp.cost)])
    assert on_columns == pytest.approx(-on_slacks @ lp.matrix, rel=1e-7, abs=1e-9)
    ends = certificate * [np.r_[lp.lower, lp.low], np.r_[lp.upper, lp.high]]
    assert ends.min(axis=0).sum() > 0 or ends.max(axis=0).sum() < 0


def test_a_row_that_does_not_fit_is_refused_and_leaves_the_program_as_it_was():
    lp = random_lp(0)
    program = from_zero(lp)
    add_term(program, 0, 1.0)
    assert close_row(program, 100.0, 100.0) == -1
    assert_solves(program, lp)


def test_another_thread_can_stop_a_solve():
    program = from_zero(random_lp(0))
    program.stop[0] = True
    assert optimise(program) == GAVE_UP
