"""The parts of the Benders decomposition, with made-up cuts in place of a dispatch."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pypsa_srpm.calls.start import read_sampling
from pypsa_srpm.investment.cuts import Cuts
from pypsa_srpm.investment.master import Master, Surcharge
from pypsa_srpm.investment.subproblem import Trial
from pypsa_srpm.investment.trust_region import TrustRegion
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.program import Program, Solver
from tests.checks import close_to
from tests.networks import VOLL, add_offer, one_bus

BLOCKS = 150
UNIT = VOLL / BLOCKS  # the expected cost of one MW that a block sheds
PRICES = np.array([1_500.0, 1_700.0, 1_900.0])
LOWER, UPPER = np.zeros(3), np.full(3, 100.0)


@pytest.fixture(scope="module")
def sampling():
    n = one_bus(100, 100, forced_outage_rate=0.1)
    add_offer(n, ["a", "b", "c"], PRICES, UPPER)
    return read_sampling(n, BLOCKS, 0, VOLL, "offered")


def trial(chosen, blocks, shed, relief):
    """Some blocks shed so many MW, which one more MW of each offer lowers by its `relief`."""
    blocks = np.array(blocks)
    cost, earnings = UNIT * np.array(shed), UNIT * np.array(relief)
    return Trial(
        np.array(chosen, float), np.zeros(0), blocks, blocks, cost, earnings, np.zeros(0), 0.0
    )


class TestCuts:
    def test_the_bound_is_the_highest_cut_of_each_block_and_at_least_zero(self, sampling):
        cuts = Cuts(sampling)

        first = cuts.add(trial([0, 0, 0], [3, 7], [10, 4], [[1, 0, 0], [0, 1, 0]]))
        second = cuts.add(trial([8, 0, 0], [1, 3], [1, 5], [[0, 0, 1], [0.5, 0, 0]]))

        assert [first, second] == close_to([14 * UNIT, (1 + 3) * UNIT])
        assert cuts.expected_cost(np.array([1, 1, 0.5])) == close_to((9 + 3 + 0.5) * UNIT)
        assert cuts.expected_cost(np.array([10, 9, 9])) == close_to(4 * UNIT)
        assert cuts.find(np.array([0, 1, 3, 7, 9])).tolist() == [-1, 2, 0, 1, -1]

    def test_a_cost_that_is_known_makes_no_cut(self, sampling):
        cuts = Cuts(sampling)
        cuts.add(trial([0, 0, 0], [3], [10], [[1, 0, 0]]))

        assert cuts.add(trial([4, 0, 0], [3], [6], [[1, 0, 0]])) == 0
        assert len(cuts) == 2


def add_random_cuts(master, rng):
    blocks = np.flatnonzero(rng.random(BLOCKS) < 0.7)
    shed, relief = rng.uniform(0, 20, len(blocks)), rng.random((len(blocks), 3))
    master.cuts.add(trial(rng.uniform(0, 20, 3), blocks, shed, relief))


def new_master(sampling):
    """Its first stage has one row: the first offer gets at most 5 MW more than the last."""
    row = sparse.csr_array([[1.0, 0, -1]]), np.array([-np.inf]), np.array([5.0])
    first_stage = MixedProgram(Program(PRICES, *row, LOWER, UPPER), np.zeros(3), np.zeros(3, bool))
    return Master(first_stage, np.arange(3), sampling, Solver())


def one_lp(cuts, eue_max=1e6):
    """The master with a variable for each block, and a row for each cut."""
    count = len(cuts.unit)
    rows = np.vstack(
        [
            np.c_[cuts.slope, -np.eye(count)[cuts.block]],
            np.r_[1, 0, -1, np.zeros(count)],
            np.r_[0, 0, 0, cuts.unit / VOLL],
        ]
    )
    bounds = [*zip(LOWER, UPPER, strict=True), *[(None, None)] * count]
    return linprog(
        np.r_[PRICES, cuts.unit], rows, np.r_[-cuts.intercept, 5, eue_max], bounds=bounds
    )


class TestMaster:
    @pytest.mark.parametrize("eue_max", [1e6, 0.3])
    def test_it_equals_one_lp_as_cuts_come_and_rows_go(self, sampling, eue_max):
        master, rng = new_master(sampling), np.random.default_rng(0)
        master.surcharges.append(Surcharge(0, -1, np.zeros(0, int), np.zeros(0), -eue_max))
        for _ in range(6):
            add_random_cuts(master, rng)
            cuts, expected = master.cuts, one_lp(master.cuts, eue_max)

            x = master.solve(rng.uniform(0, 20, 3), LOWER, UPPER)

            duals, theirs = master.duals(), expected.ineqlin.marginals
            assert master.optimum() == close_to(expected.fun)
            assert x == close_to(expected.x[:3])
            assert duals.cuts * cuts.unit[cuts.block] == close_to(-theirs[:-2])
            assert [*duals.first_stage, *-duals.surcharges] == close_to(list(theirs[-2:]))

    def test_ties_are_shared_with_the_cuts_made_since_the_solve(self, sampling):
        master, rng = new_master(sampling), np.random.default_rng(1)
        add_random_cuts(master, rng)
        master.solve(LOWER, LOWER, UPPER)
        add_random_cuts(master, rng)

        assert master.share_ties() == close_to(one_lp(master.cuts).x[:3])


class TestTrustRegion:
    @pytest.fixture
    def region(self):
        return TrustRegion(LOWER, UPPER, np.array([5.0, 50, 50]), 10)

    def test_an_offer_s_own_limit_is_not_a_side(self, region):
        assert np.array(region.bounds()).tolist() == [[0, 40, 40], [15, 60, 60]]
        assert region.touched(np.array([0, 60, 55])).tolist() == [False, True, False]

    def test_it_widens_only_where_trials_keep_going_one_way(self, region):
        region.update(np.array([5.0, 60, 60]), bound=10, missed=5)
        region.update(np.array([5.0, 80, 40]), bound=10, missed=1)

        assert region.radius.tolist() == [10, 40, 20]

    def test_a_worse_trial_does_not_move_it(self, region):
        region.update(np.array([5.0, 55, 50]), bound=10, missed=5)
        region.update(np.array([5.0, 65, 50]), bound=10, missed=6)

        assert region.centre.tolist() == [5, 55, 50]
