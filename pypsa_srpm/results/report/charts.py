"""The pictures other than the map. `Plots` says what each shows."""

from __future__ import annotations

import calendar
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from pypsa_srpm.results.formatting import amount, label, number
from pypsa_srpm.results.report.style import BLUE, GREY, ORANGE, grouped, say, tidy
from pypsa_srpm.results.summary import offered, unserved_energy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pypsa_srpm.results.result import Result

MOST_OFFERS = 30
_MOST_BARS = 12
_EUE = "Expected unserved energy [MWh]"
_NOTHING_SHED = "No load is shed."


def risk(result: Result, ax: Axes, cmap: str) -> Axes:
    """A month's row is there if any snapshot lies in it."""
    unserved, snapshots = unserved_energy(result), result.lsrp.index
    if not unserved.any():
        return say(ax, _NOTHING_SHED)
    times = snapshots.get_level_values(-1)
    position = snapshots.get_indexer(unserved.index.droplevel(["scenario", "sample"]))
    by_snapshot = np.bincount(position, unserved, len(snapshots))
    if not isinstance(times, pd.DatetimeIndex):
        if len(snapshots) <= _MOST_BARS:
            ax.bar(range(len(snapshots)), by_snapshot, color=BLUE, width=0.6)
            ax.set_xticks(range(len(snapshots)), [label(snapshot) for snapshot in snapshots])
            ax.tick_params(axis="x", labelrotation=45 if len(snapshots) > 4 else 0)
        else:
            ax.stairs(by_snapshot, fill=True, color=BLUE)
        ax.set(xlabel="Snapshot", ylabel=_EUE)
        ax.yaxis.set_major_formatter(grouped())
        return tidy(ax)
    cells = pd.Series(by_snapshot).groupby([times.month, times.hour]).sum().unstack()
    edges = [0, *cells.columns[1:], 24]  # a snapshot lasts until the next
    image = ax.pcolormesh(edges, range(len(cells) + 1), cells.to_numpy(), cmap=cmap, vmin=0)
    ax.set_yticks(np.arange(len(cells)) + 0.5, [calendar.month_abbr[m] for m in cells.index])
    ax.set(xticks=range(0, 25, 3), xlabel="Hour of the day", ylim=(len(cells), 0))
    ax.figure.colorbar(image, ax=ax, format=grouped(), label=_EUE)
    return ax


def offers(result: Result, ax: Axes) -> Axes:
    """An offer whose mark lies inside its bar is worth more than it asks."""
    table = offered(result)
    if table.empty:
        return say(ax, "There are no offers.")
    margin = table["worth"].fillna(table["rcp"]) - table["offer"]
    shown = table.loc[margin[margin.abs().nsmallest(MOST_OFFERS).index].sort_values().index]
    rows = np.arange(len(shown))
    ax.barh(rows, shown["rcp"], 0.7, color=BLUE, label="RCP")
    if "energy_margin" in shown:
        margins = shown["energy_margin"].fillna(0)
        ax.barh(rows, margins, 0.7, left=shown["rcp"], color=GREY, label="energy margin")
    ax.scatter(shown["offer"], rows, marker="D", color=ORANGE, edgecolors="white", label="offer")
    names = [
        f"{component} " * (component != "Generator")
        + f"{label(name)} ({number(round(size, 1))} {'MWh' if component == 'Store' else 'MW'})"
        for (component, name), size in shown["capacity"].items()
    ]
    ax.set_yticks(rows, names)
    some = f", for the {len(shown)} closest of {len(table):,}" if len(shown) < len(table) else ""
    weighted = " at the periods' weights" * bool(len(result.periods))
    ax.set_xlabel(f"Currency/MW{weighted}{some}")
    ax.xaxis.set(major_formatter=grouped(), major_locator=MaxNLocator(5))
    ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    return tidy(ax)


def settlement(result: Result, ax: Axes) -> Axes:
    """A waterfall: the parts that are received add up to what is paid."""
    amounts = result.settlement
    if not amounts.any():
        return say(ax, "Nothing is paid, as no state has a price.")
    starts = np.r_[0, 0, amounts.iloc[1:-1].cumsum()]
    names = [name.replace("_", " ").capitalize() for name in amounts.index]
    ax.barh(names, amounts, 0.6, left=starts, color=[ORANGE] + [BLUE] * (len(names) - 1))
    sides = np.array([starts, starts + amounts.to_numpy()])
    for row, (value, right) in enumerate(zip(amounts, sides.max(axis=0), strict=True)):
        ax.annotate(amount(value), (right, row), (4, 0), textcoords="offset points", va="center")
    ax.set(xlabel="Currency", xlim=(sides.min(), sides.max() + 0.3 * np.ptp(sides)))
    ax.xaxis.set(major_formatter=grouped(), major_locator=MaxNLocator(4))
    ax.invert_yaxis()
    return tidy(ax)


def convergence(result: Result, ax: Axes) -> Axes:
    """The last point is the result's EUE and error."""
    samples, unserved = result.run["samples"], unserved_energy(result)
    if samples < 2:
        return say(ax, "There is only one sample.")
    if not unserved.any():
        return say(ax, _NOTHING_SHED)
    sample = np.array(unserved.index.get_level_values("sample"), np.int64)
    totals = np.bincount(sample, unserved * samples, samples)
    counts = np.unique(np.linspace(max(samples // 50, 2), samples, 500).astype(int))
    mean = totals.cumsum()[counts - 1] / counts
    variance = ((totals**2).cumsum()[counts - 1] - counts * mean**2).clip(min=0) / (counts - 1)
    reach = 1.96 * np.sqrt(variance / counts)
    band = (mean - reach).clip(min=0), mean + reach
    ax.fill_between(counts, *band, color=BLUE, alpha=0.2, linewidth=0, label="95 % interval")
    ax.plot(counts, mean, ".-" if len(counts) < 20 else "-", color=BLUE, label="estimate")
    if "fresh" in result.metrics:
        fresh = result.metrics.loc["eue", "fresh"]
        ax.axhline(fresh, color=ORANGE, linestyle="--", label="on fresh draws")
    ax.set(xlabel="Samples", ylabel=_EUE, xlim=(0, 1.01 * samples), ylim=(0, None))
    ax.xaxis.set(major_formatter=grouped(), major_locator=MaxNLocator(6, integer=True))
    ax.yaxis.set_major_formatter(grouped())
    ax.legend(frameon=False)
    return tidy(ax)
