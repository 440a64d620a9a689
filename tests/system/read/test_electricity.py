"""Which buses carry electricity, where their authors left PyPSA's default carrier."""

import pypsa
import pytest

from pypsa_srpm.system.read.network import read_system
from tests.checks import close_to
from tests.networks import VOLL, one_bus
from tests.public import public


def annex(load, **link):
    """A second bus, whose load of 200 MW a link of 40 MW cannot serve."""
    n = one_bus(100, 500)
    n.add("Bus", "annex")
    n.add("Load", "annex", bus="annex", p_set=200, voll=VOLL, **load)
    n.add("Link", "feed", bus0="bus", bus1="annex", p_nom=40, **link)
    return n


@pytest.mark.parametrize(
    ("load", "link", "unserved"),
    [
        ({}, {"efficiency": 3.5}, 0),
        ({"carrier": "urban central heat"}, {"efficiency": 0.9}, 0),
        ({"carrier": "H2"}, {"efficiency": 0.7}, 0),
        ({}, {"efficiency": 0.9}, 164),
        ({"carrier": "electric heating"}, {}, 160),
        ({"carrier": "heat", "electric": True}, {"efficiency": 3.5}, 60),
    ],
)
@pytest.mark.slow
def test_a_load_is_told_by_its_carrier_or_its_link(load, link, unserved, caplog):
    result = annex(load, **link).srpm.assess()
    assert result.metrics.loc["eue", "value"] == close_to(unserved)
    assert ("default carrier: 'annex'" in caplog.text) == (unserved == 0)


@pytest.mark.parametrize("proof", ["carrier", "line", "another load"])
def test_a_bus_that_is_known_to_be_electric_stays_so(proof):
    n = annex({"carrier": "heat"})
    if proof == "carrier":
        n.buses.loc["annex", "carrier"] = "electricity"
    elif proof == "line":
        n.add("Line", "line", bus0="bus", bus1="annex", x=0.1, s_nom=1)
    else:
        n.add("Load", "lights", bus="annex", p_set=1)
    assert read_system(n, VOLL, "auto").loads.electric.all()


@pytest.mark.parametrize(("efficiency", "electric"), [(0.45, False), (0.97, True)])
def test_a_bus_behind_a_power_plant_is_one_of_fuel(efficiency, electric):
    n = one_bus(100)
    n.add("Bus", "source")
    n.add("Link", "link", bus0="source", bus1="bus", efficiency=efficiency)
    assert read_system(n, VOLL, "auto").electric.tolist() == [True, electric]


def test_the_sector_coupling_example_has_one_bus_of_electricity():
    system = read_system(pypsa.Network(public("real/sector-coupling-solved.nc")), VOLL, "auto")
    assert system.buses[system.electric].tolist() == ["electricity"]
    assert system.loads.names[system.loads.electric].tolist() == ["demand"]
