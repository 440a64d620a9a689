"""The plots other than the map."""

import calendar
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pypsa_srpm.arrays import Floats
from pypsa_srpm.results.formatting import amount, capacity_unit, label, number
from pypsa_srpm.results.intervals import interval
from pypsa_srpm.results.report.style import (
    BLUE,
    GREY,
    ORANGE,
    despine,
    show_message,
    thousands_formatter,
)
from pypsa_srpm.results.summary import is_sampled, offer_table, settlement_table, unserved_energy
from pypsa_srpm.results.tables import ResultTables

MOST_OFFERS = 30
_MOST_BARS = 12
_EUE = "Expected unserved energy [MWh]"


def risk(result: ResultTables, ax: Axes, cmap: str) -> Axes:
    """Draw EUE by month and hour of the day, or by snapshot if snapshots are not dates."""
    unserved = unserved_energy(result)
    snapshots = result.lsrp.index
    if not unserved.any():
        return _show_no_shortage(result, ax)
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
        ax.yaxis.set_major_formatter(thousands_formatter())
        return despine(ax)
    cells = pd.Series(by_snapshot).groupby([times.month, times.hour]).sum().unstack()
    edges = [0, *cells.columns[1:], 24]  # a snapshot lasts until the next
    image = ax.pcolormesh(edges, range(len(cells) + 1), cells.to_numpy(), cmap=cmap, vmin=0)
    ax.set_yticks(np.arange(len(cells)) + 0.5, [calendar.month_abbr[m] for m in cells.index])
    ax.set(xticks=range(0, 25, 3), xlabel="Hour of the day", ylim=(len(cells), 0))
    ax.figure.colorbar(image, ax=ax, format=thousands_formatter(), label=_EUE)
    return ax


def _show_no_shortage(result: ResultTables, ax: Axes) -> Axes:
    caveat = " in these samples,\nbut rarer shortages may be missed" if is_sampled(result) else ""
    return show_message(ax, f"No load is shed{caveat}.")


def _draw_intervals(ax: Axes, table: pd.DataFrame, prefix: str, offset: Any) -> Floats:
    """Draw each row's interval, moved by `offset`, and return its ends: NaN where it has none."""
    limits = table.reindex(columns=[f"{prefix}low", f"{prefix}high"]).to_numpy(float).T
    shown = np.isfinite(limits).all(axis=0) & (limits[1] > limits[0])
    ends = np.where(shown, limits + np.asarray(offset), np.nan)
    if shown.any():
        rows = np.flatnonzero(shown)
        ax.hlines(rows, *ends[:, shown], "black", linewidth=1, label="95 % interval", zorder=1)
    return ends


def offers(result: ResultTables, ax: Axes) -> Axes:
    """Draw what each offer earns as a bar, and the price that it asks as a mark."""
    table = offer_table(result)
    if table.empty:
        return show_message(ax, "There are no offers.")
    margin = table["worth"].fillna(table["rcp"]) - table["offer"]
    shown = table.loc[margin[margin.abs().nsmallest(MOST_OFFERS).index].sort_values().index]
    rows = np.arange(len(shown))
    ax.barh(rows, shown["rcp"], 0.7, color=BLUE, label="RCP")
    margins = 0
    if "energy_margin" in shown:
        margins = shown["energy_margin"].fillna(0)
        ax.barh(rows, margins, 0.7, left=shown["rcp"], color=GREY, label="energy margin")
    _draw_intervals(ax, shown, "rcp_", margins)
    ax.scatter(shown["offer"], rows, marker="D", color=ORANGE, edgecolors="white", label="offer")
    ax.set_yticks(rows, [_offer_label(key, size) for key, size in shown["capacity"].items()])
    some = f", for the {len(shown)} closest of {len(table):,}" if len(shown) < len(table) else ""
    weighted = " at the periods' weights" if len(result.periods) else ""
    ax.set_xlabel(f"Currency/MW{weighted}{some}")
    ax.xaxis.set(major_formatter=thousands_formatter(), major_locator=MaxNLocator(5))
    ax.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1))
    return despine(ax)


def _offer_label(key: tuple[str, str], capacity: float) -> str:
    component, name = key
    prefix = "" if component == "Generator" else f"{component} "
    return f"{prefix}{label(name)} ({number(round(capacity, 1))} {capacity_unit(component)})"


def settlement(result: ResultTables, ax: Axes) -> Axes:
    """Draw eq. 62 as a waterfall chart: the receipts and the rent add up to the payments."""
    amounts = result.settlement
    if not amounts.any():
        return show_message(ax, "Nothing is paid, as no state has a price.")
    starts = np.r_[0, 0, amounts.iloc[1:-1].cumsum()]
    names = [name.replace("_", " ").capitalize() for name in amounts.index]
    ax.barh(names, amounts, 0.6, left=starts, color=[ORANGE] + [BLUE] * (len(names) - 1))
    ends = _draw_intervals(ax, settlement_table(result), "", starts)
    sides = np.array([starts, starts + amounts.to_numpy()])
    place = "center" if np.isnan(ends).all() else "bottom"  # above an interval's line
    for row, (value, right) in enumerate(zip(amounts, sides.max(axis=0), strict=True)):
        ax.annotate(amount(value), (right, row), (4, 0), textcoords="offset points", va=place)
    shown = np.r_[sides, ends, [[sides.max() + 0.3 * np.ptp(sides)] * len(names)]]
    ax.set(xlabel="Currency", xlim=(np.nanmin(shown), np.nanmax(shown)))
    if place == "bottom":
        ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1))
    ax.xaxis.set(major_formatter=thousands_formatter(), major_locator=MaxNLocator(4))
    ax.invert_yaxis()
    return despine(ax)


def convergence(result: ResultTables, ax: Axes) -> Axes:
    """Draw the running estimate of EUE, whose last point is the result's."""
    samples = result.run["samples"]
    unserved = unserved_energy(result)
    if samples < 2:
        return show_message(ax, "There is only one sample.")
    if "variance_reduction" in result.run:
        return show_message(
            ax, "Variance reduction weights all samples at once,\nso there is no running estimate."
        )
    if not unserved.any():
        return _show_no_shortage(result, ax)
    sample = np.array(unserved.index.get_level_values("sample"), np.int64)
    seen, row = np.unique(sample, return_inverse=True)
    totals = np.bincount(row, unserved * samples).astype(float)
    counts = np.unique(np.linspace(max(samples // 50, 2), samples, 200).astype(int))
    so_far = [totals[:rows] for rows in np.searchsorted(seen, counts)]
    mean = np.array([part.sum() for part in so_far]) / counts
    unseen = result.run.get("unseen_energy", 0.0)
    band = np.transpose([interval(*run, unseen) for run in zip(so_far, counts, strict=True)])
    ax.fill_between(counts, *band, color=BLUE, alpha=0.2, linewidth=0, label="95 % interval")
    ax.plot(counts, mean, ".-" if len(counts) < 20 else "-", color=BLUE, label="estimate")
    # The first few samples have so wide an interval that it would hide the rest.
    top = 1.05 * max(mean.max(), band[1, len(counts) // 5 :].max())
    if "fresh" in result.metrics:
        fresh = result.metrics.loc["eue", "fresh"]
        top = max(top, 1.05 * fresh)
        ax.axhline(fresh, color=ORANGE, linestyle="--", label="on fresh draws")
    ax.set(xlabel="Samples", ylabel=_EUE, xlim=(0, 1.01 * samples), ylim=(0, top))
    ax.xaxis.set(major_formatter=thousands_formatter(), major_locator=MaxNLocator(6, integer=True))
    ax.yaxis.set_major_formatter(thousands_formatter())
    ax.legend(frameon=False)
    return despine(ax)
