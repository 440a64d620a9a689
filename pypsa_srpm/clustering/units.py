"""Merges generators and storage so that their units still fail one by one."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, anywhere
from pypsa_srpm.clustering.columns import reserve_offers
from pypsa_srpm.clustering.groups import Groups
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.attributes import MAX_UNITS
from pypsa_srpm.system.read.outages import derated_states, equivalent_rate, unit_counts, unit_sizes
from pypsa_srpm.system.read.table import Table

_SHARES = ("derated_rate", "planned_outage_rate", "planned_outage")
OUTAGES = ("forced_outage_rate", "mttr", "num_units", "unit_size", "derated_pu", *_SHARES)
QUADRATIC = "marginal_cost_quadratic"
# A unit that is this many times the size of the merged ones is worth a notice.
_MUCH_LARGER = 1.5


def merge_outages(groups: Groups, capacity: Floats) -> None:
    """Keep the expected MW that are out, how often they fail, and the number of units."""
    table = Table(groups.old.n, groups.old.name)
    rate = table["forced_outage_rate"][0]
    derated_rate, derated_pu = (profile[0] for profile in derated_states(table))
    fails = rate.any(axis=0) | derated_rate.any(axis=0)
    failing = groups.merged & groups.any(fails)
    groups.write("forced_outage_rate", groups.mean(rate, capacity), failing)
    for attribute in _SHARES:
        share = table[attribute][0]
        has_any = groups.merged & groups.any(share.any(axis=0))
        groups.write(attribute, groups.mean(share, capacity), has_any)
    derated = np.nan_to_num(groups.shares(capacity)) * derated_rate.mean(axis=0)
    groups.write(
        "derated_pu", groups.mean(derated_pu, derated), groups.merged & groups.any(derated)
    )

    # MW fail at a frequency of (MW out) / mttr, so it is the harmonic mean that keeps it.
    mttr = table["mttr"][0, 0]
    timed = mttr > 0
    lost = equivalent_rate(table)[0].mean(axis=0)
    out = np.nan_to_num(groups.shares(capacity)) * lost * timed
    weights = np.where(groups.spread(groups.any(out)), out, timed)
    with np.errstate(divide="ignore"):
        merged_mttr = 1 / groups.mean(1 / mttr, weights)
    groups.write("mttr", merged_mttr, groups.merged & groups.any(timed))

    counts = _merge_counts(groups, table, capacity, failing)
    sizes = np.where(fails, capacity / unit_counts(table, capacity[None, None])[0, 0], 0)
    larger = sizes > _MUCH_LARGER * groups.spread(groups.sum(capacity) / counts)
    if (uneven := failing & groups.any(larger)).any():
        notify(
            f"Clustering has made equal units of unequal ones in {table.component} "
            f"{listing(groups.new.static.index[uneven])}. That understates the risk of the "
            "largest. To keep it, give those a carrier of their own, or do not aggregate them."
        )


def _merge_counts(groups: Groups, table: Table, capacity: Floats, failing: Bools) -> Floats:
    """Write and return the number of units: as a `unit_size` where all members have one."""
    size = unit_sizes(table)[0, 0]
    offered = anywhere(table["p_nom_extendable"] == 1)
    own_counts = unit_counts(table, capacity[None, None])[0, 0]
    counts = groups.sum(own_counts * (offered | (capacity > 0))).clip(1, MAX_UNITS)
    total = groups.sum(capacity)
    by_size = groups.merged & ~groups.any(np.isnan(size))
    # An offer's units are counted in what is accepted, so they keep their size.
    keeps_size = groups.any(offered) | (total == 0) | np.isinf(total)
    merged_size = np.where(keeps_size, 1 / groups.mean(1 / size, capacity), total / counts)
    stated = groups.any(~np.isnan(size) | ~np.isnan(groups.values("num_units")[0]))
    by_count = groups.merged & ~by_size & (failing | stated)
    groups.write("num_units", counts, by_count)
    if "unit_size" in groups.new.static:
        groups.write("unit_size", np.where(by_size, merged_size, np.nan), groups.merged)
    return np.where(by_size & keeps_size, np.maximum(total / merged_size, 1), counts)


def merge_costs(groups: Groups, capacity: Floats) -> None:
    """Merge the offers of reserve, and the quadratic cost of an output shared by capacity."""
    for product in reserve_offers(groups.old):
        offered = np.nan_to_num(groups.values(f"{product}_max"), posinf=np.inf)
        cost = np.nan_to_num(groups.values(f"{product}_cost"))
        groups.write(f"{product}_max", groups.sum(offered), groups.merged)
        groups.write(f"{product}_cost", groups.mean(cost, offered.mean(axis=0)), groups.merged)
    quadratic = groups.sum(groups.values(QUADRATIC) * groups.shares(capacity) ** 2)
    groups.write(QUADRATIC, quadratic, groups.merged)
