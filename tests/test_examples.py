import logging
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm.errors import InputError
from pypsa_srpm.examples import ieee_rts_79, three_bus

SCRIPTS = Path(__file__).parents[1] / "examples"


@pytest.fixture(scope="module")
def rts():
    return ieee_rts_79()


def run_script(name):
    try:
        return runpy.run_path(str(SCRIPTS / name))
    finally:
        logging.disable(logging.NOTSET)  # a script may have silenced it


def reactances(n):
    """Each branch's reactance as PyPSA derives it, per unit of 100 MVA."""
    n.calculate_dependent_values()
    return 100 * pd.concat([n.lines["x_pu_eff"], n.transformers["x_pu_eff"]])


def ratings(n):
    return pd.concat([n.lines["s_nom"], n.transformers["s_nom"]])


def test_three_bus_gives_the_published_prices_and_settlement():
    result = three_bus().srpm.assess()

    assert result.buses["mean_lsrp"].tolist() == pytest.approx([3_500, 9_000, -2_000])
    assert result.buses.loc[["A", "B"], "lcp"].tolist() == pytest.approx([2_500, 7_851], abs=0.5)
    assert result.rcp.tolist() == pytest.approx([2_917, 8_182, -76.92], rel=2e-4)
    assert result.settlement.to_dict() == pytest.approx(
        {"load_payments": 3_330_000, "resource_receipts": 2_490_000, "congestion_rent": 840_000}
    )
    assert "no shortage" not in result.states.shed.index.get_level_values("scenario")


def test_rts_79_has_the_published_size(rts):
    demand = rts.loads_t["p_set"].sum(axis=1)

    assert (len(rts.buses), len(rts.lines), len(rts.transformers)) == (24, 33, 5)
    assert (len(rts.generators), rts.generators["p_nom"].sum()) == (32, 3_405)
    assert not rts.generators["p_nom_extendable"].any()
    assert len(demand) == 8_736
    assert demand.index[0].day_name() == "Monday"
    assert demand.max() == pytest.approx(2_850)
    assert demand.sum() == pytest.approx(15_297_075, abs=0.5)


def test_rts_79_has_the_published_adequacy_by_exact_convolution(rts):
    """Checks every unit and every hour of load at once, with no sampling."""
    probability = np.zeros(3_406)  # of each whole number of MW being available
    probability[0] = 1
    for unit in rts.generators.itertuples():
        down = unit.forced_outage_rate
        probability = down * probability + (1 - down) * np.roll(probability, int(unit.p_nom))
    demand = rts.loads_t["p_set"].sum(axis=1).to_numpy()
    last_short = np.ceil(demand - 1e-6).astype(int) - 1
    lolp = probability.cumsum()[last_short]
    served_when_short = (probability * np.arange(3_406)).cumsum()[last_short]

    assert lolp.sum() == pytest.approx(9.39418, abs=1e-5)
    assert (demand * lolp - served_when_short).sum() == pytest.approx(1_176, abs=0.5)


def test_rts_79_branches_have_the_published_reactance_and_outages(rts):
    x = reactances(rts)
    cable = rts.lines.loc["L10"]

    assert x[["L1", "L7", "L38"]].tolist() == pytest.approx([0.0139, 0.0839, 0.0678])
    assert cable["mttr"] == 35
    hours_up = 8_760 * (1 - cable["forced_outage_rate"])
    outages = 8_760 * cable["forced_outage_rate"] / cable["mttr"]
    assert outages / hours_up == pytest.approx(0.33 / 8_760)


def test_scaling_ratings_leaves_impedances_alone(rts):
    scaled = ieee_rts_79(rating_scale=0.6)

    pd.testing.assert_series_equal(ratings(scaled), 0.6 * ratings(rts))
    pd.testing.assert_series_equal(reactances(scaled), reactances(rts))


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf])
def test_a_meaningless_rating_scale_is_refused(scale):
    with pytest.raises(InputError, match="rating_scale"):
        ieee_rts_79(rating_scale=scale)


def test_dropping_the_grid_keeps_loads_and_outage_draws(rts):
    plate = ieee_rts_79(grid=False)

    assert len(plate.buses) == 1
    assert ratings(plate).empty
    pd.testing.assert_frame_equal(plate.loads_t["p_set"], rts.loads_t["p_set"])
    pd.testing.assert_frame_equal(
        plate.srpm.draw(samples=1, seed=3)["Generator"],
        rts.srpm.draw(samples=1, seed=3)["Generator"],
    )


def test_candidates_add_offers_but_no_capacity(rts):
    units = ieee_rts_79(candidates=True).generators
    offers = units[units["p_nom_extendable"]]

    assert units.index.difference(offers.index).equals(rts.generators.index.sort_values())
    assert len(offers) == 8
    assert (offers["p_nom"] == 0).all()
    assert (offers[["p_nom_max", "capital_cost", "forced_outage_rate", "mttr"]] > 0).all(axis=None)


def test_existing_units_are_offered_up_to_their_size(rts):
    units = ieee_rts_79(offer_existing=True).generators

    assert units["p_nom_extendable"].all()
    assert units["p_nom_max"].tolist() == rts.generators["p_nom"].tolist()
    assert (units["capital_cost"] > 0).all()


def test_three_bus_script_prints_the_settlement(capsys):
    run_script("three_bus.py")

    assert "3330000" in capsys.readouterr().out


@pytest.mark.slow
def test_auction_script_buys_reliability(capsys):
    script = run_script("rts_79_auction.py")

    before, after = (script[name].metrics.loc["eue", "value"] for name in ("before", "after"))
    assert after < before
    assert "our peaker" in capsys.readouterr().out


@pytest.mark.slow
def test_own_network_script_finds_the_city_dearest(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_script("own_network.py")

    assert "Mean LSRP at 'city'" in capsys.readouterr().out
    assert "Three towns" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_on_fresh_draws_planning_for_outages_is_no_dearer_than_the_best_margin():
    costs = run_script("expansion_study.py")["costs"]
    ours, margins = costs.loc["against outages"], costs["total"].drop("against outages")

    assert margins.idxmin() not in margins.index[[0, -1]]  # so the sweep is wide enough
    assert ours["total"] <= margins.min() + ours["stderr"]


def test_pandapower_script_maps_prices_back():
    pytest.importorskip("pandapower")
    script = run_script("pandapower_grid.py")

    prices = script["net"].bus["mean_lsrp"]
    assert prices.tolist() == script["result"].buses["mean_lsrp"].tolist()
    assert prices.max() > prices.min() > 0


@pytest.mark.slow
def test_weather_script_finds_the_cold_year_riskier_than_its_probability():
    unserved = run_script("weather_years.py")["unserved"]

    assert unserved["cold and calm"] / unserved.sum() > 0.2


@pytest.mark.slow
def test_outage_script_finds_that_each_kind_adds_risk_and_gas_loses_credit():
    table = run_script("outage_models.py")["table"]
    base, others = table.iloc[0], table.iloc[1:]

    assert base["LOLE"] == pytest.approx(9.39418, abs=3 * base["LOLE error"])
    assert (others["LOLE"] > base["LOLE"]).all()
    assert (others["credit"].drop("maintenance") < base["credit"]).all()


@pytest.mark.slow
def test_market_script_shows_the_shortfall(capsys):
    run_script("market.py")

    assert "would leave 8,000 unfunded" in capsys.readouterr().out


@pytest.mark.slow
def test_reserve_demand_script_has_prices_that_rise_with_load():
    prices = run_script("reserve_demand.py")["prices"]

    for model in ("interdependent", "cascading"):
        assert prices[model, "energy"].iloc[-1] > 10 * prices[model, "energy"].iloc[0]
