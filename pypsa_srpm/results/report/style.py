"""The colours and axis styles that the plots share."""

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from pypsa_srpm.results.formatting import number

BLUE, ORANGE, GREY = "#2b6a99", "#e08a1e", "#9aa3ab"


def axes(ax: Axes | None) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def thousands_formatter() -> FuncFormatter:
    """Ticks with their thousands thousands_formatter, and no offset or exponent."""
    return FuncFormatter(lambda value, _: number(round(value, 9)))


def show_message(ax: Axes, message: str) -> Axes:
    """Write why there is nothing to draw."""
    ax.text(0.5, 0.5, message, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def despine(ax: Axes) -> Axes:
    """Hide the top and right of the frame."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax
