"""Changes in net load that are derived from a network's outage data."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from pypsa_srpm import InputError
from pypsa_srpm.ordc import (
    Zone,
    ZoneTree,
    loss_of_load_curve,
    net_load_change,
)
from tests.checks import close_to
from tests.networks import one_bus


def test_a_change_from_outage_data_and_forecast_error():
    n = one_bus([500, 1_000], 600, hours=[1, 1], num_units=2, forced_outage_rate=0.1, mttr=10)
    chance = 1 - np.exp(-2 / 90)
    lost = stats.binom.pmf([0, 1, 2], 2, chance) @ stats.norm([0, 300, 600], 30).sf(310)
    change = net_load_change(n, lead_time=2, forecast_error=0.03)
    assert loss_of_load_curve(change, 1)(310) == pytest.approx(lost, rel=1e-3)
    n.generators["mttr"] = np.nan
    with pytest.raises(InputError, match="needs an mttr"):
        net_load_change(n, lead_time=2)


def test_no_change_is_no_shortage_even_without_reserve():
    n = one_bus(200, 550, num_units=3, forced_outage_rate=0.05, mttr=50)
    change, chance = net_load_change(n, lead_time=1), 1 - np.exp(-3 / 950)
    tree = ZoneTree([Zone("all", 10_000, change)])

    assert tree.prices({"all": 0})["reserve"].item() == pytest.approx(10_000 * chance)
    assert tree.expected_cost({"all": 0}) == pytest.approx(10_000 * 550 * (1 - np.exp(-1 / 950)))
    assert loss_of_load_curve([0, 0, 100, 200], 1_000)([0, 50]).tolist() == close_to([500, 500])


def test_maintenance_derating_and_common_outages_count():
    n = one_bus(500, 400, num_units=4, forced_outage_rate=0.2, mttr=10, planned_outage=0.375)
    n.generators[["derated_rate", "derated_pu"]] = 0.4, 0.75
    n.add("Generator", ["firm", "other"], bus="bus", p_nom=[1_000, 2_000])
    n.srpm.add_common_outage("pipeline", ["firm", "other"], 0.1, mttr=20)
    fails, derates, common = 1 - np.exp(-2 / np.array([40, 10, 180]))
    outcomes = [(0, (1 - fails) * (1 - derates)), (0.25, (1 - fails) * derates), (1, fails)]
    states = np.array(list(product(outcomes, repeat=3)))  # two units, and half of one
    lost, chance = states[..., 0] @ [100, 100, 50], states[..., 1].prod(axis=1)

    curve = loss_of_load_curve(net_load_change(n, lead_time=2), 1)

    for reserve in (6, 44, 94, 219, 2_000):
        expected = common + (1 - common) * chance[lost > reserve].sum()
        assert curve(reserve) == pytest.approx(expected, rel=1e-6)
    n.global_constraints["mttr"] = 0.0
    with pytest.raises(InputError, match=r"'pipeline' .* needs an mttr"):
        net_load_change(n, lead_time=2)
