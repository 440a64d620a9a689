"""PyPSA's own example networks (PyPSA Contributors, CC BY 4.0)."""

import pypsa
import pytest

from tests.checks import METHODS, close_to
from tests.peers import pypsa_optimum
from tests.public import public

# The snapshots kept of each, which makes the comparison quick, and the factor on its loads.
NETWORKS = {
    "ac-dc-meshed": (10, 40),
    "storage-hvdc": (12, 3),
    "model-energy": (40, 1),
    "stochastic-network": (40, 1),
    "scigrid-de": (3, 1.6),
}
NOMINAL = {"generators": "p_nom", "storage_units": "p_nom", "stores": "e_nom", "links": "p_nom"}


def stressed(name):
    """The network with more load, and with its offers built and capped well below that load."""
    n = pypsa.Network(public(f"pypsa/{name}.nc"))
    snapshots, factor = NETWORKS[name]
    share = snapshots / len(n.snapshots)
    n.set_snapshots(n.snapshots[:snapshots])
    n.loads["p_set"] *= factor
    n.loads_t["p_set"] *= factor
    size = n.get_switchable_as_dense("Load", "p_set").mean().mean() * 0.3
    for list_name, nominal in NOMINAL.items():
        table = getattr(n, list_name)
        table["capital_cost"] *= share
        table.loc[table[f"{nominal}_extendable"], [nominal, f"{nominal}_max"]] = size
    return n


def assert_sheds_and_costs(result, expected):
    assert 0 < result.metrics.loc["neue", "value"] < 1e6
    assert result.objective == close_to(expected)
    assert result.settlement.iloc[0] == close_to(result.settlement.iloc[1:].sum())


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.slow
def test_assess_equals_pypsa(name):
    n = stressed(name)
    assert_sheds_and_costs(n.srpm.assess(), pypsa_optimum(n, invest=False))


@pytest.mark.parametrize("name", list(NETWORKS)[:4])
@pytest.mark.slow
def test_the_auction_equals_pypsa(name):
    n = stressed(name)
    expected = pypsa_optimum(n, invest=True)
    for method in METHODS:
        assert_sheds_and_costs(n.srpm.auction(method=method), expected)


def test_a_level_that_is_set_waits_for_its_capacity(caplog):
    n = pypsa.Network(public("pypsa/storage-hvdc.nc"))
    assert n.srpm.assess().metrics.loc["eue", "value"] > 0
    assert "state_of_charge_set is left out" in caplog.text
