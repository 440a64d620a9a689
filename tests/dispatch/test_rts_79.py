"""IEEE RTS-79 without its grid, against the published figures and an exact convolution."""

import pytest

from pypsa_srpm import examples
from tests.checks import close_to
from tests.networks import VOLL
from tests.peers import convolved

# Allan, Billinton and Abdel-Gawad, IEEE Trans. Power Systems 1(4), 1986.
PUBLISHED = {"lole": 9.39418, "eue": 1176}


@pytest.fixture(scope="module")
def n():
    return examples.ieee_rts_79(grid=False)


@pytest.fixture(scope="module")
def result(n):
    return n.srpm.assess(samples=3000, seed=0)


def exact(n, always_up=None):
    units, demand = n.generators, n.loads_t.p_set.sum(axis=1).to_numpy()
    rates = units["forced_outage_rate"].where(units.index != always_up, 0)
    return convolved(units["p_nom"], rates, demand)


def test_convolution_gives_the_published_figures(n):
    lole, eue = exact(n)
    assert (round(lole, 5), round(eue)) == (PUBLISHED["lole"], PUBLISHED["eue"])


@pytest.mark.parametrize("metric", PUBLISHED)
def test_sampling_gives_the_published_figures_within_its_error(result, metric):
    value, stderr = result.metrics.loc[metric, ["value", "stderr"]]
    assert 0 < stderr < 0.06 * PUBLISHED[metric]
    assert abs(value - PUBLISHED[metric]) < 3 * stderr


def test_without_a_grid_the_price_is_voll_times_the_loss_of_load(result):
    assert result.buses["mean_lsrp"].item() == close_to(VOLL * result.metrics.loc["lole", "value"])
    assert result.settlement["congestion_rent"] == close_to(0)


@pytest.mark.parametrize("size", [12, 197, 400])
def test_a_unit_earns_voll_in_the_short_hours_in_which_it_is_up(n, result, size):
    unit = n.generators.query("p_nom == @size").iloc[0]
    hours = (1 - unit["forced_outage_rate"]) * exact(n, always_up=unit.name)[0]
    rcp, stderr = result.resources.loc[("Generator", unit.name), ["rcp", "rcp_stderr"]]
    assert 0 < stderr < 0.1 * rcp
    assert abs(rcp - VOLL * hours) < 3 * stderr
