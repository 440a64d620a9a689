"""Hogan's model, against quadrature, finite differences and a linear program."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse, stats
from scipy.optimize import linprog

from pypsa_srpm import InputError
from pypsa_srpm.ordc import Zone, ZoneTree


def two_zones():
    rest = Zone("rest", voll=7_000, net_load_change=stats.norm(100, 400))
    return ZoneTree([rest, Zone("city", 10_000, stats.norm(50, 200), parent="rest")])


def random_tree(seed):
    """Up to six zones with changes of several shapes, and a point at which all have a price."""
    rng, zones = np.random.default_rng(seed), []
    for i in range(2 + seed % 5):
        parent = zones[rng.integers(i)] if i else None
        size = rng.uniform(60, 250)
        shapes = stats.norm(10, size), stats.laplace(0, size), stats.gamma(4, -size, size / 2)
        voll = parent.voll + rng.choice([0, 2_000]) if parent else 5_000
        zones.append(Zone(f"z{i}", voll, shapes[rng.integers(3)], parent and parent.name))
    reserve = {zone.name: rng.uniform(50, 250) for zone in zones}
    return ZoneTree(zones[::-1]), {
        "reserve": reserve,
        "interface": {z.name: rng.uniform(20, 200) for z in zones[1:]},
    }


@pytest.mark.parametrize(
    ("rest", "city", "interface", "expected"),
    [
        (600, 200, 100, [460.16, 1_399.33, 939.16, 187_638]),
        (1_000, 300, 250, [34.49, 94.32, 59.83, 8_822.6]),
        (600, 200, 5_000, [511.35, 511.35, 0, 101_931]),
    ],
)
def test_two_zones(rest, city, interface, expected):
    at, tree = ({"rest": rest, "city": city}, {"city": interface}), two_zones()
    prices = tree.prices(*at)
    found = [*prices["reserve"], prices.loc["city", "interface"], tree.expected_cost(*at)]
    assert found == pytest.approx(expected, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_prices_are_the_slopes_of_zveue(seed):
    tree, at = random_tree(seed)
    prices = tree.prices(**at)
    for kind, sizes in at.items():
        for zone, size in sizes.items():
            less, more = (
                tree.expected_cost(**at | {kind: sizes | {zone: size + d}}) for d in (-0.01, 0.01)
            )
            assert prices.loc[zone, kind] == pytest.approx((less - more) / 0.02, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_zveue_is_the_mean_of_a_linear_program_over_sampled_outcomes(seed):
    tree, at = random_tree(seed)
    zones, count, rng = tree.zones, 6_000, np.random.default_rng(seed)
    at["reserve"] = {zone: mw / 5 for zone, mw in at["reserve"].items()}  # so that many are short
    parents = {zone.name: zone.parent for zone in zones}

    def lies_in(inner, outer):
        return inner == outer or (inner is not None and lies_in(parents[inner], outer))

    inside = np.array([[lies_in(b.name, a.name) for b in zones] for a in zones], dtype=float)
    short = np.array([z.net_load_change.rvs(count, rng) - at["reserve"][z.name] for z in zones]).T
    room = [at["interface"].get(zone.name, 0) for zone in zones] - short @ inside.T
    voll = np.array([zone.voll for zone in zones])
    shed = linprog(np.tile(voll, count), sparse.kron(sparse.eye(count), -inside), room.ravel()).x
    costs = shed.reshape(count, -1) @ voll
    assert stats.sem(costs) < 0.05 * costs.mean()
    assert abs(tree.expected_cost(**at) - costs.mean()) < 3 * stats.sem(costs)


@pytest.mark.parametrize("seed", range(5))
def test_hogan_s_properties(seed):
    tree, at = random_tree(seed)
    for factor in (0, 1, 5):
        prices = tree.prices({z: factor * mw for z, mw in at["reserve"].items()}, at["interface"])
        assert all(0 < prices.loc[zone.name, "reserve"] <= zone.voll for zone in tree.zones)
    spreads = [
        np.ptp(tree.prices(at["reserve"], dict.fromkeys(at["interface"], mw))["reserve"])
        for mw in (20, 100, 300, np.inf)
    ]
    assert spreads == sorted(set(spreads), reverse=True)
    assert spreads[-1] == 0


@pytest.mark.parametrize(
    ("change", "cost", "chance"),
    [
        ([-50, 0, 120, 300], (20 + 200) / 4, 0.5),
        (stats.rv_discrete(values=([0, 400], [0.99, 0.01])), 3, 0.01),
        (stats.binom(2, 0.5, loc=99.5), 0.5 * 0.5 + 0.25 * 1.5, 0.75),
        (stats.uniform(0, 400), 300**2 / 800, 0.75),
        (stats.Normal(mu=100, sigma=50), 50 / np.sqrt(2 * np.pi), 0.5),
        (stats.pareto(2, scale=50), 25, 0.25),
        (150, 50, 1),
    ],
)
def test_any_form_of_change(change, cost, chance):
    tree = ZoneTree([Zone("all", 1, change)])
    found = tree.expected_cost({"all": 100}), tree.prices({"all": 100}).loc["all", "reserve"]
    assert found == pytest.approx((cost, chance), rel=1e-3)


@pytest.mark.parametrize(
    ("inner", "message"),
    [
        (Zone("city", 5_000, [1], "rest"), "below its parent's 7000.*cheaper to shed there first"),
        (Zone("city", 9_000, [1], "nowhere"), "'nowhere', which is no zone"),
        (Zone("city", 9_000, [1]), "Exactly one zone"),
        (Zone("city", 9_000, [1], "city"), "ring"),
        (Zone("city", 9_000, [np.nan], "rest"), "'city': net_load_change must"),
        (Zone("city", 9_000, stats.cauchy(), "rest"), "finite mean"),
    ],
)
def test_a_bad_tree_is_refused_with_the_reason(inner, message):
    with pytest.raises(InputError, match=message):
        ZoneTree([Zone("rest", 7_000, [0]), inner])


def test_the_plot_shows_every_zone_s_price():
    tree, at = two_zones(), {"reserve": {"rest": 600, "city": 0}, "interface": {"city": 100}}
    lines = tree.plot("city", **at, ax=Figure().add_subplot()).lines
    assert [line.get_ydata()[0] for line in lines] == pytest.approx(
        tree.prices(**at)["reserve"].tolist()
    )
