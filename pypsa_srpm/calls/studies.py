"""`n.srpm.elcc` and `n.srpm.explain`. Neither changes the network."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Ints
from pypsa_srpm.calls.arguments import RunOptions, read_sampling
from pypsa_srpm.calls.running import start_engine
from pypsa_srpm.calls.stored_prices import stored_lsrp, stored_rcp
from pypsa_srpm.calls.write_back import serve
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import silenced
from pypsa_srpm.results.result import Result
from pypsa_srpm.studies import explanation
from pypsa_srpm.studies.elcc import equivalents
from pypsa_srpm.system.read.copying import copy_network
from pypsa_srpm.system.read.network import Capacity
from pypsa_srpm.system.system import System
from pypsa_srpm.validation import one_of

_ACCREDITED = ("Generator", "StorageUnit")


def elcc(
    n: pypsa.Network, resources: Any, metric: str, options: RunOptions, capacity: Capacity
) -> pd.DataFrame:
    """Compare the network with one in which firm generators take the resources' place."""
    one_of("metric", metric, ["lole", "eue"])
    one_of("capacity", capacity, ["auto", "p_nom"])
    present = start_engine(n, options, capacity)
    system = present.sampling.system
    assets = _find(system, resources)
    sizes = system.assets.capacity[:, assets].max(axis=0)
    if not 0 < sizes.sum() < np.inf:
        raise InputError(f"resources = {resources!r}: their capacity must be positive and finite.")

    if not system.assets.present[:, assets].all():
        raise InputError(f"resources = {resources!r}: they must exist in every investment period.")

    without, firm = copy_network(n), []
    for asset, (component, name) in zip(assets, system.assets.names[assets], strict=True):
        static = without.components[component].static
        static.loc[static.index.get_level_values(-1) == name, "active"] = False
        firm.append(("Generator", f"firm capacity in place of {component} {name}"))
        without.add(*firm[-1], bus=system.buses[system.assets.bus[asset]], p_nom=0.0)
    with silenced():
        absent = start_engine(without, options, capacity)
    # Either may be the one with nothing left to chance.
    samples = max(present.sampling.samples, absent.sampling.samples)
    places = absent.sampling.system.assets.names.get_indexer(firm)
    return equivalents(
        present.first(samples), absent.first(samples), places, sizes, metric, options.penalty
    )


def _find(system: System, resources: Any) -> Ints:
    names, found = system.assets.names, set()
    single = isinstance(resources, str | tuple) or not isinstance(resources, Iterable)
    for given in [resources] if single else resources:
        pair = isinstance(given, tuple | list)
        wanted = [tuple(map(str, given))] if pair else [(c, str(given)) for c in _ACCREDITED]
        known = [key for key in wanted if len(key) == 2 and key[0] in _ACCREDITED and key in names]
        if not known:
            raise InputError(f"resources: {given!r} is no active Generator or StorageUnit.")
        if len(known) > 1:
            raise InputError(f"resources: {given!r} names two; write {known[0]} or {known[1]}.")
        found.add(names.get_loc(known[0]))
    return np.array(sorted(found), np.int64)


def explain(n: pypsa.Network, result: Result, bus: str) -> explanation.Explanation:
    """Draw the result's outages again, to learn each state's grid."""
    if not isinstance(result, Result):
        raise InputError(f"result must be a Result, not {type(result).__name__}.")
    lsrp, rcp = serve(n, stored_lsrp), serve(n, stored_rcp)
    if not (_same(lsrp.T, result.lsrp.T) and _same(rcp, result.rcp)):
        raise InputError("The result is not that of the network's last run.")
    if not isinstance(bus, str) or bus not in result.buses.index:
        raise InputError(f"bus = {bus!r}: the network has no such bus.")
    run = result.run
    with silenced():
        sampling = read_sampling(n, run["samples"], run["seed"], 1.0, run.get("capacity", "auto"))
    return explanation.explain(sampling, result, bus)


def _same(stored: Any, own: Any) -> bool:
    return bool(stored.shape == own.shape and np.allclose(stored.reindex(own.index), own))
