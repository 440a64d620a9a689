import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from pypsa_srpm import InputError, read_network
from pypsa_srpm.studies import trials
from tests.networks import VOLL, empty, one_bus, random_grid
from tests.public import public
from tests.studies.firm import DEMAND, assessed, exact, fleet, two_zones

slow = pytest.mark.slow


def exact_mw(metric, standard):
    return brentq(lambda mw: exact(mw)[metric] - standard, -100, 200, xtol=1e-4)


def check_just_met(n, metric, standard, step, zone=None, **options):
    """A plain `assess` meets the standard with the MW found, and not with a `step` less."""
    mw = n.srpm.firm_capacity(**{metric: standard}, zone=zone, **options)["value"]
    there = assessed(n, mw, zone, **options)[metric]
    if metric == "eue":
        assert there == pytest.approx(standard, rel=1e-3)
    else:
        assert there <= standard + 1e-9 < assessed(n, mw - step, zone, **options)[metric]
    return mw


@pytest.mark.parametrize(
    ("standard", "mw"),
    [
        ({"lole": 0}, 30),
        ({"lole": 2}, 10),
        ({"lole": 6.9}, 10),
        ({"lole": 7}, -20),
        ({"eue": 0}, 30),
        ({"eue": 75}, 5),
        ({"eue": 335}, -25),
    ],
)
@pytest.mark.slow
def test_with_nothing_to_sample_it_is_exact(standard, mw, caplog):
    n = one_bus([130, 110, 80], 100, hours=[2, 5, 10])

    found = n.srpm.firm_capacity(**standard)

    assert found.to_dict() == pytest.approx({"value": mw, "stderr": 0, "low": mw, "high": mw})
    assert "sample" not in caplog.text


@pytest.mark.parametrize(("metric", "standard"), [("lole", 0.5), ("lole", 9), ("eue", 10)])
def test_it_agrees_with_convolution(metric, standard, caplog):
    n = fleet()
    before = n.copy()
    mw = exact_mw(metric, standard)

    found = n.srpm.firm_capacity(**{metric: standard}, samples=500)

    assert (mw < 0) == (standard == 9)
    assert found["low"] < mw < found["high"]
    assert 3.5 < (found["high"] - found["low"]) / found["stderr"] < 5.5
    assert found["stderr"] < 2
    assert n.equals(before)
    assert "samples" not in caplog.text


@pytest.mark.parametrize(("metric", "standard"), [("lole", 0.5), ("eue", 150)])
@slow
def test_the_interval_covers_and_the_error_is_the_spread_over_seeds(metric, standard):
    n = fleet()
    mw = exact_mw(metric, standard)

    found = pd.DataFrame(
        n.srpm.firm_capacity(**{metric: standard}, samples=100, seed=seed, workers=1)
        for seed in range(20)
    )

    assert ((found["low"] <= mw) & (mw <= found["high"])).sum() >= 18
    assert found["value"].std() / found["stderr"].mean() == pytest.approx(1, abs=0.35)


@slow
def test_large_units_leave_no_doubt_unless_the_standard_is_near_a_step():
    n = one_bus(250, 300, hours=[1] * 10, forced_outage_rate=0.1, num_units=3)
    # One or more units are out for 2.71 h, and two or more for 0.28 h.

    clear = n.srpm.firm_capacity(lole=1, samples=200)
    close = n.srpm.firm_capacity(lole=0.28, samples=200)

    assert clear.tolist() == [50, 0, 50, 50]
    assert close[["low", "high"]].tolist() == [50, 150]


@slow
def test_a_surplus_is_as_certain_as_firm_capacity_where_the_load_is_not():
    n = one_bus(100, 200)
    n.loads["demand_std"] = 0.1

    found = n.srpm.firm_capacity(lole=0.1, samples=2000)

    assert found["value"] == pytest.approx(-100 + 10 * norm.ppf(0.9), abs=3 * found["stderr"])
    assert found["stderr"] == pytest.approx(10 * 0.3 / 2000**0.5 / 0.1755, rel=0.25)


@slow
def test_storage_spreads_its_energy_over_the_shortage():
    n = one_bus([50, 120, 120, 120, 120], 100, hours=[1] * 5)
    n.add("StorageUnit", "battery", bus="bus", p_nom=20, max_hours=1)

    assert n.srpm.firm_capacity(eue=0)["value"] == pytest.approx(20 - 20 / 4)
    assert n.srpm.firm_capacity(lole=2)["value"] == pytest.approx(20 - 20 / 2)


@slow
def test_a_zone_on_its_own_needs_what_convolution_says():
    found = two_zones(tie=0).srpm.firm_capacity(lole=0.5, zone="west", samples=300)

    assert found["low"] < exact_mw("lole", 0.5) < found["high"]
    assert found["stderr"] < 3


@pytest.mark.parametrize(
    ("metric", "standard", "zone", "sharing", "storage"),
    [
        pytest.param("lole", 0.3, None, "pro_rata", True, marks=slow),
        pytest.param("lole", 2.0, "east", "local", True, marks=slow),
        ("eue", 1.0, "west", "local", False),
        pytest.param("lole", 6.0, None, "pro_rata", True, marks=slow),
        pytest.param("lole", 0.3, "east", "pro_rata", False, marks=slow),
        pytest.param("lole", 0.3, "west", "local", True, marks=slow),
        pytest.param("eue", 40.0, "east", "pro_rata", True, marks=slow),
    ],
)
def test_a_plain_run_with_those_mw_just_meets_the_standard(
    metric, standard, zone, sharing, storage
):
    n = two_zones(storage=storage)

    check_just_met(n, metric, standard, 1e-3, zone, samples=40, sharing=sharing)


@pytest.mark.parametrize("seed", [2, 3])
@slow
def test_so_it_does_on_a_congested_grid_whose_lines_fail(seed):
    n = random_grid(seed)
    eue = assessed(n, 0, samples=30)["eue"]

    assert check_just_met(n, "eue", eue / 5, 0, samples=30) > 0
    assert check_just_met(n, "eue", eue * 2, 0, samples=30) < 0


@slow
def test_so_it_does_in_europe():
    n = read_network(public("europe/europe.nc"))
    n.buses["zone"] = n.buses.index
    n.loads["voll"] = VOLL

    assert check_just_met(n, "lole", 1.0, 0.1, "DE", samples=20, sharing="local") > 0


@slow
def test_a_wrong_presumption_is_found_out(monkeypatch):
    expected = fleet().srpm.firm_capacity(lole=1, samples=8)["value"]
    right = trials.Trials._try

    def presuming_too_little(self, mw):
        trial = right(self, mw)
        trial.figures[trial.presumed] = 0
        return trial

    monkeypatch.setattr(trials.Trials, "_try", presuming_too_little)

    assert fleet().srpm.firm_capacity(lole=1, samples=8)["value"] == expected


def test_pro_rata_a_zone_makes_up_for_its_neighbour_and_is_told_so(caplog):
    n = empty()
    n.add("Bus", ["rich", "poor"], country=["R", "P"])
    n.add("Load", ["rich", "poor"], bus=["rich", "poor"], p_set=100.0, voll=VOLL)
    n.add("Generator", ["rich", "poor"], bus=["rich", "poor"], p_nom=[110.0, 50.0])
    n.add("Link", "tie", bus0="rich", bus1="poor", p_nom=80.0, p_min_pu=-1.0)

    local = n.srpm.firm_capacity(lole=0, zone="all", sharing="local")
    assert "pro rata" not in caplog.text
    pro_rata = n.srpm.firm_capacity(lole=0, zone="R")

    assert local["value"].to_dict() == pytest.approx({"P": 40, "R": -10}, abs=1e-3)
    assert local.index.name == "zone"
    assert pro_rata["value"] == pytest.approx(40, abs=1e-3)
    assert "shortages of zone 'R' are shared pro rata" in caplog.text


@slow
def test_weather_years_count_by_their_probability():
    n = fleet()
    n.set_scenarios({"mild": 0.8, "harsh": 0.2})
    n.loads_t["p_set"][("harsh", "town")] += 25

    def excess(mw):
        return 0.8 * exact(mw)["eue"] + 0.2 * exact(mw, DEMAND + 25)["eue"] - 20

    found = n.srpm.firm_capacity(eue=20, samples=300)

    assert found["low"] < brentq(excess, 0, 100, xtol=1e-3) < found["high"]
    assert found["stderr"] < 2


@slow
def test_with_storage_each_weather_year_keeps_its_own_short_samples():
    n = two_zones(storage=True)
    n.set_scenarios({"mild": 0.5, "harsh": 0.5})
    n.loads_t["p_set"][("mild", "bus")] -= 60

    check_just_met(n, "lole", 0.2, 1e-3, samples=40)


@pytest.mark.slow
def test_each_investment_period_has_its_own_mw():
    n = one_bus([100, 90], 95, hours=[1, 1])
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings["objective"] = [10.0, 4.0]
    n.add("Generator", "new", bus="bus", p_nom=30, build_year=2040, lifetime=30)

    found = n.srpm.firm_capacity(eue=2)

    assert found["value"].to_dict() == pytest.approx({2030: 3, 2040: -27})
    assert n.srpm.firm_capacity(eue=2, period=2040)["value"] == pytest.approx(-27)
    with pytest.raises(InputError, match="the periods 2030, 2040"):
        n.srpm.firm_capacity(eue=2, period=2035)


@slow
def test_firm_capacity_in_one_period_does_not_fill_a_store_in_another():
    n = one_bus(100, 100)
    n.set_investment_periods([2030, 2040])
    n.loads_t["p_set"].loc[2040, "town"] = 120.0
    n.add("Store", "tank", bus="bus", e_nom=1000, e_initial_per_period=False)

    assert n.srpm.firm_capacity(eue=0, period=2040)["value"] == pytest.approx(20)


@slow
def test_histories_and_workers_change_nothing():
    n = two_zones(storage=True)

    drawn = n.srpm.firm_capacity(lole=0.5, samples=20, seed=3, workers=1)
    given = n.srpm.firm_capacity(lole=0.5, availability=n.srpm.draw(20, 3), workers=3)

    assert given["value"] == drawn["value"]


@pytest.mark.parametrize(
    ("lole", "samples", "message"),
    [
        (0.0, 50, "50 samples cannot resolve lole = 0"),
        (0.01, 50, "cannot resolve"),
        (1.0, 1, "1 sample cannot resolve"),
        (1.0, 20, "Under 20 is too few"),
    ],
)
@slow
def test_too_few_samples_get_a_notice(lole, samples, message, caplog):
    found = fleet().srpm.firm_capacity(lole=lole, samples=samples)

    assert message in caplog.text
    assert np.isinf(found["high"]) == ("resolve" in message)


@slow
def test_a_standard_that_cannot_be_met_is_refused():
    n = one_bus(100, 120)
    n.add("Bus", "island")
    n.add("Load", "islet", bus="island", p_set=5, peak_demand=1e-9, voll=VOLL)

    with pytest.raises(InputError, match=r"eue = 1 cannot be met.* still 5\."):
        n.srpm.firm_capacity(eue=1)


def test_a_zone_needs_zones():
    with pytest.raises(InputError, match="no bus has a zone"):
        one_bus(100, 120).srpm.firm_capacity(eue=1, zone="DE")


@slow
def test_a_surplus_without_end_is_refused():
    with pytest.raises(InputError, match="surplus is too large"):
        one_bus(100, np.inf).srpm.firm_capacity(eue=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give one standard"),
        ({"lole": 1, "eue": 1}, "Give one standard"),
        ({"lole": -1}, "zero or more"),
        ({"eue": np.nan}, "finite"),
        ({"lole": 1}, "cannot exceed the 1 hours"),
        ({"eue": 1, "zone": "FR"}, "some of the zones 'DE', 'sea'"),
        ({"eue": 1, "zone": []}, "some of the zones"),
        ({"eue": 1, "zone": ["DE", "sea"]}, "zone 'sea' have no demand"),
        ({"eue": 1, "period": 2030}, "no investment periods"),
        ({"eue": 1, "capacity": "offered"}, "capacity"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    n = one_bus(100, 120)
    n.add("Bus", "offshore")
    n.buses["zone"] = ["DE", "sea"]

    with pytest.raises(InputError, match=message):
        n.srpm.firm_capacity(**options)


@pytest.mark.slow
def test_a_zone_is_named_as_in_its_column_and_in_the_notices(caplog):
    n = two_zones()
    options = {"lole": 6, "samples": 15, "sharing": "local"}
    by_word = n.srpm.firm_capacity(zone="east", **options)
    assert "At the firm capacity of zone 'east'" in caplog.text
    n.buses["zone"] = [1.0, 2.0, 2.0]
    found = n.srpm.firm_capacity(zone=n.buses["zone"].unique(), **options)
    assert found.loc["2", "value"] == by_word["value"]


@pytest.mark.slow
def test_mw_that_rest_on_the_worst_sample_have_no_standard_error():
    one, other = (fleet().srpm.firm_capacity(lole=0, samples=10, seed=seed) for seed in (0, 1))
    assert one["value"] != other["value"]
    assert np.isnan([one["stderr"], other["stderr"]]).all()
