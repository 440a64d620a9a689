"""Every status that HiGHS returns is heeded."""

from dataclasses import replace
from itertools import product

import highspy
import numpy as np
import pytest
from scipy import sparse

from pypsa_srpm.errors import InputError, SolverError
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.other_solvers import solve_through_linopy
from pypsa_srpm.lp.program import NoSolutionError, Program, Solver, UnboundedError
from pypsa_srpm.lp.solve import solve

ONE, FIRST = np.ones(1), np.zeros(1, np.int64)
# Minimise x + 2 y, with x + y >= 3 and both from 0 to 2.
SMALL = Program(
    np.array([1.0, 2]),
    sparse.csr_array([[1.0, 1]]),
    3 * ONE,
    np.inf * ONE,
    np.zeros(2),
    np.full(2, 2.0),
)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("add_columns", (ONE, np.inf * ONE, np.inf * ONE)),
        ("add_columns", (np.nan * ONE, ONE, ONE)),
        ("add_rows", (sparse.csr_array([[1e16, 1]]), ONE, ONE)),
        ("add_rows", (sparse.csr_array([[np.nan, 1]]), ONE, ONE)),
        ("set_bounds", (FIRST, np.inf * ONE, np.inf * ONE)),
        ("set_cost", (FIRST + 5, ONE)),
        ("require_integer", (FIRST + 5,)),
        ("free_rows", (FIRST + 5,)),
    ],
)
def test_a_change_that_highs_does_not_take_raises(method, arguments):
    with pytest.raises(SolverError, match=r"HiGHS refused|NaN"):
        getattr(Highs(SMALL), method)(*arguments)


@pytest.mark.parametrize("options", [{"threads": "many"}, {"threads": [1]}, {"speed": 1}])
def test_a_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Highs(SMALL, options)


@pytest.mark.parametrize(
    ("kind", "name"),
    [*product(["linear", "integer"], ["highs", "through linopy"]), ("quadratic", "highs")],
)
def test_an_unbounded_program_is_not_called_infeasible(kind, name):
    free = replace(SMALL, cost=np.array([1.0, -2]), upper=np.array([2, np.inf]))
    mixed = MixedProgram(free, np.array([kind == "quadratic", 0.0]), np.full(2, kind == "integer"))
    with pytest.raises(UnboundedError):
        (solve if name == "highs" else solve_through_linopy)(
            mixed, Solver("highs", {"output_flag": False})
        )


def test_an_infeasible_program_with_a_free_ray_is_called_infeasible():
    ray = Highs(replace(SMALL, row_lower=5 * ONE), {"allow_unbounded_or_infeasible": True})
    ray.add_columns(-ONE, 0 * ONE, np.inf * ONE)
    with pytest.raises(NoSolutionError):
        ray.solve()


def test_threads_can_differ_from_solve_to_solve():
    for options in ({}, {"threads": 3}, {"threads": 2}):
        assert Highs(SMALL, options).solve().x.tolist() == [2, 1]
    theirs = highspy.Highs()
    theirs.silent()
    theirs.setOptionValue("threads", 1)
    theirs.addVar(0, 1)
    assert theirs.run() == highspy.HighsStatus.kOk
