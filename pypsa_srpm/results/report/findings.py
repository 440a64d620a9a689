"""What a result says, in a few sentences of plain text."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pypsa_srpm.results.estimates import FEWEST_SHORT_SAMPLES
from pypsa_srpm.results.formatting import counted, estimate, number
from pypsa_srpm.results.report.figures import binding, is_sampled, offered, unserved_energy

if TYPE_CHECKING:
    from pypsa_srpm.results.result import Result


def findings(result: Result) -> list[str]:
    """The most important first."""
    parts = (_adequacy, _fresh, standard, _accepted, _prices, _congestion, _payments)
    return [sentence for part in parts if (sentence := part(result))]


def cautions(result: Result) -> list[str]:
    """Reasons to doubt the findings."""
    found, unserved = [], unserved_energy(result)
    short = unserved[unserved > 0].index.get_level_values("sample").nunique()
    if is_sampled(result) and short < FEWEST_SHORT_SAMPLES:
        found.append(
            f"Only {short} of {counted(result.run['samples'], 'sample')} shed load. That is too "
            "few to trust these figures or their errors."
        )
    if len(result.violations):
        found.append(
            f"{counted(len(result.violations), 'limit')} gave way at the penalty price, which "
            "is part of the prices shown."
        )
    return found


def _metric(result: Result, name: str, value: str = "value", error: str = "stderr") -> str:
    return estimate(*result.metrics.loc[name, [value, error, "unit"]])


def _adequacy(result: Result) -> str:
    if not result.metrics.loc["eue", "value"]:
        return "No load is shed."
    return (
        f"Over the horizon, load is expected to be shed for {_metric(result, 'lole')}, and "
        f"{_metric(result, 'eue')} to go unserved."
    )


def _fresh(result: Result) -> str:
    if "fresh" not in result.metrics:
        return ""
    lole, eue = (_metric(result, name, "fresh", "fresh_stderr") for name in ("lole", "eue"))
    return f"On fresh draws, to which the capacities were not fitted, that is {lole} and {eue}."


def standard(result: Result) -> str:
    """What a cap on EUE implies, or nothing if there is none."""
    run = result.run
    if "eue_max" not in run:
        return ""
    standard = f"The standard of {number(run['eue_max'])} MWh"
    if not run["eue_dual"]:
        return f"{standard} does not bind."
    return f"{standard} implies a value of lost load of {run['implied_voll']:,.0f} per MWh."


def _accepted(result: Result) -> str:
    offers = offered(result)
    if offers.empty:
        return ""
    taken = offers[offers["status"] != "rejected"]
    power = taken["capacity"][taken.index.get_level_values(0) != "Store"].sum()
    return (
        f"Of {counted(len(offers), 'offer')}, {len(taken):,} {'is' if len(taken) == 1 else 'are'} "
        f"accepted in full or in part: {number(round(power, 1))} MW."
    )


def _prices(result: Result) -> str:
    buses = result.buses
    prices = buses["mean_lsrp"]
    if not prices.any():
        return ""
    low, high = prices.idxmin(), prices.idxmax()
    least, most = (estimate(prices[b], buses.loc[b, "mean_lsrp_stderr"]) for b in (low, high))
    if prices[high] - prices[low] <= 1e-6 * prices.abs().max():
        return f"A firm MW is worth {most} at every bus."
    return f"A firm MW is worth from {least} at bus {low} to {most} at bus {high}."


def _congestion(result: Result) -> str:
    gates = binding(result)
    if gates.empty:
        return ""
    return (
        f"The limit that matters most is {' '.join(gates.index[0])}. It binds for "
        f"{gates['binding_hours'].iloc[0]:.3g} h, and one more MW of it would save "
        f"{number(round(gates['value'].iloc[0]))}."
    )


def _payments(result: Result) -> str:
    if not result.settlement.any():
        return ""
    paid, received, rent = (number(round(amount)) for amount in result.settlement.iloc[:3])
    return f"Loads pay {paid}. Resources receive {received}, and {rent} is congestion rent."
