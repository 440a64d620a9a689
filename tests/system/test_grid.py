"""The grid that we read gives the flows of PyPSA's linear power flow."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_srpm import InputError
from tests.networks import triangle


def mixed_grid():
    """Typed and plain lines and transformers with taps, a DC triangle, and a bus on its own."""
    n = pypsa.Network()
    n.add("Bus", ["a", "b", "c"], v_nom=380)
    n.add("Bus", ["d", "e", "alone"], v_nom=110)
    n.add("Bus", ["p", "q", "r"], v_nom=320, carrier="DC")
    overhead = {"type": "Al/St 240/40 4-bundle 380.0", "s_nom": 1000}
    n.add("Line", "ab", bus0="a", bus1="b", length=80, num_parallel=2, **overhead)
    n.add("Line", "bc", bus0="b", bus1="c", length=30, **overhead)
    n.add("Line", "ac", bus0="a", bus1="c", x=-3, s_nom=1000)
    n.add("Line", "de", bus0="d", bus1="e", x=4, s_nom=np.inf)
    n.add("Line", ["pq", "qr", "pr"], bus0=list("pqp"), bus1=list("qrr"), r=[1, 2, 4], s_nom=500)
    n.add("Transformer", "ad", bus0="a", bus1="d", type="160 MVA 380/110 kV", tap_position=3)
    n.add("Transformer", "ce", bus0="c", bus1="e", x=0.1, s_nom=200, tap_ratio=1.07)
    n.add("Generator", ["ac", "dc"], bus=["a", "p"], p_nom=500, p_set=[100, 60])
    n.add("Load", list("bder"), bus=list("bder"), p_set=[20, 40, 40, 60])
    return n


def test_the_ptdf_gives_pypsa_s_flows():
    n = mixed_grid()
    ptdf = n.srpm.ptdf()
    n.lpf()
    flows = pd.concat({"Line": n.lines_t.p0.iloc[0], "Transformer": n.transformers_t.p0.iloc[0]})
    assert flows.abs().min() > 1
    assert (ptdf @ n.buses_t.p.iloc[0]).to_dict() == pytest.approx(flows.to_dict())


def test_a_phase_shift_s_loop_flow_uses_up_rating():
    n = mixed_grid()
    n.transformers.loc["ce", "phase_shift"] = -2.0
    n.lpf()
    flow = n.transformers_t.p0["ce"].iloc[0]
    n.generators["p_set"] = np.nan
    n.transformers.loc["ce", "s_max_pu"] = (flow + 1e-3) / 200
    assert n.srpm.assess().objective == 0
    n.transformers.loc["ce", "s_max_pu"] = (flow - 1e-3) / 200
    assert n.srpm.assess().flowgates.loc[("Transformer", "ce"), "binding_hours"] == 1


def test_reactances_may_differ_by_scenario():
    n = triangle()
    n.set_scenarios({"even": 0.5, "long": 0.5})
    n.lines.loc[("long", "a-c"), "x"] = 0.2
    assert n.srpm.assess().metrics.loc["eue", "value"] == pytest.approx(15 / 2)
    share = n.srpm.ptdf(scenario="long").loc[("Line", "a-c")]
    assert share["a"] - share["c"] == pytest.approx(0.5)
    with pytest.raises(InputError, match="scenario"):
        n.srpm.ptdf()


@pytest.mark.parametrize(
    ("attribute", "value"),
    [("x", 0.0), ("x", np.nan), ("s_nom", -1.0), ("bus1", "nowhere"), ("type", "no such type")],
)
def test_a_bad_branch_is_named(attribute, value):
    n = triangle()
    n.lines.loc["b-c", attribute] = value
    with pytest.raises(InputError, match=f"Line 'b-c' has {attribute} = "):
        n.srpm.assess()
