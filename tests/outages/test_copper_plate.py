"""A copper plate's samples must have exactly the means that its convolution gives."""

import numpy as np
import pytest

from pypsa_srpm import examples
from pypsa_srpm.calls.start import read_sampling
from pypsa_srpm.outages.copper_plate import CopperPlate
from tests.networks import empty, one_bus
from tests.peers import convolved
from tests.systems import FEATURES, random_system

pytestmark = pytest.mark.slow


def plate_of(n, samples=1, buses=None):
    sampling = read_sampling(n, samples, 0, 10_000, "auto")
    system = sampling.system
    area = system.electric if buses is None else system.buses.isin(buses)
    return CopperPlate(sampling, 0, sampling.chains(0), area)


def with_every_cause():
    """Derated states, maintenance, a common cause, a varying rate and size, and uncertain load."""
    n = empty([1.0, 2.0] * 12)
    t = np.arange(24)
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=330 + 40 * np.sin(t / 4), demand_std=0.04)
    fails = {"bus": "bus", "forced_outage_rate": 0.08, "mttr": 6.0}
    n.add("Generator", "coal", p_nom=200, num_units=4, derated_rate=0.1, derated_pu=0.6, **fails)
    n.add("Generator", "gas", p_nom=180, num_units=3, **fails)
    n.add("Generator", "wind", p_nom=150, p_max_pu=0.5 + 0.4 * np.cos(t / 3), **fails)
    n.add("Generator", "oil", p_nom=37.3, **fails)
    dynamic = n.c.generators.dynamic
    dynamic["planned_outage"] = dynamic["p_max_pu"].iloc[:, :0].assign(gas=(t > 15) * 0.5)
    dynamic["forced_outage_rate"] = dynamic["p_max_pu"].iloc[:, :0].assign(coal=0.02 + t % 7 / 40)
    members = [("Generator", "gas"), ("Generator", "oil")]
    n.srpm.add_common_outage("pipeline", members, forced_outage_rate=0.02, mttr=5.0)
    return n


def test_the_plate_of_rts_79_has_the_indices_of_a_plain_convolution():
    n = examples.ieee_rts_79()
    units = n.c.generators.static
    demand = n.c.loads.dynamic["p_set"].sum(axis=1).to_numpy()
    exact = convolved(units["p_nom"], units["forced_outage_rate"], demand)

    # The plate leaves out the hours with the widest margins.
    assert plate_of(n).expected[0] == pytest.approx(exact, rel=2e-3)


def test_a_deep_shortage_does_not_hide_the_other_hours():
    demand = np.array([900.0, 95.0, 85.0])
    n = one_bus(demand, 100.0, hours=[1.0] * 3, num_units=10, forced_outage_rate=0.1)

    assert plate_of(n).expected[0] == pytest.approx(convolved([10] * 10, [0.1] * 10, demand))


def test_an_area_imports_over_its_ties_while_they_are_in_service():
    n = empty([3.0])
    n.add("Bus", ["city", "plain"])
    n.add("Load", "town", bus="city", p_set=100.0)
    n.add("Generator", "far", bus="plain", p_nom=500, forced_outage_rate=0.5)
    n.add("Generator", "near", bus="city", p_nom=30)
    n.add("Line", "ac", bus0="city", bus1="plain", x=1, s_nom=50, forced_outage_rate=0.1)
    n.add("Link", "dc", bus0="plain", bus1="city", p_nom=80, efficiency=0.5, forced_outage_rate=0.2)

    eue = 3 * (0.1 * 0.8 * 30 + 0.9 * 0.2 * 20 + 0.1 * 0.2 * 70)
    assert plate_of(n, buses=["city"]).expected[0] == pytest.approx([3 * (1 - 0.9 * 0.8), eue])


@pytest.mark.parametrize("make", [with_every_cause, lambda: random_system(1, *FEATURES)])
def test_the_samples_have_the_means_of_the_convolution(make):
    samples = 400_000
    plate = plate_of(make(), samples)
    drawn = plate.draw(np.arange(samples))
    stderr = drawn.std(axis=0) / np.sqrt(samples)

    assert (plate.expected > 0).all()
    assert (stderr < 0.02 * plate.expected).all()
    assert (np.abs(drawn.mean(axis=0) - plate.expected) < 4 * stderr).all()
