import pytest

from pypsa_srpm import InputError, StalePricesError, read_result
from pypsa_srpm.examples import three_bus
from tests.checks import close_to
from tests.networks import one_bus, random_grid
from tests.systems import FEATURES, random_system


def test_the_price_at_c_is_the_system_s_less_that_of_its_line():
    n = three_bus()

    why = n.srpm.explain(n.srpm.assess(), "C")

    common = (170 * 3_500 + 370 * 9_000) / 540
    assert (why.mean_lsrp, why.system) == close_to((-2_000, common))
    assert why.flowgates.tolist() == close_to([-2_000 - common])
    assert why.states["contribution"].tolist() == close_to([-1_000, -1_000])
    assert why.flowgates.index[0][1] in repr(why)


@pytest.mark.parametrize(
    "build",
    [
        lambda: random_grid(7, offers=True),
        lambda: random_grid(4, offers=True),
        lambda: random_system(2, *FEATURES, offers=True),
    ],
)
@pytest.mark.slow
def test_the_parts_add_up_to_every_bus_s_price(build, tmp_path):
    """The parts come from flowgate duals and each state's PTDF, and the price from neither."""
    n = build()
    n.srpm.auction(samples=6).to_netcdf(tmp_path / "result.nc")
    result, congested = read_result(tmp_path / "result.nc"), False

    for bus, price in result.buses["mean_lsrp"].items():
        why = n.srpm.explain(result, bus)
        assert why.system + why.flowgates.sum() == close_to(price)
        assert why.states["contribution"].sum() == close_to(price)
        congested |= len(why.flowgates) > 0
    assert congested


def test_it_names_the_outage_behind_a_shortage():
    n = one_bus(50, 100, forced_outage_rate=0.2)
    n.add("Generator", "spare", bus="bus", p_nom=10)
    result = n.srpm.assess(samples=50)

    why = n.srpm.explain(result, "bus")

    assert why.outages.to_dict() == close_to({("Generator", "plant"): why.mean_lsrp})
    assert set(why.states["out"]) == {"'plant'"}
    assert why.states["shed"].tolist() == close_to([40] * len(why.states))


def test_a_price_of_zero_has_no_parts():
    n = one_bus(50, 100)

    why = n.srpm.explain(n.srpm.assess(), "bus")

    assert (why.mean_lsrp, len(why.states), len(why.flowgates)) == (0, 0, 0)


def test_the_result_must_be_the_network_s_own():
    n = one_bus(50, 100, forced_outage_rate=0.2)
    earlier, result = n.srpm.assess(samples=7), n.srpm.assess(samples=50)

    with pytest.raises(InputError, match="not that of the network's last run"):
        n.srpm.explain(earlier, "bus")
    with pytest.raises(InputError, match="no such bus"):
        n.srpm.explain(result, "nowhere")
    n.generators["forced_outage_rate"] = 0.3
    with pytest.raises(StalePricesError):
        n.srpm.explain(result, "bus")


def test_an_earlier_result_with_the_same_bus_prices_is_refused():
    n = one_bus(100, 120, forced_outage_rate=0.5)
    n.add("Generator", "small", bus="bus", p_nom=5, forced_outage_rate=0.5)
    earlier = n.srpm.assess(samples=50)
    n.generators.loc["small", "forced_outage_rate"] = 0.01

    assert n.srpm.assess(samples=50).lsrp.equals(earlier.lsrp)
    with pytest.raises(InputError, match="last run"):
        n.srpm.explain(earlier, "bus")
