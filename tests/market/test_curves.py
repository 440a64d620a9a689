"""PyPSA's piecewise attributes, and others that only its own model has."""

import pytest

from pypsa_srpm import InputError
from pypsa_srpm.market import Reserve
from pypsa_srpm.market.preparation import IS_OLD_PYPSA
from tests.checks import close_to
from tests.networks import one_bus

pytestmark = pytest.mark.skipif(IS_OLD_PYPSA, reason="needs PyPSA 1.4")
RISING = {0.0: 14.0, 0.5: 14.0, 1.0: 36.0}
FALLING = {0.0: 36.0, 0.5: 36.0, 1.0: 14.0}


@pytest.mark.parametrize(
    ("curve", "price", "cost"), [(RISING, 36, 50 * 14 + 20 * 36), (FALLING, 14, 50 * 36 + 20 * 14)]
)
@pytest.mark.slow
def test_a_piecewise_cost_sets_the_price_and_the_profit(curve, price, cost):
    market = one_bus(70, 100, marginal_cost=curve).srpm.clear_market()
    assert (market.bus_price["bus"].item(), market.objective) == close_to((price, cost))
    revenue = 70 * price
    expected = [revenue, cost, revenue - cost, max(cost - revenue, 0)]
    assert market.participants.iloc[0].tolist() == close_to(expected)
    assert market.uplift.empty


def test_sampled_calls_say_that_they_ignore_it(caplog):
    one_bus(70, 100, marginal_cost=RISING).srpm.assess()
    assert "ignores operating costs" in caplog.text


def storage_cost(n):
    n.add("StorageUnit", "x", bus="bus", p_nom=40, state_of_charge_initial=40, marginal_cost=RISING)


def committed_cost(n):
    unit = {"committable": True, "p_min_pu": 0.2, "stand_by_cost": 9}
    n.add("Generator", "x", bus="bus", p_nom=40, marginal_cost=RISING, **unit)


def capital_cost(n):
    curve = {0.0: 5.0, 20.0: 5.0, 50.0: 90.0}
    n.add("Generator", "x", bus="bus", p_nom_extendable=True, p_nom_max=50, capital_cost=curve)


def _gas(n):
    n.add("Bus", "gas", carrier="gas")
    n.add("Generator", "well", bus="gas", p_nom=200, marginal_cost=10)


def link_efficiency(n):
    _gas(n)
    n.add("Link", "x", bus0="gas", bus1="bus", p_nom=80, efficiency={0.0: 0.3, 0.5: 0.4, 1.0: 0.5})


def delay(n):
    _gas(n)
    n.add("Link", "x", bus0="gas", bus1="bus", p_nom=30, delay=1, cyclic_delay=False)


def process(n):
    _gas(n)
    n.add("Process", "x", bus0="gas", bus1="bus", p_nom=30, rate0=-2.0)


def maintenance(n):
    n.add("Generator", "x", bus="bus", p_nom=30, maintainable=True, maintenance_duration=1)


def fuel_under_a_cap(n):
    n.add("Carrier", "coal", co2_emissions=1)
    curve = {0.0: 0.5, 0.5: 0.5, 1.0: 0.4}
    n.add("Generator", "x", bus="bus", p_nom=60, carrier="coal", marginal_cost=5, efficiency=curve)
    n.add("GlobalConstraint", "co2", sense="<=", constant=40)


@pytest.mark.slow
@pytest.mark.parametrize(
    "add",
    [
        storage_cost,
        committed_cost,
        capital_cost,
        link_efficiency,
        delay,
        process,
        maintenance,
        fuel_under_a_cap,
    ],
)
def test_the_cost_is_pypsa_s_and_the_settlement_balances(add):
    n = one_bus([70, 50], 100, hours=[1, 1], marginal_cost=30)
    add(n)
    peer = n.copy()
    peer.optimize(log_to_console=False, include_objective_constant=False)
    assert peer.objective < 120 * 30

    market = n.srpm.clear_market()
    n.srpm.optimize()

    assert (market.objective, n.model.objective.value) == close_to((peer.objective,) * 2)
    assert market.participants["cost"].sum() == close_to(peer.objective)
    paid, uplift, received, rent = market.settlement
    assert paid + uplift == close_to(received + rent)
    earned = (market.generator_price * market.dispatch).sum()
    assert earned.tolist() == close_to(market.participants.loc["Generator", "revenue"].tolist())


@pytest.mark.slow
def test_an_expansion_has_the_margin_of_a_piecewise_cost():
    result = one_bus(70, 100, marginal_cost=RISING).srpm.optimize(samples=1)
    assert result.objective == close_to(50 * 14 + 20 * 36)
    assert result.resources["energy_margin"].item() == close_to(50 * (36 - 14) / 100)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"reserves": [Reserve("spin", 5)]}, {"generator_contingencies": ["plant"]}]
)
def test_a_unit_that_may_be_in_maintenance_is_not_counted_on(options):
    n = one_bus([70, 50], 100, hours=[1, 1], marginal_cost=30)
    maintenance(n)
    n.generators["spin_max"] = 10.0
    with pytest.raises(InputError, match="'x' has maintainable"):
        n.srpm.clear_market(**options)
