"""Marginal capacity credits, read from the prices, beside unforced capacity."""

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.results.estimates import Estimator
from pypsa_srpm.system.system import System
from pypsa_srpm.system.variables import Kind


def capacity_credits(
    system: System, outcome: Outcome, estimate: Estimator, assets: Ints, periods: slice
) -> dict[str, Floats]:
    """Columns for some valued assets. A credit is an RCP over that of a MW that never fails.

    For `credit` that MW is spread like the loads' peaks, and for `local_credit` it stands at the
    asset's own bus.
    """
    loads, own = system.loads, np.searchsorted(system.priced_assets, assets)
    peak = loads.peak[periods].max(axis=0).clip(min=0) * loads.electric
    shares = np.bincount(loads.bus, peak / (peak.sum() or 1), len(system.buses))
    firm = estimate.totals(outcome.lsrp.clip(min=0))
    earned, spread = estimate.totals(outcome.earnings)[:, own], firm @ shares
    credit = _ratio(earned.sum(axis=0), spread.sum())
    # The delta method, as both prices come from the same samples.
    error = estimate.stderr(earned - spread[:, None] * credit)
    local = _ratio(earned.sum(axis=0), firm.sum(axis=0)[system.assets.bus[assets]])
    within = np.isin(system.horizon.period, np.arange(len(system.horizon.discount))[periods])
    return {
        "ucap": _unforced(system, within)[assets],
        "credit": credit,
        "credit_stderr": _ratio(error, spread.sum() / estimate.samples),
        "local_credit": np.where(assets < system.assets.first_link, local, np.nan),
    }


def _ratio(values: Floats, reference: Floats) -> Floats:
    return values / np.where(reference > 0, reference, np.nan)


def _unforced(system: System, within: Bools) -> Floats:
    """By asset: the mean of p_max_pu x (1 - forced_outage_rate), where it has a power rating."""
    ucap, outages = np.full(len(system.assets.names), np.nan), system.outages
    hours = _ratio(system.horizon.counted_hours * within, system.horizon.counted_hours @ within)
    for v in system.variables:
        if v.kind == Kind.OUTPUT and v.direction > 0 and v.component != "Store":
            rate = np.zeros((*outages.rate.shape[:2], len(v.owner)))
            failing = np.isin(v.owner, outages.asset)
            rate[..., failing] = outages.rate[..., np.searchsorted(outages.asset, v.owner[failing])]
            output = v.upper * v.ports.gain * (1 - rate)
            mean = hours @ output if output.shape[1] > 1 else output[:, 0]
            ucap[v.owner] = system.probability @ mean if len(mean) > 1 else mean[0]
    return ucap
