"""Keeps what the accredited resources earn, by sample and time, in a bounded size."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.results.accreditation.members import members
from pypsa_srpm.results.settlement import Settlement
from pypsa_srpm.results.tables import Accreditation
from pypsa_srpm.system.horizon import Horizon
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import Kind

# More samples are pooled into this many groups, which are as independent as the samples are.
_MOST_GROUPS = 1000
# Where the earnings by snapshot would have more numbers, they are kept by day, or else by month.
_MOST_NUMBERS = 1_000_000


def build_accreditation(settlement: Settlement, chosen: Floats | None) -> Accreditation:
    """Collect what `Result.credits` needs. `chosen` has the MW accepted of any offers."""
    system = settlement.system
    horizon = system.horizon
    outcome = settlement.outcome
    assets, table = members(system, chosen)
    loaded = system.loads.bus[system.loads.electric]
    buses = np.union1d(system.buses.get_indexer(table["bus"]), loaded)

    groups = min(settlement.sampling.samples, _MOST_GROUPS)
    group = outcome.states.sample % groups
    for part in _ever_coarser_parts(horizon):
        keys = group * len(horizon) + part[outcome.states.snapshot]
        kept, row = np.unique(keys, return_inverse=True)
        if len(kept) * (len(assets) + len(buses)) <= _MOST_NUMBERS:
            break
    shape = len(kept), len(outcome)
    by_row = sparse.csr_array((settlement.weight, (row, np.arange(len(outcome)))), shape)
    earned = (by_row @ outcome.earnings)[:, assets]
    run = _runs(settlement)
    for column in np.flatnonzero(np.isin(assets, system.reservoirs.asset) & earned.any(axis=0)):
        capacity = table["capacity"].iloc[column]
        earned[:, column] = by_row @ _when_delivered(settlement, run, assets[column], capacity)
    firm = by_row @ outcome.lsrp[:, buses].clip(min=0)

    levels = [pd.RangeIndex(groups), pd.RangeIndex(len(horizon))]
    rows = pd.MultiIndex(levels, np.divmod(kept, len(horizon)), names=["group", "part"])
    present = system.assets.present[:, assets].T
    return Accreditation(
        members=table,
        present=pd.DataFrame(present, table.index),
        parts=pd.Series(part, name="part"),
        earnings=pd.DataFrame(earned, rows, table.index, copy=False),
        firm=pd.DataFrame(firm, rows, system.buses[buses].rename("name"), copy=False),
    )


def _ever_coarser_parts(horizon: Horizon) -> Iterator[Ints]:
    """By snapshot: its own position, then that of the first of its day, then of its month.

    Snapshots that are not dates follow one another from 1 January. No part spans two periods.
    """
    yield np.arange(len(horizon))
    times = horizon.snapshots.get_level_values(-1)
    if isinstance(times, pd.DatetimeIndex):
        dates = times.tz_localize(None).to_numpy()
    else:
        start = np.cumsum(horizon.elapsed) - horizon.elapsed
        start -= start[horizon.opens_period][horizon.period]
        dates = np.datetime64("2001-01-01") + start.round(6).astype("timedelta64[h]")
    for unit in "DM":
        keys = np.c_[horizon.period, dates.astype(f"datetime64[{unit}]").astype(np.int64)]
        _, first, part = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        yield first[part.ravel()]


def _runs(settlement: Settlement) -> Ints:
    """By state: a number for its scenario, sample and investment period together."""
    states = settlement.outcome.states
    horizon = settlement.system.horizon
    history = settlement.sampling.numbers(states) - states.snapshot
    return np.unique(history + horizon.period[states.snapshot], return_inverse=True)[1]


def _when_delivered(settlement: Settlement, run: Ints, asset: int, capacity: float) -> Floats:
    """By state: what a unit of some storage earns, moved to the states in which it delivers.

    The dual of a limit on its energy falls where it is full, which may be a season before the
    shortage. So a state keeps no more than the output there is worth, and the rest of its
    `run`'s earnings go to the states whose output is worth more than they keep. Storage without
    capacity has no output to go by, and is taken to deliver wherever there is a price.
    """
    system = settlement.system
    outcome = settlement.outcome
    states = outcome.states
    earned = outcome.earnings[:, asset]
    price = outcome.lsrp[:, system.assets.bus[asset]]
    worth = price.clip(min=0)
    if capacity > NEGLIGIBLE:
        ports = system.ports
        own = (system.owner[ports.of] == asset) & (system.kind[ports.of] == Kind.OUTPUT)
        output = (outcome.x[:, ports.of[own]] * states.of(ports.gain[..., own])).sum(axis=1)
        worth = price * output / capacity
    kept = np.minimum(earned, worth)
    room = worth - kept
    rest, space = (np.bincount(run, settlement.weight * x) for x in (earned - kept, room))
    filled = np.divide(rest, space, out=np.zeros(len(rest)), where=space > 0)
    return np.where(space[run] > 0, kept + room * filled[run], earned)
