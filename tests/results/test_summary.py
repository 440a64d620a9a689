"""What the summaries say of a network in PyPSA-Eur's form, with unbuilt stores beside each bus."""

import html

import pytest
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from pypsa_srpm.cli.summary import summarise
from pypsa_srpm.results.summary import binding_limits
from tests.networks import empty

TOWNS = [f"town {i}" for i in range(30)]
CELLS = [f"{town} battery" for town in TOWNS]


def unsolved(energy=0.0):
    """A row of towns that is 10 MW short for 3 h, and has 5 MW to spare for 2 h."""
    n = empty([3.0, 2.0])
    places = {"x": [float(i) for i in range(30)], "y": 50.0}
    n.add("Bus", TOWNS, **places)
    n.add("Bus", CELLS, carrier="battery", **places)
    n.add("Line", TOWNS[1:], bus0=TOWNS[:-1], bus1=TOWNS[1:], x=1.0, s_nom=1000.0)
    n.add("Generator", "plant", bus=TOWNS[0], p_nom=100)
    n.add("Load", "homes", bus=TOWNS[-1], p_set=[110.0, 95.0])
    offer = {"p_nom_extendable": True, "capital_cost": 1.0}
    stores = {"e_nom_extendable": True, "capital_cost": 1.0, "e_nom": energy, "e_initial": energy}
    n.add("Store", CELLS, bus=CELLS, **stores)
    n.add("Link", CELLS, suffix=" charger", bus0=TOWNS, bus1=CELLS, **offer)
    n.add("Link", CELLS, suffix=" discharger", bus0=CELLS, bus1=TOWNS, **offer)
    return n


@pytest.fixture(scope="module")
def result():
    return unsolved().srpm.assess()


def test_the_report_says_what_was_assumed_and_speaks_of_electricity(result, tmp_path):
    result.to_html(tmp_path / "r.html")
    text = html.unescape((tmp_path / "r.html").read_text("utf-8"))
    assert "<p class=caution>Loads without a voll take the default of 10,000" in text
    assert "<p class=caution>The network has not been optimised" in text
    assert "Over the horizon of 5 h, load is expected to be shed for 3" in text
    assert "A firm MW is worth 30,000 at every bus of electricity." in text
    assert "The limit that matters most" not in text


def test_the_buses_of_stores_do_not_hide_the_grid(result):
    ax = result.plot.map(Figure().subplots())
    (dots,) = (drawn for drawn in ax.collections if isinstance(drawn, PathCollection))
    assert dots.get_array().tolist() == pytest.approx([3 * 10_000] * 30)
    assert "Buses of other carriers are left out: 30." in summarise(result, "")


@pytest.mark.parametrize("energy", [0.0, 50.0])
def test_a_discharger_is_shown_as_a_limit_only_if_more_of_it_would_save_something(energy):
    n, link = unsolved(energy), f"{CELLS[0]} discharger"
    before = n.srpm.assess()
    n.links.loc[link, "p_nom"] = 1.0
    saved = before.objective - n.srpm.assess().objective
    assert saved == pytest.approx(30_000 if energy else 0)
    assert binding_limits(before)["value"].get(("Link", link), 0) == pytest.approx(saved)


def test_chosen_capacities_need_no_caution():
    n = unsolved()
    assert "optimised" not in n.srpm.assess(capacity="p_nom").run["cautions"]
    assert "optimised" not in n.srpm.auction().run["cautions"]
    assert "optimised" not in n.srpm.assess().run["cautions"]
