"""The dense dual simplex method, against HiGHS."""

from dataclasses import replace

import numpy as np
import pytest

from pypsa_srpm.dispatch.kernel.dense import simplex
from pypsa_srpm.dispatch.kernel.dense.tableau import PERTURBED, add_row, new_tableau
from tests.dispatch.kernel.programs import KINDS, assert_optimal, infeasible_lp, random_lp, seeds


def as_tableau(lp, spare_rows=0):
    rows, columns = lp.matrix.shape
    tableau = new_tableau(np.empty((rows + spare_rows, columns)))
    tableau.lower[:columns], tableau.upper[:columns] = lp.lower, lp.upper
    tableau.cost[:columns] = lp.cost
    tableau.x[:columns] = np.clip(0, lp.lower, lp.upper)
    add_rows(tableau, lp, first=0)
    simplex.reprice(tableau)
    return tableau


def add_rows(tableau, lp, first):
    for i in range(first, len(lp.matrix)):
        tableau.rows[i] = lp.matrix[i]
        add_row(tableau, lp.low[i], lp.high[i])


def assert_solves(tableau, lp):
    assert simplex.optimise(tableau)
    if simplex.remove_perturbation(tableau):
        assert simplex.optimise(tableau)
    rows, columns = lp.matrix.shape
    assert_optimal(lp, tableau.x[:columns], tableau.reduced[columns : columns + rows])
    assert simplex.is_feasible(tableau)
    assert simplex.is_optimal(tableau)


@seeds(8, 40)
@pytest.mark.parametrize("kind", KINDS)
def test_the_point_and_the_duals_are_optimal(kind, seed):
    lp = random_lp(seed, kind)
    assert_solves(as_tableau(lp), lp)


@seeds(3, 10)
def test_many_bounds_are_flipped_in_one_pivot(seed):
    lp = random_lp(seed, rows=3, columns=300, density=0.9)
    assert_solves(as_tableau(lp), lp)


@seeds(3, 10)
@pytest.mark.parametrize("kind", KINDS)
def test_rows_can_be_added_after_a_solve(kind, seed):
    lp = random_lp(seed, kind)
    tableau = as_tableau(lp.first_rows(5), spare_rows=7)
    assert_solves(tableau, lp.first_rows(5))
    add_rows(tableau, lp, first=5)
    assert_solves(tableau, lp)


@seeds(5, 20)
def test_perturbed_costs_are_restored(seed, monkeypatch):
    monkeypatch.setattr(simplex, "_PATIENCE", -24)  # so it perturbs at the first pivot
    lp = random_lp(seed, "degenerate")
    lp = replace(lp, cost=lp.cost * (np.arange(30) < 6))
    tableau = as_tableau(lp)
    assert simplex.optimise(tableau)
    assert tableau.counts[PERTURBED]
    assert_solves(tableau, lp)


@seeds(2, 10)
def test_columns_that_were_left_out_of_pricing_still_enter(seed, monkeypatch):
    monkeypatch.setattr(simplex, "_MANY_ENTRIES", 0)
    monkeypatch.setattr(simplex, "_SHORT_STEP", np.inf)
    lp = random_lp(seed)
    assert_solves(as_tableau(lp), lp)


@seeds(2, 10)
def test_a_start_from_another_basis_finds_the_optimum(seed):
    lp = random_lp(seed)
    first = as_tableau(lp)
    assert_solves(first, lp)
    basic = np.flatnonzero(first.basic[: len(lp.cost)])

    similar = replace(lp, cost=lp.cost + 0.01 * np.sin(np.arange(len(lp.cost))))
    tableau = as_tableau(similar)
    simplex.start_from(tableau, basic, first.perturbation)
    assert tableau.basic[basic].all()
    assert_solves(tableau, similar)


@seeds(3, 20)
@pytest.mark.parametrize("kind", KINDS)
def test_an_infeasible_program_is_not_solved(kind, seed):
    assert not simplex.optimise(as_tableau(infeasible_lp(seed, kind)))


def test_the_checks_see_a_wrong_point_and_wrong_duals():
    lp = random_lp(0)
    tableau = as_tableau(lp)
    assert_solves(tableau, lp)
    tableau.reduced[len(lp.cost)] += 1e-4
    assert not simplex.is_optimal(tableau)
    tableau.x[np.abs(lp.matrix[0]).argmax()] += 1e-4
    assert not simplex.is_feasible(tableau)
