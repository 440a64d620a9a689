"""What follows from a price or a unit size, with and without scenarios."""

import pandas as pd
import pytest

from tests.io.tables.conftest import NEW


@pytest.mark.parametrize("stochastic", [False, True])
@pytest.mark.slow
def test_the_table_sets_the_price_whatever_would_override_it(n, read, stochastic, tmp_path):
    n.loads_t["voll"] = pd.DataFrame({"town": [1.0, 2.0]}, index=n.snapshots)
    n.generators.loc["G1", ["overnight_cost", "discount_rate", "fom_cost"]] = [1e6, 0.1, 3]
    if stochastic:
        n.set_scenarios({"wet": 0.5, "dry": 0.5})
    read(n, "name,voll,electric,demand_group\ntown,900,yes,north")
    assert n.srpm.assess().lsrp["b"].tolist() == pytest.approx([900, 900])
    read(n, NEW + "\nG1,no,,,20,100\ndear,yes,a,gas,70,80")
    assert set(n.generators.query("capital_cost == 70")["bus"]) == {"a"}
    result = n.srpm.auction(method="extensive")
    assert result.objective == pytest.approx(100 * 20 + 50 * 50)
    n.export_to_netcdf(tmp_path / "n.nc")


def test_the_units_of_an_offer_follow_what_is_accepted(n, read):
    n.generators["num_units"] = 1
    n.add("Link", "tie", bus0="a", bus1="b", p_nom=90)
    read(n, "name,price,p_nom_max,FOR,unit size\nG2,5,inf,0.1,50\ntie,,,0.1,30")
    n.generators.loc["G2", "p_nom_opt"] = 200
    draws = n.srpm.draw(200)
    assert draws["Generator", "G2"].drop_duplicates().nlargest(2).tolist() == [1, 3 / 4]
    assert draws["Link", "tie"].drop_duplicates().nlargest(2).tolist() == [1, 2 / 3]


def test_units_follow_each_scenarios_capacity(n, read):
    n.set_scenarios({"wet": 0.5, "dry": 0.5})
    n.generators.loc[("dry", "G2"), "p_nom"] = 200
    read(n, "carrier,unit size\ngas,50")
    assert n.generators["num_units"].xs("G2", level=1).to_dict() == {"wet": 6, "dry": 4}
