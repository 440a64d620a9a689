"""The table that `n.srpm.demand_curve` returns, and its plot."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from pandas.plotting import PlotAccessor

from pypsa_srpm.results.formatting import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWN = ["rcp", "rcp_low", "rcp_high"]


class DemandCurves(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame of firm MW against their RCP, LOLE and EUE, whose `plot()` draws the curves."""

    @property
    def _constructor(self) -> type["DemandCurves"]:
        return DemandCurves

    @property
    def plot(self) -> PlotAccessor:
        """Draw the RCP with its 95 % interval, one line for each zone and period.

        It takes `ax`, and returns the axes. With any other argument it is pandas' own `plot`.
        """
        return _Plot(self)


class _Plot(PlotAccessor):  # type: ignore[misc]
    def __call__(self, *args: Any, **options: Any) -> Any:
        table = self._parent
        is_curve = table.index.names[-1] == "mw" and set(_DRAWN) <= set(table.columns)
        if is_curve and not args and set(options) <= {"ax"}:
            return _draw(table, options.get("ax"))
        return super().__call__(*args, **options)


def _draw(table: pd.DataFrame, ax: "Axes | None") -> "Axes":
    # matplotlib is slow to import.
    from pypsa_srpm.results.report.style import axes, despine, thousands_formatter

    ax = axes(ax)
    keys = table.index.names[:-1]
    curves = list(table.groupby(keys, sort=False)) if keys else [((), table)]
    lines = []
    for _, curve in curves:
        mw = curve.index.get_level_values("mw")
        lines += ax.plot(mw, curve["rcp"], marker="o", markersize=3)
        colour = lines[-1].get_color()
        ax.fill_between(mw, curve["rcp_low"], curve["rcp_high"], color=colour, alpha=0.2, lw=0)
    if keys:
        ax.legend(lines, [label(", ".join(map(str, key))) for key, _ in curves], frameon=False)
    ax.axvline(0, color="grey", linewidth=0.5)
    ax.set(xlabel="Firm capacity added [MW]", ylabel="RCP [currency/MW]")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_formatter(thousands_formatter())
    ax.yaxis.set_major_formatter(thousands_formatter())
    return despine(ax)
