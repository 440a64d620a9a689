"""`n.srpm.elcc` and `n.srpm.explain`. Neither changes the network."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Ints
from pypsa_srpm.calls.arguments import RunOptions
from pypsa_srpm.calls.blas import one_blas_thread
from pypsa_srpm.calls.firm_capacity import with_firm_generators
from pypsa_srpm.calls.start import read_sampling, start_engine
from pypsa_srpm.calls.stored_prices import stored_lsrp, stored_rcp
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import silenced
from pypsa_srpm.results.result import Result
from pypsa_srpm.studies import explanation
from pypsa_srpm.studies.elcc import elcc_and_efc
from pypsa_srpm.studies.firm_place import place_of
from pypsa_srpm.system.read.copying import copy_network
from pypsa_srpm.system.read.network import Capacity
from pypsa_srpm.system.system import System
from pypsa_srpm.validation import one_of

_ACCREDITED = ("Generator", "StorageUnit", "Store", "Link")


@one_blas_thread()
def elcc(
    n: pypsa.Network, resources: Any, metric: str, options: RunOptions, capacity: Capacity
) -> pd.DataFrame:
    """Compare the network with one in which firm generators take the resources' place."""
    one_of("metric", metric, ["lole", "eue"])
    one_of("capacity", capacity, ["auto", "p_nom"])
    with_resources = start_engine(n, options, capacity)
    system = with_resources.sampling.system
    assets = _find_resources(system, resources)
    place = place_of(system, assets)
    if not 0 < place.size < np.inf:
        raise InputError(f"resources = {resources!r}: their capacity must be positive and finite.")

    if not system.assets.present[:, assets].all():
        raise InputError(f"resources = {resources!r}: they must exist in every investment period.")

    without = copy_network(n)
    for component, name in system.assets.names[assets]:
        static = without.components[component].static
        static.loc[static.index.get_level_values(-1) == name, "active"] = False
    with_firm, generators = with_firm_generators(without, system, place.buses, options, capacity)
    # Either network may have nothing to sample, and so only one sample.
    samples = max(with_resources.sampling.samples, with_firm.sampling.samples)
    return elcc_and_efc(
        with_resources.first(samples),
        with_firm.first(samples),
        generators,
        place,
        metric,
        options.penalty,
    )


def _find_resources(system: System, resources: Any) -> Ints:
    """The positions among the assets of the resources that the user names.

    A bare name is that of a link or a store only if no generator or storage unit has it.
    """
    names = system.assets.names
    found = set()
    if isinstance(resources, str | tuple) or not isinstance(resources, Iterable):
        resources = [resources]
    for given in resources:
        pair = isinstance(given, tuple | list)
        wanted = [tuple(map(str, given))] if pair else [(c, str(given)) for c in _ACCREDITED]
        known = [key for key in wanted if len(key) == 2 and key[0] in _ACCREDITED and key in names]
        known = [key for key in known if key[0] in ("Generator", "StorageUnit")] or known
        if not known:
            raise InputError(
                f"resources: {given!r} is no active Generator, StorageUnit, Store or Link."
            )
        if len(known) > 1:
            raise InputError(f"resources: {given!r} names two; write {known[0]} or {known[1]}.")
        found.add(names.get_loc(known[0]))
    return np.array(sorted(found), np.int64)


def explain(n: pypsa.Network, result: Result, bus: str) -> explanation.Explanation:
    """Check that `result` is the network's last, and explain it with its outages drawn again."""
    if not isinstance(result, Result):
        raise InputError(f"result must be a Result, not {type(result).__name__}.")
    lsrp, rcp = stored_lsrp(n), stored_rcp(n)
    if not (_same(lsrp.T, result.lsrp.T) and _same(rcp, result.rcp)):
        raise InputError("The result is not that of the network's last run.")
    if not isinstance(bus, str) or bus not in result.buses.index:
        raise InputError(f"bus = {bus!r}: the network has no such bus.")
    run = result.run
    with silenced():
        sampling = read_sampling(n, run["samples"], run["seed"], 1.0, run.get("capacity", "auto"))
    # With histories, a run can have many samples though the network has nothing to draw.
    sampling = replace(sampling, samples=run["samples"], by_event="varying_rates" in run)
    return explanation.explain(sampling, result, bus)


def _same(stored: Any, own: Any) -> bool:
    return bool(stored.shape == own.shape and np.allclose(stored.reindex(own.index), own))
