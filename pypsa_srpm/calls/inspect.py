"""`n.srpm.draw` and `n.srpm.ptdf`: the model's view of a network, as tables."""

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from pypsa_srpm.arrays import in_states, side_by_side
from pypsa_srpm.calls.start import read_sampling
from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import silenced
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.read.branches import read_grid, read_lines, read_transformers
from pypsa_srpm.system.read.horizon import read_horizon, read_scenarios
from pypsa_srpm.system.read.network import Capacity
from pypsa_srpm.system.read.table import Table, active, asset_names
from pypsa_srpm.validation import one_of

# States x assets in a table of draws: 4 GB.
MAX_DRAWS = 500_000_000


def draw(n: pypsa.Network, *, samples: int, seed: int, capacity: Capacity) -> pd.DataFrame:
    """The availabilities of whatever can be out, and the factors on uncertain loads."""
    one_of("capacity", capacity, ["auto", "p_nom"])
    with silenced():
        sampling = read_sampling(n, samples, seed, 1.0, capacity)
    system = sampling.system
    size = sampling.size * (len(system.assets.names) + len(system.loads.names) + 4)
    if size > MAX_DRAWS:
        raise InputError(
            f"samples = {samples}: the draws would take {size:,} numbers, and the limit is "
            f"{MAX_DRAWS:,}. A shorter run gives the first of them."
        )
    states = sampling.states()
    names = system.assets.names[system.outages.asset].remove_unused_levels()
    draws = sampling.draws(states)
    if (uncertain := system.loads.std.any(axis=0)).any():
        loads = pd.MultiIndex.from_product(
            [["Load"], system.loads.names[uncertain]], names=names.names
        )
        factors = sampling.demand_factors(states.scenario, states.sample)[:, uncertain]
        names = names.append(loads)
        draws = np.hstack([draws, factors])
    return pd.DataFrame(draws, sampling.index(states), names, copy=False)


def ptdf(n: pypsa.Network, scenario: str | None, period: int | None) -> pd.DataFrame:
    """The PTDF of the active branches, with each injection withdrawn evenly across its island."""
    scenarios = read_scenarios(n)[0]
    buses = Table(n, "Bus")
    tables = [active(n, "Line"), active(n, "Transformer")]
    grid = read_grid(buses, [read_lines(tables[0], buses), read_transformers(tables[1], buses)])
    horizon = read_horizon(n)
    present = side_by_side([t.present().astype(float) for t in tables])
    if (period is not None or present.shape[1] > 1) and period not in horizon.periods:
        raise InputError(f"period = {period!r}: it must be one of {horizon.periods.tolist()}.")
    snapshot = 0 if period is None else np.argmax(horizon.periods[horizon.period] == period)
    if scenario is not None or len(grid.susceptance) > 1 or len(present) > 1:
        one_of("scenario", scenario, list(scenarios))
    position = 0 if scenario is None else scenarios.get_loc(scenario)
    flow = PowerFlow(grid, position, in_states(present, np.array(position), np.array(snapshot)) > 0)
    rows = flow.ptdf(sparse.eye_array(len(grid.bus0), format="csr"))
    # Move from one slack bus to a slack that is distributed evenly over each island.
    in_island = sparse.eye_array(flow.islands, format="csr")[flow.island]
    rows -= (rows @ in_island / np.bincount(flow.island))[:, flow.island]
    return pd.DataFrame(rows, asset_names(tables), buses.names.rename("name"))
