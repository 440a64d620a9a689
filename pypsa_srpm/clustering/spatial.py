"""Has PyPSA cluster a copy without our columns, and then merges those by their own rules."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from pypsa.clustering.spatial import DEFAULT_LINE_STRATEGIES, DEFAULT_ONE_PORT_STRATEGIES

from pypsa_srpm.arrays import Floats
from pypsa_srpm.clustering import grid
from pypsa_srpm.clustering.apart import distinctions, rank_within
from pypsa_srpm.clustering.columns import (
    COMPONENTS,
    INPUTS,
    ORIGIN,
    has_inputs,
    names_in,
    reserve_offers,
    results_in,
)
from pypsa_srpm.clustering.common_outages import keep_common_outages, membership
from pypsa_srpm.clustering.groups import MEMBERS, Groups
from pypsa_srpm.clustering.units import OUTAGES, QUADRATIC, merge_costs, merge_outages
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.read import typical
from pypsa_srpm.system.read.copying import copy_network
from pypsa_srpm.system.read.network import AUCTIONED, is_optimised
from pypsa_srpm.system.read.table import Table

Options = dict[str, Any]  # the arguments of `get_clustering_from_busmap`
Strategies = dict[str, dict[str, Any]]  # by component that is aggregated, and by attribute

_LABELS = (*ORIGIN, "area")  # they say where a component is from, and bear on no result
_RANK = "srpm_rank"  # PyPSA merges only lines that agree in this column
# PyPSA has no strategy for these inputs of its own, so it would raise, or keep one member's value.
_FURTHER_STRATEGIES = {
    **dict.fromkeys(
        ["state_of_charge_initial", "e_initial", "e_sum_min", "e_sum_max"], pd.Series.sum
    ),
    **dict.fromkeys(["start_up_cost", "shut_down_cost", "stand_by_cost"], "sum"),
    **dict.fromkeys(["min_up_time", "min_down_time", "up_time_before", "down_time_before"], "max"),
    **dict.fromkeys(
        ["state_of_charge_set", "e_set", "p_nom_set", "e_nom_set"], lambda s: s.sum(skipna=False)
    ),
    QUADRATIC: "mean",  # for now: `merge_costs` sets it
}


def cluster(
    n: pypsa.Network, by_pypsa: Callable[[pypsa.Network, Options], Any], options: Options
) -> Any:
    """Return PyPSA's `Clustering` of a network that has our inputs or results.

    Results are dropped. Where there are none of our inputs, the rest is left to PyPSA.
    """
    given = _given_strategies(options)
    # With pandas 3's strings, PyPSA fails where no line is left between the clusters.
    busmap = pd.Series(options["busmap"]).dropna().astype(str).astype(object)
    with_inputs = has_inputs(n)
    with_time = options.get("with_time", True)
    terms = grid.read_terms(n)

    plain = copy_network(n)
    hidden = {name: _hide_ours(plain.c[name], given.get(name, {})) for name in COMPONENTS}
    further = _FURTHER_STRATEGIES if with_inputs else {}
    strategies = {name: {**further, **own, MEMBERS: " ".join} for name, own in given.items()}
    passed = _with_strategies(options, strategies) | {"busmap": busmap}
    notices = _keep_apart(n, plain, busmap, given, terms, passed) if with_inputs else []

    clustering = by_pypsa(plain, passed)
    clustering.busmap = options["busmap"]
    clustered = clustering.n
    if with_inputs:
        grid.keep_transformers(plain, clustered, busmap, with_time=with_time)
    groups = {c: Groups.take(n.c[c], clustered.c[c], given.get(c, {})) for c in COMPONENTS}
    optimised = is_optimised(n, [Table(n, name) for name in NOMINAL])
    for name, kind in groups.items():
        _drop_series_of_removed(kind.new)
        if len(kind) and with_inputs:
            _restore(kind, hidden[name], with_time=with_time)
            _merge(kind, optimised=optimised)
        if len(kind) and optimised and name in NOMINAL:
            chosen = f"{NOMINAL[name]}_opt"
            kind.write(chosen, kind.sum(kind.values(chosen)), np.ones(len(kind), bool))
    grid.keep_flowgates(terms, groups, busmap, with_time=with_time)
    notices += keep_common_outages(groups, busmap)
    _keep_records(n, clustered, groups)
    if with_inputs:
        clustered.determine_network_topology()
    for notice in notices:
        notify(notice)
    return clustering


def _given_strategies(options: Options) -> Strategies:
    """The user's strategies, for each component that is to be aggregated."""
    by_one_port = options.get("one_port_strategies") or {}
    given = {name: by_one_port.get(name) for name in options.get("aggregate_one_ports") or ()}
    if options.get("aggregate_generators_weighted"):
        given["Generator"] = options.get("generator_strategies")
    given |= {"Bus": options.get("bus_strategies"), "Line": options.get("line_strategies")}
    return {name: dict(own or {}) for name, own in given.items()}


def _with_strategies(options: Options, strategies: Strategies) -> Options:
    return options | {
        "bus_strategies": strategies["Bus"],
        "line_strategies": strategies["Line"],
        "generator_strategies": strategies.get("Generator"),
        "one_port_strategies": strategies,
    }


def _hide_ours(component: Any, given: dict[str, Any]) -> list[str]:
    """Remove our results, and our inputs that have no `given` strategy. Name those inputs."""
    ours = {*INPUTS, *_offer_columns(component)}
    if component.name == "Bus" and has_inputs(component.n):
        ours.update(_LABELS)
    inputs = [name for name in names_in(component) if name in ours and name not in given]
    for name in [*inputs, *results_in(component)]:
        component.dynamic.pop(name, None)
        if name in component.static:
            del component.static[name]
    component.static[MEMBERS] = [str(i) for i in range(len(component.static))]
    return inputs


def _offer_columns(component: Any) -> list[str]:
    return [f"{product}_{end}" for product in reserve_offers(component) for end in ("max", "cost")]


def _keep_apart(
    n: pypsa.Network,
    plain: pypsa.Network,
    busmap: pd.Series,
    given: Strategies,
    terms: grid.Terms,
    options: Options,
) -> list[str]:
    """Mark in `plain` and `options` what PyPSA must not merge. Return the notices that say so."""
    notices = []
    for name in (c for c in COMPONENTS if c in given and c != "Bus"):
        if name == "Line":
            causes = _keep_lines_apart(n, plain, busmap, given[name], terms, options)
        else:
            causes = _keep_one_ports_apart(n.c[name], plain.c[name], busmap, given[name], options)
        if causes:
            notices.append(
                f"Clustering has kept some {n.c[name].list_name} apart, since merging would lose "
                f"their {listing(causes)}."
            )
    return notices


def _keep_lines_apart(
    n: pypsa.Network,
    plain: pypsa.Network,
    busmap: pd.Series,
    given: dict[str, Any],
    terms: grid.Terms,
    options: Options,
) -> list[str]:
    static = n.c.lines.static
    codes = distinctions(n.c.lines, {*DEFAULT_LINE_STRATEGIES, *given, *_LABELS, "mttr"})
    listed = [name for gate in terms.values() for kind, name, _ in gate if kind == "Line"]
    codes["flowgate"] = np.where(static.index.isin(listed), np.arange(len(static)), -1)
    codes["common outages"] = membership(n, "Line")
    ends = np.sort(
        [static[end].map(busmap).fillna("").to_numpy(str) for end in ("bus0", "bus1")], 0
    )
    groupers = list(options.get("custom_line_groupers") or ())
    places = static[groupers].assign(bus0=ends[0], bus1=ends[1])
    between = ends[0] != ends[1]
    ranks = np.zeros(len(static), np.int64)
    ranks[between], causes = rank_within(places[between], codes[between])
    plain.c.lines.static[_RANK] = ranks
    for column in groupers:  # PyPSA groups by it, so it needs it even if it is ours
        plain.c.lines.static[column] = static[column]
    options["custom_line_groupers"] = [*groupers, _RANK]
    return causes


def _keep_one_ports_apart(
    component: Any, plain: Any, busmap: pd.Series, given: dict[str, Any], options: Options
) -> list[str]:
    """PyPSA merges by bus and carrier, so what must stay apart gets a carrier such as "gas #2"."""
    ruled = {*DEFAULT_ONE_PORT_STRATEGIES, *_FURTHER_STRATEGIES, *given, *_LABELS, *OUTAGES}
    static = component.static
    codes = distinctions(component, ruled)
    codes["common outages"] = membership(component.n, component.name)
    places = pd.DataFrame({"bus": static["bus"].map(busmap), "carrier": static["carrier"]})
    ranks, causes = rank_within(places, codes.drop(columns=list(given), errors="ignore"))
    carriers = static["carrier"] + [f" #{rank + 1}" if rank else "" for rank in ranks]
    plain.static["carrier"] = carriers
    chosen = options.get("aggregate_generators_carriers")
    if component.name == "Generator" and chosen is not None:
        options["aggregate_generators_carriers"] = set(carriers[static["carrier"].isin(chosen)])
    return causes


def _drop_series_of_removed(component: Any) -> None:
    """PyPSA keeps the time series of links that it removes, which we would refuse."""
    for attribute, series in component.dynamic.items():
        if not (known := series.columns.isin(component.static.index)).all():
            component.dynamic[attribute] = series.loc[:, known]


def _restore(groups: Groups, hidden: list[str], *, with_time: bool) -> None:
    """Put our inputs back. Members agree in them, but for the labels and what `_merge` sets."""
    if _RANK in groups.new.static:
        del groups.new.static[_RANK]
    if "bus" in groups.old.static:
        groups.copy_first("carrier", with_time=False)
    for attribute in hidden:
        groups.copy_first(attribute, with_time=with_time)
        if attribute in _LABELS:
            column = groups.new.static[attribute]
            codes = pd.factorize(groups.old.static[attribute])[0]
            differs = groups.any(codes != groups.spread(codes[groups.first]))
            none = {"i": -1, "f": np.nan}.get(column.dtype.kind, "")
            groups.new.static[attribute] = column.mask(differs, none)


def _merge(groups: Groups, *, optimised: bool) -> None:
    """Set what follows from several columns at once."""
    name = groups.old.name
    if name not in ("Generator", "StorageUnit", "Store", "Line"):
        return
    nominal = groups.values(NOMINAL[name])[0]
    # PyPSA's weights are NaN where a capacity is infinite, which makes p_max_pu and its like 0.
    defaults = DEFAULT_LINE_STRATEGIES if name == "Line" else DEFAULT_ONE_PORT_STRATEGIES
    for attribute, strategy in defaults.items():
        if strategy == "capacity_weighted_average" and attribute in groups.old.static:
            mean = groups.mean(groups.values(attribute), nominal)
            groups.write(attribute, mean, groups.any(np.isinf(nominal)))
    if name == "Line":
        grid.merge_impedances(groups)
        return
    capacity = _installed(groups, nominal) if optimised else nominal
    merge_costs(groups, capacity)
    if name != "Store":
        merge_outages(groups, capacity)


def _installed(groups: Groups, nominal: Floats) -> Floats:
    attribute = NOMINAL[groups.old.name]
    chosen = groups.values(f"{attribute}_opt")[0].clip(min=0)
    return np.where(groups.values(f"{attribute}_extendable")[0] == 1, chosen, nominal)


def _keep_records(n: pypsa.Network, clustered: pypsa.Network, groups: dict[str, Groups]) -> None:
    """Carry over that there was an auction, and which outage data are only typical ones."""
    if n.meta.get(AUCTIONED):
        clustered.meta = {**clustered.meta, AUCTIONED: True}
    if record := typical.recorded(n):
        renamed = {name: kind.renamed() for name, kind in groups.items()}
        record = typical.restated(record, n, clustered, renamed)
        clustered.meta = {**clustered.meta, typical.RECORD: record}
