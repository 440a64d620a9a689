"""Draws demand curves."""

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(prices: pd.DataFrame, label: str, ax: "Axes | None") -> "Axes":
    """One line for each column, over the MW in the index."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    lines = [ax.plot(prices.index, prices[name])[0] for name in prices]
    # A dollar sign in a name would start a formula.
    if len(lines) > 1:
        ax.legend(lines, [str(name).replace("$", r"\$") for name in prices])
    ax.set(xlabel=label.replace("$", r"\$"), ylabel="Reserve price [currency/MWh]")
    ax.set_ylim(bottom=0)
    ax.margins(x=0)
    return ax
