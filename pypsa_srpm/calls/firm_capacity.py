"""`n.srpm.firm_capacity` and `n.srpm.demand_curve`. Neither changes the network."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.calls.arguments import RunOptions
from pypsa_srpm.calls.blas import one_blas_thread
from pypsa_srpm.calls.start import start_engine
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.dispatch.kernel.problem import Ties
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import listing, silenced
from pypsa_srpm.studies import demand_curve as curves
from pypsa_srpm.studies import firm_capacity as standards
from pypsa_srpm.studies.additions import FirmCapacity, peak_shares
from pypsa_srpm.studies.curve_plot import DemandCurves
from pypsa_srpm.studies.trials import Figure, Scope, Trials
from pypsa_srpm.system.read.copying import copy_network
from pypsa_srpm.system.read.network import Capacity
from pypsa_srpm.system.read.zones import zone_name
from pypsa_srpm.system.system import UNLIMITED, System
from pypsa_srpm.validation import non_negative, one_of

MAX_POINTS = 1000  # on a demand curve

# The labels of a zone and a period, where there are several, by "zone" and "period".
Key = dict[str, Any]


@one_blas_thread()
def firm_capacity(
    n: pypsa.Network,
    lole: float | None,
    eue: float | None,
    zone: Any,
    period: Any,
    options: RunOptions,
    capacity: Capacity,
) -> pd.Series | pd.DataFrame:
    """Find the firm MW of each zone and period that is asked for, each on its own."""
    if (lole is None) == (eue is None):
        raise InputError("Give one standard: either lole, in hours, or eue, in MWh.")
    figure = Figure.LOLE if eue is None else Figure.EUE
    standard = non_negative("lole", lole) if eue is None else non_negative("eue", eue)

    def study(trials: Trials) -> pd.DataFrame:
        return pd.DataFrame([standards.firm_capacity(trials, figure, standard)])

    table = _for_each_scope(n, zone, period, options, capacity, study, Ties.SHEDDING)
    return table.droplevel(-1) if table.index.nlevels > 1 else table.iloc[0].rename("firm_capacity")


@one_blas_thread()
def demand_curve(
    n: pypsa.Network, zone: Any, period: Any, mw: Any, options: RunOptions, capacity: Capacity
) -> DemandCurves:
    """Trace the curve of each zone and period that is asked for, each on its own."""
    points = None if mw is None else _read_points(mw)

    def study(trials: Trials) -> pd.DataFrame:
        return curves.demand_curve(trials, points)

    return DemandCurves(_for_each_scope(n, zone, period, options, capacity, study, Ties.PRICES))


def with_firm_generators(
    n: pypsa.Network, system: System, buses: Ints, options: RunOptions, capacity: Capacity
) -> tuple[Engine, Ints]:
    """Add generators of 0 MW that never fail to `n`, a copy of the `system`'s network, and read it.

    Returns its engine, and by bus the position of that generator among the assets, or -1.
    """
    # With other components, a bus may no longer show whether it is electric.
    loads = n.c.loads.static
    electric = system.loads.names[system.loads.electric]
    loads["electric"] = loads.index.get_level_values(-1).isin(electric)
    taken = n.c.generators.static.index.get_level_values(-1)
    prefix = "firm capacity at ".ljust(max(map(len, taken), default=0))  # longer than any of them
    names = [prefix + bus for bus in system.buses[buses]]
    n.add("Generator", names, bus=list(system.buses[buses]), p_nom=0.0)
    with silenced():
        engine = start_engine(n, options, capacity)
    generators = np.full(len(system.buses), -1)
    assets = engine.sampling.system.assets.names
    generators[buses] = assets.get_indexer([("Generator", name) for name in names])
    return engine, generators


def _for_each_scope(
    n: pypsa.Network,
    zone: Any,
    period: Any,
    options: RunOptions,
    capacity: Capacity,
    study: Callable[[Trials], pd.DataFrame],
    ties: Ties,
) -> pd.DataFrame:
    """Join the tables of a study, under the zone and the period where there are several."""
    one_of("capacity", capacity, ["auto", "p_nom"])
    system = start_engine(n, options, capacity, by_zone=zone is not None).sampling.system
    loads = system.loads
    scopes = []
    for zone_key, of_zone, buses in _zones(system, zone):
        for period_key, in_period, periods in _periods(system, period):
            scope = Scope(buses, periods, of_zone + in_period)
            shares = peak_shares(system, loads.electric & buses[loads.bus], periods)
            if not shares.any():
                raise InputError(
                    f"The loads{scope.label} have no demand for electricity, so there are no peaks "
                    "by which to spread firm capacity."
                )
            scopes.append((zone_key | period_key, scope, shares))

    with_load = np.unique(loads.bus[np.any([shares for *_, shares in scopes], axis=0)])
    engine, generators = with_firm_generators(copy_network(n), system, with_load, options, capacity)
    tables = {}
    for key, scope, shares in scopes:
        by_bus = np.bincount(loads.bus, shares, len(system.buses)).astype(float)
        firm = FirmCapacity(engine.sampling.system, generators, by_bus, shares, scope.periods)
        tables[tuple(key.values())] = study(
            Trials(replace(engine, ties=ties), firm, scope, options.penalty)
        )
    levels = list(scopes[0][0])
    return pd.concat(tables, names=levels) if levels else tables[()]


def _zones(system: System, zone: Any) -> list[tuple[Key, str, Bools]]:
    """Each zone that is asked for: its key, its words in a message, and its buses."""
    if zone is None:
        return [({}, "", np.ones(len(system.buses), bool))]
    zones = system.zones
    if not any(zones.names):
        raise InputError(
            f"zone = {zone!r}, but no bus has a zone. Give n.buses a column zone or country, or "
            "pass zones."
        )
    several = isinstance(zone, Iterable) and not isinstance(zone, str)
    names = list(dict.fromkeys(map(zone_name, zone))) if several else [zone_name(zone)]
    if not several and names == ["all"] and "all" not in zones.names:
        several = True
        has_demand = peak_shares(system, system.loads.electric) > 0
        names = list(zones.names[np.unique(zones.of_bus[system.loads.bus[has_demand]])])
    if not names or not set(names) <= set(zones.names):
        known = listing(filter(None, zones.names), most=20)
        raise InputError(f"zone = {zone!r}: give 'all', or some of the zones {known}.")
    return [
        (
            {"zone": name} if several else {},
            f" of zone {name!r}",
            zones.of_bus == zones.names.get_loc(name),
        )
        for name in names
    ]


def _periods(system: System, period: Any) -> list[tuple[Key, str, slice]]:
    """Each period that is asked for: its key, its words in a message, and its slice."""
    known = list(system.horizon.periods)
    if period is not None and not (np.isscalar(period) and period in known):
        choice = f"the periods {listing(known, most=20)}" if known else "no investment periods"
        raise InputError(f"period = {period!r}: the network has {choice}.")
    found = [
        ({"period": label} if period is None else {}, f" in {label}", slice(i, i + 1))
        for i, label in enumerate(known)
        if period is None or period == label
    ]
    return found or [({}, "", slice(None))]


def _read_points(mw: Any) -> Floats:
    """The user's MW, sorted and each once."""
    many = pd.api.types.is_list_like(mw)
    given = list(islice(mw, MAX_POINTS + 1)) if many else [mw]
    if len(given) > MAX_POINTS:
        raise InputError(f"mw has more than {MAX_POINTS:,} values, which is the limit.")
    is_number = [isinstance(one, Real) and not isinstance(one, bool) for one in given]
    if not given or not all(is_number) or not all(abs(one) < UNLIMITED for one in given):
        raise InputError(
            f"mw = {mw!r}: it must be one or more numbers of MW, less than {UNLIMITED:.0e} in size."
        )
    return np.unique([float(one) or 0.0 for one in given])  # -0 becomes 0
