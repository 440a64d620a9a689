import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure

from pypsa_srpm.examples import three_bus
from tests.networks import empty, marginal_offer, one_bus, random_grid, triangle

PLOTS = ["map", "risk", "offers", "settlement", "convergence"]


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, kind):
    return [collection for collection in ax.collections if isinstance(collection, kind)]


def test_the_map_shows_each_price_in_its_place_and_the_line_that_binds(ax):
    n = triangle()
    n.buses["x"], n.buses["y"] = [0.0, 1.0, 2.0], [0.0, 5.0, 1.0]
    result = n.srpm.assess()
    assert result.plot(ax) is ax

    (dots,), (grid, binding) = drawn(ax, PathCollection), drawn(ax, LineCollection)
    assert dots.get_offsets().tolist() == [[0, 0], [1, 5], [2, 1]]
    assert dots.get_array().tolist() == pytest.approx([0, 5_000, 10_000])
    assert len(grid.get_segments()) == 3
    assert [segment.tolist() for segment in binding.get_segments()] == [[[0, 0], [2, 1]]]


@pytest.mark.parametrize("count", [12, 400])
def test_without_coordinates_neighbours_lie_close_together(ax, count):
    n, buses = empty(), [f"bus {i}" for i in range(count)]
    n.add("Bus", buses)
    n.add("Line", buses, bus0=buses, bus1=[*buses[1:], buses[0]], x=1.0, s_nom=10.0)
    n.add("Load", "town", bus=buses[0], p_set=1.0)
    n.srpm.assess().plot.map(ax)

    places = np.array(drawn(ax, PathCollection)[0].get_offsets())
    near, across = (np.hypot(*(places - np.roll(places, k, 0)).T) for k in (1, count // 2))
    assert 0 < near.min() <= near.max() < across.min() / 3


def test_the_map_names_a_binding_flowgate_and_parts_buses_in_one_place(ax):
    n = triangle()
    n.buses["x"], n.buses["y"] = [5.0, 5.0, 9.0], 60.0
    n.srpm.add_flowgate("into c", {"a-c": 1, "b-c": 1}, limit=10)
    n.srpm.assess().plot(ax, title="North")

    assert [text.get_text() for text in ax.get_legend().texts] == ["binding flowgates: 'into c'"]
    assert len(np.unique(drawn(ax, PathCollection)[0].get_offsets(), axis=0)) == 3
    assert (ax.get_title(), ax.get_aspect()) == ("North", pytest.approx(2, rel=0.01))


def test_risk_lies_in_its_month_and_hour(ax):
    n = one_bus([50, 110, 130], 100, hours=[24 * 31 + 18, 1, 2])
    n.srpm.assess().plot.risk(ax)

    cells = ax.collections[0].get_array().filled(0)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["Jan", "Feb"]
    assert ax.collections[0].get_coordinates()[0, :, 0].tolist() == [0, 18, 19, 24]
    np.testing.assert_allclose(cells, [[0, 0, 0], [0, 10, 60]])


def test_a_marginal_offer_lies_at_the_end_of_its_bar(ax):
    marginal_offer().srpm.auction().plot.offers(ax)

    assert [bar.get_width() for bar in ax.patches] == pytest.approx([50_000])
    assert drawn(ax, PathCollection)[0].get_offsets().tolist() == [[50_000, 0]]
    assert ax.get_yticklabels()[0].get_text() == "offer (90 MW)"


def test_the_settlement_has_the_paper_s_amounts(ax):
    three_bus().srpm.assess().plot.settlement(ax)

    bars = [(bar.get_x(), bar.get_width()) for bar in ax.patches]
    np.testing.assert_allclose(bars, [(0, 3_330_000), (0, 2_490_000), (2_490_000, 840_000)])


def test_convergence_passes_through_the_results_of_shorter_runs(ax):
    n = random_grid(2)
    n.srpm.assess(samples=40).plot.convergence(ax)

    curve = pd.Series(ax.lines[0].get_ydata(), ax.lines[0].get_xdata())
    for samples in (10, 40):
        eue = n.srpm.assess(samples=samples).metrics.loc["eue"]
        assert curve[samples] == pytest.approx(eue["value"])
        band = ax.collections[0].get_paths()[0].vertices
        limits = band[band[:, 0] == samples, 1]
        assert [limits.min(), limits.max()] == pytest.approx([eue["low"], eue["high"]])


def test_the_settlement_shows_its_intervals(ax):
    result = one_bus([150], 100, forced_outage_rate=0.3).srpm.assess(samples=20)
    result.plot.settlement(ax)

    lines = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_allclose(lines, result.settlement_errors[["low", "high"]][:2])


@pytest.mark.parametrize("name", PLOTS[1:])
def test_a_picture_of_nothing_says_why(ax, name):
    getattr(one_bus([50], 100).srpm.assess().plot, name)(ax)

    assert len(ax.texts) == 1
    assert not ax.axison
