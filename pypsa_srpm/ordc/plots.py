"""Draws demand curves."""

from typing import TYPE_CHECKING

import pandas as pd

from pypsa_srpm.results.formatting import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(prices: pd.DataFrame, quantity: str, ax: "Axes | None") -> "Axes":
    """Draw one line for each column, over the MW in the index."""
    from pypsa_srpm.results.report.style import axes  # matplotlib is slow to import

    ax = axes(ax)
    lines = [ax.plot(prices.index, prices[name])[0] for name in prices]
    if len(lines) > 1:
        ax.legend(lines, map(label, prices))
    ax.set(xlabel=label(quantity, 80), ylabel="Reserve price [currency/MWh]")
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    return ax
