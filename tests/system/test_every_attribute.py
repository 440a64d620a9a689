"""No input of PyPSA is lost without a word. Its own model is the judge of what has a bearing.

The attributes come from the installed PyPSA, so one that a later version adds is tried too.
"""

import dataclasses
import logging
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pypsa
import pytest
from scipy import sparse

from pypsa_srpm import InputError
from pypsa_srpm.market.model import BALANCE, VOLTAGE_LAW, build_model
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read import network
from tests.networks import VOLL, empty

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),  # PyPSA's, of some attributes
]

# Columns that PyPSA reads, though its tables of attributes do not list them.
UNLISTED = {
    "Bus": {"nom_max_wind": 7.0, "nom_min_wind": 3.0},
    "Link": {"bus2": "b", "efficiency2": 0.3},
}
TEXTS = {"bus": "c", "bus0": "c", "bus1": "c", "carrier": "DC", "control": "PV", "sense": ">="}


def one_of_each(kind):
    """A ring with a component named x of each kind, none of which causes a notice.

    The `kind` is "fixed", "extendable", or "periods" for extendable in two investment periods.
    """
    n = empty([1, 1])
    n.add("Carrier", ["x", "wind", "AC", "DC"])
    n.add("Bus", ["x", "b", "c"], v_nom=110)
    n.add("Load", "x", bus="x", p_set=50, voll=VOLL)
    n.add("Generator", ["x", "wind"], bus="x", p_nom=30, carrier=["x", "wind"])
    n.add("StorageUnit", "x", bus="x", p_nom=10)
    n.add("Store", "x", bus="x", e_nom=10)
    n.add("Link", "x", bus0="x", bus1="b", p_nom=10)
    n.add("Transformer", "x", bus0="x", bus1="b", x=0.1, s_nom=10)
    n.add("Line", "x", bus0="x", bus1="b", x=9, s_nom=10)
    n.add("LineType", "x", x_per_length=0.3)
    n.add("TransformerType", "x", s_nom=40, vsc=12, v_nom_0=110, v_nom_1=110, tap_step=1)
    n.add("Line", "typed", bus0="b", bus1="c", type="x", length=20, s_nom=10)
    n.add("Transformer", "typed", bus0="c", bus1="x", type="x", s_nom=40, tap_position=2)
    n.add("ShuntImpedance", "x", bus="x")
    # PyPSA needs some cost.
    n.add("Generator", "offer", bus="b", p_nom_extendable=True, capital_cost=5, p_nom_opt=1)
    if kind == "periods":
        n.set_investment_periods([2030, 2040])
        n.carriers.loc["x", "max_growth"] = 90.0
    if kind != "fixed":
        for component, nominal in NOMINAL.items():
            static = n.c[component].static
            offered = static.index.isin(["x", "wind"])
            static[f"{nominal}_extendable"] |= offered
            static.loc[offered, "capital_cost"] = 5.0
        n.generators.loc["x", ["overnight_cost", "discount_rate", "lifetime"]] = 100.0, 0.05, 50.0
        n.generators.loc["x", "build_year"] = 2020
    n.snapshots.name = "snapshot"
    return n


def probes(n):
    """Yield (component, attribute, form, value): a change to each input of each component x."""
    for component in n.c.values():
        if "x" not in component.static.index:
            continue
        declared = component.defaults.drop(index="name")
        for attribute, row in declared[declared["status"].str.startswith("Input")].iterrows():
            if attribute.endswith("_nom_set") and not n.generators.at["x", "p_nom_extendable"]:
                continue  # PyPSA fails on it unless the component is extendable
            value = _other_value(attribute, component.static.at["x", attribute])
            yield component.name, attribute, "static", value
            if row["varying"]:
                yield component.name, attribute, "series", value
        for attribute in getattr(component, "piecewise", {}):
            yield component.name, attribute, "curve", None
        for attribute, value in UNLISTED.get(component.name, {}).items():
            yield component.name, attribute, "static", value


def _other_value(attribute, value):
    if isinstance(value, str):
        return TEXTS.get(attribute, "x")
    if isinstance(value, bool | np.bool_):
        return not value
    if attribute in ("build_year", "lifetime"):
        return 2035
    if isinstance(value, int | np.integer):
        return value + 1
    if attribute == "phase_shift_min":
        return -0.25
    if attribute.startswith("ramp"):
        return 0.0
    return value / 2 if np.isfinite(value) and value else 0.25


def change(n, component, attribute, form, value):
    part = n.c[component]
    if form == "static":
        part.static.loc["x", attribute] = value
        if attribute == "bus2":
            part.static["efficiency2"] = part.static.get("efficiency2", 1.0)
    elif form == "series":
        part.dynamic[attribute] = pd.DataFrame({"x": value}, n.snapshots).rename_axis(
            columns="name"
        )
    else:
        along = part._piecewise_schema(attribute).x
        columns = pd.MultiIndex.from_product(
            [["x"], [along, attribute]], names=["name", "attribute"]
        )
        points = pd.RangeIndex(3, name="breakpoint")
        part.piecewise[attribute] = pd.DataFrame([[0, 0.4], [0.5, 0.4], [1, 0.6]], points, columns)


@contextmanager
def changed(n, probe):
    """Make a change for the while. That is quicker than a copy."""
    part = n.c[probe[0]]
    static, dynamic = part.static.copy(), dict(part.dynamic)
    curves = dict(getattr(part, "piecewise", {}))
    change(n, *probe)
    yield
    part.static = static
    part.dynamic.update(dynamic)
    getattr(part, "piecewise", {}).update(curves)


def contents(value):
    """All that an object holds, in a form that compares."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name != "geography"]
        return [contents(getattr(value, name)) for name in names]
    if isinstance(value, tuple | list):
        return [contents(item) for item in value]
    return repr(np.asarray(value.toarray() if sparse.issparse(value) else value).tolist())


def as_we_read(n, capacity, caplog):
    """The arrays that a sampled call works on, with its notices; or its refusal."""
    caplog.clear()
    try:
        return contents(network.read_system(n, VOLL, capacity)), list(caplog.messages)
    except InputError as error:
        return str(error)


def with_changes(changes, kind):
    n = one_of_each(kind)
    for probe in changes:
        change(n, *probe)
    return n


def pypsa_model(n):
    return n.optimize.create_model(
        multi_investment_periods=n.has_investment_periods, include_objective_constant=False
    )


def as_pypsa_reads(changes, kind):
    arrays = pypsa_model(with_changes(changes, kind)).matrices
    return contents(
        [arrays.A, arrays.b, arrays.sense, arrays.c, arrays.lb, arrays.ub, arrays.vtypes, arrays.Q]
    )


def lost_inputs(kind, caplog, attributes=None):
    """The changes that alter PyPSA's model, but neither our arrays nor what we say."""
    capacity = "auto" if kind == "fixed" else "offered"
    n = one_of_each(kind)
    caplog.set_level(logging.CRITICAL, "pypsa")
    caplog.set_level(logging.WARNING, "pypsa_srpm")
    before = as_we_read(n, capacity, caplog)
    assert before[1] == []
    silent = []
    for probe in list(probes(n)):
        if attributes is None or probe[1] in attributes:
            with changed(n, probe):
                if as_we_read(n, capacity, caplog) == before:
                    silent.append(probe)
    assert as_we_read(n, capacity, caplog) == before

    plain = as_pypsa_reads([], kind)

    def with_a_bearing(changes):
        """By bisection, as PyPSA is slow to build a model."""
        if not changes or as_pypsa_reads(changes, kind) == plain:
            return []
        half = len(changes) // 2
        found = half and with_a_bearing(changes[:half]) + with_a_bearing(changes[half:])
        return found or [probe[:3] for probe in changes]

    return with_a_bearing(silent)


@pytest.mark.parametrize("kind", ["fixed", "periods"], ids=["assess", "auction"])
def test_sampled_calls_use_note_or_refuse_all_that_has_a_bearing(kind, caplog):
    assert lost_inputs(kind, caplog) == []


def test_an_input_that_is_dropped_is_found(monkeypatch, caplog):
    monkeypatch.setattr(network, "read_capacity_limits", lambda *_: ())
    lost = lost_inputs("extendable", caplog, ("nom_max_wind", "max_hours"))
    assert lost == [("Bus", "nom_max_wind", "static")]


def test_the_other_kinds_of_component_are_noted_or_refused_whole(caplog):
    n = one_of_each("fixed")
    others = {c.name for c in pypsa.Network().c.values() if "x" not in n.c[c.name].static.index}
    assert others == {"Process", "GlobalConstraint", "Shape", "SubNetwork"}
    n.add("GlobalConstraint", "x")
    assert "global constraints" in as_we_read(n, "offered", caplog)[1][0]
    n.add("Process", "x", bus0="x", bus1="b")
    assert "Process components are not supported" in as_we_read(n, "offered", caplog)


@pytest.mark.parametrize("flags", [["committable", "maintainable"], ["extendable"]], ids=str)
def test_the_market_and_optimize_keep_all_of_pypsa_s_model(flags):
    """With every number changed at once. Balances and loops are restated, and tested by optima."""
    kind = "extendable" if "extendable" in flags else "fixed"
    changes = [
        probe
        for probe in probes(one_of_each(kind))
        if probe[2] == "static"
        and not isinstance(probe[3], str)
        and (not isinstance(probe[3], bool) or probe[1] in flags)
        and not probe[1].startswith(("phase_shift_m", "efficiency2"))
        and not probe[1].endswith("_mod")
    ]
    theirs = pypsa_model(with_changes(changes, kind))
    ours = build_model(with_changes(changes, kind), VOLL).n.model

    for name in theirs.variables:
        assert ours.variables[name].data.identical(theirs.variables[name].data), name
    for name in set(theirs.constraints) - {BALANCE, VOLTAGE_LAW}:
        assert ours.constraints[name].data.equals(theirs.constraints[name].data), name
    cost = theirs.matrices.c
    assert ours.matrices.c[: len(cost)] == pytest.approx(cost)
