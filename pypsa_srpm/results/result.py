"""What a sampled run returns: its tables, with the methods that show and save them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from pypsa_srpm.results import display
from pypsa_srpm.results.accreditation.classes import class_credits
from pypsa_srpm.results.files import reading, writing
from pypsa_srpm.results.tables import Accreditation, ResultTables, States

if TYPE_CHECKING:
    from pypsa_srpm.results.report.plots import Plots

__all__ = ["Accreditation", "Result", "States", "read_result"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ResultTables):
    """Prices, adequacy metrics and settlement of one run, all over the network's horizon.

    A result is immutable: a table taken from it is yours to edit, and the result stays as it was.

    Attributes:
        lsrp: Expected locational stochastic reliability price, snapshots x buses, currency/MWh.
        objective: Cost of the chosen offers plus the expected value of unserved energy, and in
            an expansion the operating cost.
        costs: The objective in its parts: `capacity`, any `operation`, and `shortage`.
        metrics: `value`, `stderr` and `unit` of each adequacy metric, and the limits `low` and
            `high` of its 95 % interval. The standard error is 0 for an exact result and NaN for a
            single sample. Where capacities were chosen, `fresh` and its errors give the same on
            draws that they were not fitted to. In other tables, the errors of a column such as
            `rcp` are `rcp_stderr`, `rcp_low` and `rcp_high`.
        resources: Capacity, offer, status, price, receipts and credit, by (component, name).
        loads: Peak, unserved energy, price and payments, by load.
        buses: Prices, metrics and payments, by bus; and its zone, if the call asked for zones.
        zones: LOLE, EUE, NEUE, mean LSRP and payments, by zone. It is empty without zones.
        branches: `bus0` and `bus1` of each line, transformer and link.
        flowgates: Binding hours, value and rent, by (component, name).
        settlement: `load_payments`, `resource_receipts` and `congestion_rent`.
        settlement_errors: `stderr`, `low` and `high` of each of those.
        periods: Weight, metrics and settlement of each investment period, if there are any.
            Each column of `resources`, `loads` and `zones` then has one for each period beneath it.
        scenarios: The `probability` and the metrics of each scenario, such as a weather year.
        events: A row for each unbroken shortage, in order: `scenario`, `sample`, `start`, `hours`,
            `energy`, `peak`, any `zones` that it hits, and its `weight` in the expected values.
        accreditation: What `credits` is worked out from. Its layout may change.
        standards: Each reliability standard, by zone and any period: its `metric` and `limit`,
            the `value` reached, and the `implied_voll`, of which it added the `adder`.
        states: Prices, shedding and dispatch in each state that has shedding or a price.
        violations: The limits that gave way under `penalty=`, by (component, name).
        run: How the result was made (`call`, `method`, `samples`, `seed`, `gap`, `penalty`,
            `sharing`). `hours` is the horizon's length. Any `cautions` are the warnings that head
            its report, one on each line. With storage, `slow_samples` counts the samples that were
            solved as one program of all snapshots. `histories` is there if the run was given
            `availability`, and says how many histories that had. `variance_reduction` is there if
            the samples were weighted, and is the factor by which the variance of EUE fell.
    """

    @property
    def rcp(self) -> pd.Series | pd.DataFrame:
        """Resource capacity price (eq. 41) by (component, name), currency/MW."""
        return self.resources["rcp"].copy()

    @property
    def lcp(self) -> pd.Series | pd.DataFrame:
        """Load capacity price (eq. 54) by load, currency/MW of peak demand."""
        return self.loads["lcp"].copy()

    def credits(
        self,
        by: str | pd.Series | Sequence[str | pd.Series] = "carrier",
        *,
        seasons: Mapping[Any, Iterable[int]] | pd.Series | None = None,
    ) -> pd.DataFrame:
        """Return the marginal capacity credit of each class of resources, from the prices.

        That is the MW that never fail, spread like the loads' peaks, to which one more MW of the
        class is equal if all its members grow in proportion. A link that burns a fuel counts by
        its electric output. Stores add their earnings to a class, and count in MWh only in a
        class without plants. A class without capacity has the credit of its first MW.

        Args:
            by: `"carrier"`, `"zone"`, `"season"`, `"bus"`, `"component"` or `"name"`; your own
                classes, as a Series by name or by (component, name); or a list of these.
            seasons: The months of each season, as in `{"summer": [6, 7, 8]}`, or a Series that
                names the season of each snapshot. By default winter is December to February, and
                so on. What is in no class or no season is left out.

        Returns:
            By class: `capacity` in `unit`, `credit` with its errors, `local_credit`, `rcp`, and
            the `firm_price` of a MW that never fails. With investment periods each column has one
            for each period beneath it. Where no state has a price, the credits are NaN.

        Raises:
            InputError: An argument is invalid, or the result is from a file of format 1.
        """
        return class_credits(self, by, seasons)

    @property
    def plot(self) -> Plots:
        """Pictures: `map`, `risk`, `offers`, `settlement` and `convergence`."""
        from pypsa_srpm.results.report.plots import Plots  # matplotlib is slow to import

        return Plots(self)

    def to_html(self, path: str | PathLike[str], title: str = "") -> None:
        """Write a report as one page that opens offline, with the findings first.

        A file already at `path` is replaced only once the new one is complete.
        """
        from pypsa_srpm.results.report.page import write_page

        write_page(self, path, title)

    def to_netcdf(self, path: str | PathLike[str]) -> None:
        """Save all of the result, for `pypsa_srpm.read_result`.

        A file already at `path` is replaced only once the new one is complete.
        """
        writing.write_netcdf(self, path)

    def to_csv(self, folder: str | PathLike[str]) -> None:
        """Write one CSV file for each table, and for the `credits`, leaving other files alone.

        A name that a spreadsheet would run as a formula or rewrite (`=A1`, `007`, `1-2`) gets a
        leading apostrophe. No file is replaced until all are complete.
        """
        writing.write_csv(self, folder)

    def to_excel(self, path: str | PathLike[str]) -> None:
        """Write an xlsx workbook with one sheet for each table. Needs the `xlsx` extra.

        Names stay text. A table too large for a sheet is left out, and named in a notice and on
        the sheet `run`. A file already at `path` is replaced only once the new one is complete.
        """
        writing.write_excel(self, path)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def read_result(path: str | PathLike[str]) -> Result:
    """Read a result that `Result.to_netcdf` saved.

    Raises:
        OSError: The file is missing or cannot be opened.
        InputError: It is not a result, is damaged, or is in a newer format.
    """
    return Result(**vars(reading.read_netcdf(path)))
