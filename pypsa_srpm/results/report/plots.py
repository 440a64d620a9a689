"""`result.plot`: the methods that draw a result."""

from typing import Any

from matplotlib.axes import Axes

from pypsa_srpm.results.report import charts, maps
from pypsa_srpm.results.report.style import axes
from pypsa_srpm.results.tables import ResultTables


class Plots:
    """Pictures of a result. As with `n.plot`, calling it draws the map.

    Each draws on `ax`, or on a new figure, and returns the axes.
    """

    def __init__(self, result: ResultTables) -> None:
        self._result = result

    def __call__(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the `map`."""
        return self.map(ax, **options)

    def map(
        self,
        ax: Axes | None = None,
        *,
        bus_cmap: str = "viridis",
        bus_size: float | None = None,
        branch_color: str = "crimson",
        labels: bool | None = None,
        title: str = "",
    ) -> Axes:
        """Mean LSRP at each bus, and the branches that bind, the wider the more they are worth.

        Buses without coordinates are laid out automatically.

        Args:
            ax: Where to draw.
            bus_cmap: The colours of the prices.
            bus_size: A bus's area in square points; by default to suit their number.
            branch_color: That of the binding branches.
            labels: Whether to name the buses; by default if there are at most 50.
            title: Written above the map.
        """
        ax = axes(ax)
        if title:
            ax.set_title(title)
        return maps.price_map(self._result, ax, bus_cmap, bus_size, branch_color, labels)

    def risk(self, ax: Axes | None = None, *, cmap: str = "OrRd") -> Axes:
        """Expected unserved energy by month and hour, or by snapshot if those are not dates."""
        return charts.risk(self._result, axes(ax), cmap)

    def offers(self, ax: Axes | None = None) -> Axes:
        """Each offer's price against its RCP and any energy margin; of many, the 30 closest."""
        return charts.offers(self._result, axes(ax))

    def settlement(self, ax: Axes | None = None) -> Axes:
        """What loads pay, and who receives it."""
        return charts.settlement(self._result, axes(ax))

    def convergence(self, ax: Axes | None = None) -> Axes:
        """The estimate of EUE as samples are added, with its 95 % interval."""
        return charts.convergence(self._result, axes(ax))
