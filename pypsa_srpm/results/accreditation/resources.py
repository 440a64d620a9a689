"""The marginal capacity credit and the unforced capacity (UCAP) of each resource."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.results.estimates import Estimate, Estimator, SampleMeans
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import Kind

if TYPE_CHECKING:  # it loads the compiler, which a saved result does not need
    from pypsa_srpm.formulation.outcome import Outcome


def capacity_credits(
    system: System, outcome: Outcome, estimate: Estimator, assets: Ints, periods: slice
) -> dict[str, Floats]:
    """Return the columns `ucap`, `credit` with its errors, and `local_credit` of some assets.

    A marginal capacity credit is the asset's RCP over the RCP of a firm MW, one that never fails.
    For `credit` the firm MW is spread like the loads' peaks. For `local_credit` it stands at the
    asset's own bus.
    """
    loads = system.loads
    peak = loads.peak[periods].max(axis=0).clip(min=0) * loads.electric
    bus_shares = np.bincount(loads.bus, peak / (peak.sum() or 1), len(system.buses))
    # Each of these has a row for each sample.
    earned = estimate.totals(outcome.earnings)[:, np.searchsorted(system.priced_assets, assets)]
    firm_at_bus = estimate.totals(outcome.lsrp.clip(min=0))
    firm = firm_at_bus @ bus_shares

    local = ratio(earned.sum(axis=0), firm_at_bus.sum(axis=0)[system.assets.bus[assets]])
    return {
        "ucap": _unforced_capacity(system, system.horizon.in_periods(periods))[assets],
        **marginal_credit(earned, firm, estimate).columns("credit"),
        "local_credit": np.where(assets < system.assets.first_link, local, np.nan),
    }


def marginal_credit(earned: Floats, firm: Floats, estimate: SampleMeans) -> Estimate:
    """Estimate what each column has `earned` over what a `firm` MW has. Rows are samples."""
    credit = ratio(earned.sum(axis=0), firm.sum())
    # The delta method for a ratio, as both prices come from the same samples.
    # In a shortage that the samples have missed, the asset may earn nothing, or as a firm MW does.
    largest = firm.max(initial=0)
    floor = -credit.clip(min=0) * largest
    ceiling = (1 - credit).clip(min=0) * largest
    residual = estimate.mean(earned - firm[:, None] * credit, largest, floor, ceiling)
    found = residual.times(ratio(np.ones(1), estimate.expected(firm))).plus(credit)
    low = np.minimum(np.where(credit >= 0, found.low.clip(min=0), found.low), credit)
    high = np.maximum(found.high, credit)
    return replace(found, value=credit, low=low, high=high)


def ratio(values: Floats, reference: Floats) -> Floats:
    """The values over a reference, or NaN where that is not positive."""
    return values / np.where(reference > 0, reference, np.nan)


def _unforced_capacity(system: System, within: Bools) -> Floats:
    """By asset: the mean of p_max_pu x (1 - EFOR) over the snapshots `within`.

    EFOR is the equivalent forced outage rate. Only generators and storage units have a value.
    """
    ucap = np.full(len(system.assets.names), np.nan)
    hours = ratio(system.horizon.counted_hours * within, system.horizon.counted_hours @ within)
    for v in system.variables:
        if v.kind == Kind.OUTPUT and v.direction > 0 and v.component != "Store":
            rate = system.outages.of_assets(v.owner).forced_loss()[0]
            output = v.upper * v.ports.gain * (1 - rate)
            mean = hours @ output if output.shape[1] > 1 else output[:, 0]
            ucap[v.owner] = system.probability @ mean if len(mean) > 1 else mean[0]
    return ucap
