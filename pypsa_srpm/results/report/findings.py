"""What a result says, in a few sentences of plain text."""

from pypsa_srpm.results.estimates import few_short_samples_warning
from pypsa_srpm.results.formatting import amount, counted, estimate, estimate_cells
from pypsa_srpm.results.summary import (
    binding_limits,
    by_period,
    describe_accepted,
    describe_horizon,
    describe_no_shortage,
    describe_standard,
    electric_buses,
    is_sampled,
    offer_table,
    settlement_table,
    unserved_energy,
    zones_to_show,
)
from pypsa_srpm.results.tables import ResultTables
from pypsa_srpm.system.system import NEGLIGIBLE


def findings(result: ResultTables) -> list[str]:
    """Return the report's findings as sentences, the most important first."""
    adequacy = (_adequacy, _fresh, _zones, _scenarios, _other_carriers, describe_standard)
    money = (_accepted, _costs, _prices, _congestion, _payments, _periods)
    return [sentence for part in adequacy + money if (sentence := part(result))]


def cautions(result: ResultTables) -> list[str]:
    """Return the warnings that head the report."""
    found: list[str] = result.run.get("cautions", "").splitlines()
    unserved = unserved_energy(result)
    shed = unserved[unserved >= NEGLIGIBLE * result.states.weight]
    short = shed.index.get_level_values("sample").nunique()
    if is_sampled(result) and (warning := few_short_samples_warning(short, result.run["samples"])):
        found.append(warning)
    if len(result.violations):
        found.append(
            f"{counted(len(result.violations), 'limit')} gave way at the penalty price, which "
            "is part of the prices shown."
        )
    return found


def _metric(result: ResultTables, name: str, column: str = "value") -> str:
    return estimate(result.metrics.loc[name], column)


def _adequacy(result: ResultTables) -> str:
    if caveat := describe_no_shortage(result):
        return f"{caveat} LOLE is {_metric(result, 'lole')}, and EUE {_metric(result, 'eue')}."
    if not result.metrics.loc["eue", "value"]:
        return "No electric load is shed."
    return (
        f"Over {describe_horizon(result)}, load is expected to be shed for "
        f"{_metric(result, 'lole')}, and {_metric(result, 'eue')} to go unserved."
    )


def _fresh(result: ResultTables) -> str:
    if "fresh" not in result.metrics:
        return ""
    lole, eue = (_metric(result, name, "fresh") for name in ("lole", "eue"))
    return (
        f"On fresh draws, to which the capacities were not fitted, load is shed for {lole}, and "
        f"{eue} go unserved."
    )


def _zones(result: ResultTables) -> str:
    worst = []
    for period, zones in by_period(result, zones_to_show(result)):
        if zones["lole"].any():
            highest = zones[zones["lole"] >= zones["lole"].max() * (1 - 1e-9)]
            name = highest.index[0] if len(highest) == 1 else counted(len(highest), "zone")
            when = "" if period is None else f" in {period}"
            worst.append(f"{name}{when}, with {estimate({**highest.iloc[0], 'unit': 'h'}, 'lole')}")
    return f"By zone, LOLE is highest in {'; and in '.join(worst)}." if worst else ""


def _scenarios(result: ResultTables) -> str:
    scenarios = result.scenarios
    if len(scenarios) < 2 or result.metrics.loc["eue", "value"] < NEGLIGIBLE:
        return ""
    parts = scenarios["probability"] * scenarios["eue"]
    name = parts.idxmax()
    return (
        f"Scenario {name} has {amount(100 * scenarios['probability'][name])} % of the probability, "
        f"and {amount(100 * parts[name] / parts.sum())} % of the expected unserved energy."
    )


def _other_carriers(result: ResultTables) -> str:
    if (unserved := unserved_energy(result, electric=False).sum()) < NEGLIGIBLE:
        return ""
    return (
        f"Loads of other carriers go without {amount(unserved)} MWh. That is part of the prices, "
        "but the metrics count electricity alone."
    )


def _accepted(result: ResultTables) -> str:
    return "" if (offers := offer_table(result)).empty else describe_accepted(offers)


def _costs(result: ResultTables) -> str:
    if result.run["call"] == "assess":
        return ""
    parts = ", ".join(f"{amount(cost)} for {name}" for name, cost in result.costs.items())
    fresh = result.run.get("fresh_objective")
    again = "" if fresh is None else f" On fresh draws it is {amount(fresh)}."
    return f"The expected cost is {amount(result.objective)}: {parts}.{again}"


def _prices(result: ResultTables) -> str:
    buses = electric_buses(result)
    prices = buses["mean_lsrp"]
    if not prices.any():
        return ""
    low, high = prices.idxmin(), prices.idxmax()
    least, most = (estimate(buses.loc[b], "mean_lsrp") for b in (low, high))
    if (spread := (prices[high] - prices[low]) / prices.abs().max()) <= 0.01:
        where = "every bus" if len(buses) == len(result.buses) else "every bus of electricity"
        nearly = ", to within 1 %" if spread > 1e-6 else ""
        return f"A firm MW is worth {most} at {where}{nearly}."
    return f"A firm MW is worth from {least} at bus {low} to {most} at bus {high}."


def _congestion(result: ResultTables) -> str:
    flowgates = binding_limits(result)
    if flowgates.empty:
        return ""
    flowgate = flowgates.iloc[0]
    return (
        f"The limit that matters most is {' '.join(flowgates.index[0])}. It binds for "
        f"{amount(flowgate['binding_hours'])} h, and one more MW of it would save "
        f"{estimate(flowgate)}."
    )


def _payments(result: ResultTables) -> str:
    if not result.settlement.any():
        return ""
    paid, received, rent, *penalties = (
        estimate(row) if len(estimate_cells(row)) > 1 else amount(row["value"])
        for row in settlement_table(result).to_dict("records")
    )
    rest = f" The other {penalties[0]} are penalties that resources pay." if penalties else ""
    return f"Loads pay {paid}. Resources receive {received}, and {rent} is congestion rent.{rest}"


def _periods(result: ResultTables) -> str:
    if not len(result.periods):
        return ""
    return (
        "These figures are plain sums over the investment periods. Only the cost and the chart of "
        "offers are at the periods' weights."
    )
