"""Bound propagation, against the range that HiGHS finds for each column."""

from dataclasses import replace

import numpy as np
import pytest

from pypsa_srpm.dispatch.kernel.sparse.propagation import propagate_bounds
from tests.dispatch.kernel.programs import KINDS, LP, as_sparse, random_lp, seeds, solve_with_highs


def propagated(lp):
    program = as_sparse(lp, lp.feasible)
    propagate_bounds(program)
    return program.lower[: len(lp.cost)], program.upper[: len(lp.cost)]


def true_range(lp):
    units = np.eye(len(lp.cost))
    lowest = [solve_with_highs(replace(lp, cost=unit)).fun for unit in units]
    highest = [-solve_with_highs(replace(lp, cost=-unit)).fun for unit in units]
    return np.array(lowest), np.array(highest)


@seeds(2, 15)
@pytest.mark.parametrize("kind", KINDS)
def test_bounds_get_tighter_but_exclude_no_feasible_point(kind, seed):
    lp = random_lp(seed, kind, rows=12, columns=14, density=0.2)
    lower, upper = propagated(lp)
    lowest, highest = true_range(lp)
    assert ((lp.lower <= lower) & (lower <= lowest + 1e-6)).all()
    assert ((lp.upper >= upper) & (upper >= highest - 1e-6)).all()
    assert (upper - lower < 0.99 * (lp.upper - lp.lower)).any()


@seeds(3, 10)
def test_on_a_tree_the_bounds_become_exact(seed):
    """The duals of buses that links and storage join are limited in this way."""
    rng = np.random.default_rng(seed)
    size = 10
    matrix = np.zeros((size - 1, size))
    for row, child in zip(matrix, rng.permutation(np.arange(1, size)), strict=True):
        row[child], row[rng.integers(child)] = 1, -rng.uniform(0.7, 1)
    point = rng.uniform(0, 1, size)
    low, high = matrix @ point + [[-1], [1]] * rng.uniform(0, 0.3, (2, size - 1))
    radius = np.where(np.arange(size) % 5, np.inf, 0.1)
    lower, upper = point - radius, point + radius
    lp = LP(matrix, low, high, lower, upper, np.zeros(size), point)
    assert np.array(propagated(lp)) == pytest.approx(np.array(true_range(lp)))
