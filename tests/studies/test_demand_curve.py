import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from pypsa_srpm import InputError
from tests.networks import VOLL, add_offer, one_bus, random_grid
from tests.studies.firm import assessed, exact, fleet, two_zones

slow = pytest.mark.slow
FIGURES = ["rcp", "lole", "eue"]


def test_with_nothing_to_sample_the_price_is_the_voll_of_the_short_hours():
    n = one_bus([130, 110, 80], 100, hours=[2, 5, 10])

    curve = n.srpm.demand_curve(mw=[40, 0, 20, -25, 0])

    assert curve.index.tolist() == [-25, 0, 20, 40]
    assert curve["rcp"].tolist() == pytest.approx([17 * VOLL, 7 * VOLL, 2 * VOLL, 0])
    assert curve["lole"].tolist() == pytest.approx([17, 7, 2, 0])
    assert curve["eue"].tolist() == pytest.approx([335, 110, 20, 0])
    assert not curve.filter(like="stderr").any(axis=None)


@pytest.mark.parametrize("scale", [1.0, 0.5])
def test_by_default_it_runs_from_the_steep_part_to_nothing_and_agrees_with_convolution(scale):
    n = fleet(scale)
    before = n.copy()

    curve = n.srpm.demand_curve(samples=400)

    demand = n.loads_t["p_set"]["town"].to_numpy()
    truth = pd.DataFrame([exact(mw, demand) for mw in curve.index], curve.index)
    truth["rcp"] = VOLL * truth["lole"]
    for name in FIGURES:
        margin = curve[f"{name}_stderr"]
        assert (
            truth[name].between(curve[f"{name}_low"] - margin, curve[f"{name}_high"] + margin).all()
        )
    assert 6 <= len(curve) <= 12
    assert 0 in curve.index
    assert truth["lole"].iloc[0] > 4
    assert truth["lole"].iloc[-1] < 0.1
    assert n.equals(before)


@pytest.mark.parametrize("capacity", [60, 100, 500])
@slow
def test_the_default_range_shows_a_price_that_falls_at_once(capacity):
    curve = one_bus(100, capacity).srpm.demand_curve()

    assert curve["rcp"].iloc[[0, -1]].tolist() == pytest.approx([VOLL, 0])
    assert (curve["rcp"] > 0).tolist() == list(curve.index < 100 - capacity)


@pytest.mark.parametrize(
    ("zone", "sharing", "storage"),
    [
        ("east", "pro_rata", True),
        pytest.param(None, "pro_rata", True, marks=slow),
        pytest.param("west", "local", False, marks=slow),
    ],
)
@pytest.mark.slow
def test_each_row_is_that_of_a_plain_run_with_those_mw(zone, sharing, storage):
    n = two_zones(storage=storage)
    options = {"samples": 30, "sharing": sharing}

    # Some lie so close together that storage keeps its schedule.
    curve = n.srpm.demand_curve(zone, mw=[-5, -4, 3, 4, 20], **options)

    for mw, row in curve.iterrows():
        plain = assessed(n, mw, zone, **options)
        assert row[FIGURES].tolist() == pytest.approx([plain[name] for name in FIGURES])
    assert curve["rcp"].iloc[-1] > 0


@slow
def test_so_it_is_on_a_congested_grid_whose_lines_fail():
    n = random_grid(3)

    curve = n.srpm.demand_curve(mw=[-30, -10, -5, 10, 40], samples=30)

    for mw, row in curve.iterrows():
        plain = assessed(n, mw, samples=30)
        assert row[FIGURES].tolist() == pytest.approx([plain[name] for name in FIGURES])


@pytest.mark.parametrize("zone", [None, "east"])
@slow
def test_the_price_is_the_slope_of_the_cost(zone):
    n = two_zones(storage=True)
    mw, step = 7.3, 1e-3

    rcp = n.srpm.demand_curve(zone, 30, mw=mw).loc[mw, "rcp"]

    less, more = (assessed(n, mw + change, zone, samples=30)["cost"] for change in (-step, step))
    assert rcp == pytest.approx((less - more) / (2 * step), rel=1e-5)
    assert rcp > 0


@slow
def test_an_auction_buys_a_firm_offer_up_to_where_the_curve_meets_its_price():
    n = two_zones()
    curve = n.srpm.demand_curve("west", 100, mw=np.arange(0, 60.0))
    price = 4321.0
    add_offer(n, "offer", price, 100)

    result = n.srpm.auction(100, fresh_samples=0)

    last_worth_it = curve.index[curve["rcp"] > price].max()
    assert 0 <= result.resources.loc[("Generator", "offer"), "capacity"] - last_worth_it <= 1


@slow
def test_all_zones_come_in_one_table_which_plots_itself():
    n = two_zones()

    curves = n.srpm.demand_curve("all", 30, mw=[0, 10, 20])
    ax = curves.plot(ax=Figure().subplots())

    pd.testing.assert_frame_equal(
        curves.loc["east"], n.srpm.demand_curve("east", 30, mw=[0, 10, 20])
    )
    assert curves.index.names == ["zone", "mw"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["east", "west"]
    assert (
        ax.lines[1].get_xydata().tolist()
        == curves.loc["west", "rcp"].reset_index().to_numpy().tolist()
    )
    assert len(curves.loc["west"].plot(ax=Figure().subplots()).collections) == 1
    own = curves.loc["west"].plot(y="lole", ax=Figure().subplots())
    assert own.lines[0].get_ydata().tolist() == curves.loc["west", "lole"].tolist()


@slow
def test_each_investment_period_has_its_own_curve_which_is_not_discounted():
    n = one_bus([100, 90], 85, hours=[1, 1])
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings["objective"] = [10.0, 4.0]
    n.add("Generator", "new", bus="bus", p_nom=10, build_year=2040, lifetime=30)

    hours = n.srpm.demand_curve(mw=[0, 10])["rcp"] / VOLL

    assert hours.to_dict() == pytest.approx(
        {(2030, 0): 2, (2030, 10): 1, (2040, 0): 1, (2040, 10): 0}
    )


@slow
def test_too_few_samples_get_a_notice(caplog):
    fleet().srpm.demand_curve(samples=100, mw=0)
    assert "too few" not in caplog.text

    fleet().srpm.demand_curve(samples=100, mw=100)
    assert "even at 100 MW" in caplog.text


@pytest.mark.parametrize("mw", [[], "10", [1, np.nan], [[1, 2]], 1e9, True, range(10**12)])
def test_bad_mw_are_refused(mw):
    with pytest.raises(InputError, match="mw"):
        one_bus(100, 120).srpm.demand_curve(mw=mw)


@slow
def test_a_system_that_is_never_short_has_no_default_range():
    with pytest.raises(InputError, match="little or no value"):
        one_bus(100, np.inf).srpm.demand_curve()
