"""`n.srpm`. It holds only the network, and imports the engine when first used."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, TypeAlias

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Mapping, Sequence
    from os import PathLike

    import linopy
    import pandas as pd
    import pypsa
    import xarray as xr

    from pypsa_srpm.market import Deliverability, MarketResult, Reserve
    from pypsa_srpm.results.result import Result
    from pypsa_srpm.studies.curve_plot import DemandCurves
    from pypsa_srpm.studies.explanation import Explanation

    Histories: TypeAlias = (
        pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray | str | PathLike[str]
    )
    Standard: TypeAlias = float | Mapping[Any, float] | pd.Series | pd.DataFrame


class _Default(int):
    """A default that can be told from the same number, passed on purpose."""


_SAMPLES = _Default(1000)


class SrpmAccessor:
    """Reliability pricing for a network. A call that fails leaves the network as it was."""

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n

    def assess(
        self,
        samples: int | None = None,
        seed: int = 0,
        *,
        voll: float = 10_000,
        workers: int | None = None,
        progress: bool = False,
        penalty: float | None = None,
        tolerance: float | None = None,
        client: Any = None,
        capacity: Literal["auto", "p_nom"] = "auto",
        availability: Histories | None = None,
        zones: str | pd.Series | None = None,
        sharing: Literal["pro_rata", "local"] = "pro_rata",
        variance_reduction: bool = False,
    ) -> Result:
        """Price the installed capacity.

        Args:
            samples: Outage histories of the whole horizon, in each scenario: 1,000 by default.
                With a `tolerance` it is the most to take, by default 100,000. A network without
                outage data needs none, and its result is exact.
            seed: Together with the sample and a component's name, fixes that component's draws.
            voll: Value of lost load, currency/MWh, for the loads that have no `voll`.
            workers: Threads; by default one for each core. The result does not depend on it.
            progress: Show a progress bar.
            penalty: Currency/MWh at which shedding limits and minimum outputs give way. By
                default they are hard.
            tolerance: Keep sampling until the relative standard error of EUE is this small.
            client: A `dask.distributed.Client`, whose workers then take the place of threads.
            capacity: With `"auto"`, extendable resources count at `p_nom_opt` once the network
                has been optimised. With `"p_nom"` they always count at `p_nom`.
            availability: Your own histories, in place of draws: a table as `draw` returns it, an
                xarray object, or a CSV, xlsx or netCDF file. `samples` is then their number by
                default, and at most. What has no column keeps its own draws.
            zones: A column of `n.buses`, a Series by bus, or `"bus"` for a zone at each bus. By
                default the column `zone`, or else `country`, if there is one.
            sharing: Who is shed, where that makes no difference to the cost. With `"pro_rata"` all
                loads lose the same share. With `"local"` each zone serves its own load first, and
                what is short is shared in proportion to the zones' own deficits.
            variance_reduction: Weight the samples so that copper plates of the areas that go
                short have their exact LOLE and EUE. Expected values then have smaller errors.
                EUE gains most, so at the same `tolerance` the prices are less precise.

        Raises:
            InputError: An input is invalid or not supported.
            InfeasibleError: A state has no dispatch that meets the hard limits.
        """
        from pypsa_srpm.calls.arguments import RunOptions
        from pypsa_srpm.calls.assess import assess

        options = RunOptions(
            samples, seed, voll, workers, progress, penalty, tolerance, client, zones, sharing
        )
        options = options.with_availability(self._n, availability)
        return assess(self._n, options, capacity, variance_reduction)

    def auction(
        self,
        samples: int | None = None,
        seed: int = 0,
        *,
        voll: float = 10_000,
        workers: int | None = None,
        progress: bool = False,
        penalty: float | None = None,
        tolerance: float | None = None,
        client: Any = None,
        method: Literal["auto", "decomposed", "extensive"] = "auto",
        extra_functionality: Callable[[pypsa.Network, pd.Index], Any] | None = None,
        solver_name: str = "highs",
        solver_options: dict[str, Any] | None = None,
        eue_max: Standard | None = None,
        lole_max: Standard | None = None,
        fresh_samples: int | None = None,
        availability: Histories | None = None,
        zones: str | pd.Series | None = None,
        sharing: Literal["pro_rata", "local"] = "pro_rata",
    ) -> Result:
        """Choose the extendable capacity that minimises its cost plus that of unserved energy.

        Sets `p_nom_opt`, in whole modules where `p_nom_mod` is given.
        The other arguments, and the errors, are those of `assess`.

        Args:
            method: `"extensive"` solves one linopy model of all states, and `"decomposed"` finds
                the same answer by Benders decomposition. `"auto"` is decomposed, unless
                `extra_functionality` needs the dispatch, or there is nothing to sample and the
                network has storage or `extra_functionality`.
            extra_functionality: Called as `f(n, snapshots)` to add to `n.model`, as in PyPSA.
                The decomposed auction offers it only the capacities, such as `Generator-p_nom`.
            solver_name: Any LP solver that linopy has. It solves the extensive model, or the
                model that gives the decomposed auction its duals.
            solver_options: Passed to that solver. HiGHS's `mip_` options also hold for the choice
                of whole modules.
            eue_max: A reliability standard: the most MWh that may be expected to go unserved.
                A number holds for the whole system, in each investment period. A dict or a Series
                gives one by zone, by period or by (zone, period). `result.standards` has the VOLL
                that each implies, and `result.run["implied_voll"]` the highest.
            lole_max: Likewise the most hours of shortage, in place of `eue_max`. VOLL is raised
                no further than it takes to meet it; for a zone, only in buying the zone's offers.
            fresh_samples: On how many draws of the next seed the chosen capacities are tested out
                of sample: as many as `samples` by default, and 0 for none. With `availability`
                they are tested on the histories that `samples` leaves over.
        """
        from pypsa_srpm.calls.arguments import InvestmentOptions, RunOptions, choose_solver
        from pypsa_srpm.calls.auction import auction

        options = RunOptions(
            samples, seed, voll, workers, progress, penalty, tolerance, client, zones, sharing
        )
        investment = InvestmentOptions(eue_max, fresh_samples, lole_max)
        solver = choose_solver(solver_name, solver_options)
        options = options.with_availability(self._n, availability)
        return auction(self._n, options, investment, method, extra_functionality, solver)

    def clear_market(
        self,
        reserves: Iterable[Reserve] = (),
        generator_contingencies: Iterable[str] = (),
        branch_contingencies: Iterable[str | tuple[str, str]] = (),
        *,
        deliverability: Deliverability | None = None,
        pricing: Literal["fixed", "relaxed"] = "fixed",
        voll: float = 10_000,
        extra_functionality: Callable[[pypsa.Network, pd.Index], Any] | None = None,
        solver_name: str = "highs",
        solver_options: dict[str, Any] | None = None,
    ) -> MarketResult:
        """Clear energy and reserves on PyPSA's own model, and settle. The network is not changed.

        Args:
            reserves: The requirements, each a `pypsa_srpm.market.Reserve`.
            generator_contingencies: Generators whose loss the grid must withstand.
            branch_contingencies: Likewise lines and transformers, besides those whose
                `contingency` is set.
            deliverability: Zonal constraints on the deployment of a reserve product.
            pricing: Whether prices are those at the fixed commitment, or with it relaxed. The
                schedule is the same.
            voll: Value of lost load for the loads that have no `voll`.
            extra_functionality: Called as `f(n, snapshots)` on a copy, to add to its `n.model`.
                What it adds counts as system constraints.
            solver_name: Finds the dispatch and the commitment. Prices always come from HiGHS.
            solver_options: Passed to that solver.

        Raises:
            InputError: An input is invalid or not supported.
            InfeasibleError: Hard requirements or limits cannot be met.
        """
        from pypsa_srpm.calls.market import clear_market

        return clear_market(
            self._n,
            reserves=reserves,
            generator_contingencies=generator_contingencies,
            branch_contingencies=branch_contingencies,
            deliverability=deliverability,
            pricing=pricing,
            voll=voll,
            extra_functionality=extra_functionality,
            solver_name=solver_name,
            solver_options=solver_options,
        )

    def optimize(
        self,
        samples: int | None = None,
        seed: int = 0,
        *,
        voll: float = 10_000,
        workers: int | None = None,
        progress: bool = False,
        penalty: float | None = None,
        client: Any = None,
        extra_functionality: Callable[[pypsa.Network, pd.Index], Any] | None = None,
        solver_name: str = "highs",
        solver_options: dict[str, Any] | None = None,
        eue_max: Standard | None = None,
        lole_max: Standard | None = None,
        fresh_samples: int | None = None,
        availability: Histories | None = None,
        zones: str | pd.Series | None = None,
        sharing: Literal["pro_rata", "local"] = "pro_rata",
    ) -> Result | tuple[str, str]:
        """Run PyPSA's optimisation with loads that can be shed; with `samples`, against outages.

        Results go into the network as in `n.optimize()`, and unserved demand into
        `n.loads_t["shed"]`. `marginal_price` is not scaled by a scenario's probability, and with
        commitment it is the price at the fixed commitment. `extra_functionality` sees PyPSA's
        model. The other arguments, and the errors, are those of `auction`.

        Returns:
            Without `samples` or `availability`, PyPSA's status and condition. With either, the
            objective also holds the expected value of unserved energy under outages, and a `Result`
            is returned, whose `resources` have an `energy_margin`.
        """
        from pypsa_srpm.calls.arguments import InvestmentOptions, RunOptions, choose_solver
        from pypsa_srpm.calls.optimize import optimize

        options = RunOptions(
            samples, seed, voll, workers, progress, penalty, None, client, zones, sharing
        )
        investment = InvestmentOptions(eue_max, fresh_samples, lole_max)
        solver = choose_solver(solver_name, solver_options)
        options = options.with_availability(self._n, availability)
        return optimize(self._n, options, investment, extra_functionality, solver)

    def firm_capacity(
        self,
        *,
        lole: float | None = None,
        eue: float | None = None,
        zone: str | Iterable[str] | None = None,
        samples: int | None = None,
        seed: int = 0,
        period: int | None = None,
        voll: float = 10_000,
        workers: int | None = None,
        progress: bool = False,
        penalty: float | None = None,
        client: Any = None,
        capacity: Literal["auto", "p_nom"] = "auto",
        availability: Histories | None = None,
        zones: str | pd.Series | None = None,
        sharing: Literal["pro_rata", "local"] = "pro_rata",
    ) -> pd.Series | pd.DataFrame:
        """Return the MW that never fail which just meet a standard. Negative MW are a surplus.

        They are spread like the loads' peaks. The network is not changed. The other arguments, and
        the errors, are those of `assess`.

        Args:
            lole: The standard in hours over the horizon, or over each investment period.
            eue: Or the standard in MWh.
            zone: The zone that gets the MW, and whose own LOLE or EUE is judged, usually with
                `sharing="local"`. By default the whole system. Of a list, or of `"all"`, each is
                taken on its own, with the others as they are.
            period: One investment period. By default each is taken on its own.

        Returns:
            `value`, `stderr`, and the limits `low` and `high` of the 95 % interval, in MW. For
            several zones or periods, a table with a row for each.
        """
        from pypsa_srpm.calls.arguments import RunOptions
        from pypsa_srpm.calls.firm_capacity import firm_capacity

        options = RunOptions(
            samples, seed, voll, workers, progress, penalty, None, client, zones, sharing
        )
        options = options.with_availability(self._n, availability)
        return firm_capacity(self._n, lole, eue, zone, period, options, capacity)

    def demand_curve(
        self,
        zone: str | Iterable[str] | None = None,
        samples: int | None = None,
        seed: int = 0,
        *,
        mw: float | Sequence[float] | None = None,
        period: int | None = None,
        voll: float = 10_000,
        workers: int | None = None,
        progress: bool = False,
        penalty: float | None = None,
        client: Any = None,
        capacity: Literal["auto", "p_nom"] = "auto",
        availability: Histories | None = None,
        zones: str | pd.Series | None = None,
        sharing: Literal["pro_rata", "local"] = "pro_rata",
    ) -> DemandCurves:
        """Return the demand curve of a capacity market: firm MW against what one more is worth.

        The network is not changed. `zone` and `period` are those of `firm_capacity`. The other
        arguments, and the errors, are those of `assess`.

        Args:
            mw: The MW to add, which are those of `firm_capacity`. By default round steps, from the
                steep part of the curve to where the price has nearly vanished, and 0.

        Returns:
            A DataFrame by `mw`, after the zone and the period if there are several. It has `rcp`,
            `lole` and `eue`, each with its errors, and its `plot()` draws the curves.
        """
        from pypsa_srpm.calls.arguments import RunOptions
        from pypsa_srpm.calls.firm_capacity import demand_curve

        options = RunOptions(
            samples, seed, voll, workers, progress, penalty, None, client, zones, sharing
        )
        options = options.with_availability(self._n, availability)
        return demand_curve(self._n, zone, period, mw, options, capacity)

    def elcc(
        self,
        resources: str | tuple[str, str] | Iterable[str | tuple[str, str]],
        samples: int = _SAMPLES,
        seed: int = 0,
        *,
        metric: Literal["lole", "eue"] = "lole",
        voll: float = 10_000,
        workers: int | None = None,
        progress: bool = False,
        penalty: float | None = None,
        client: Any = None,
        capacity: Literal["auto", "p_nom"] = "auto",
        availability: Histories | None = None,
    ) -> pd.DataFrame:
        """Return the effective load carrying capability and the equivalent firm capacity.

        The other arguments, and the errors, are those of `assess`.

        Args:
            resources: A generator, storage unit, store or link, by name or by (component, name), or
                a list of them to take together.
            metric: What is held equal.

        Returns:
            The rows `elcc` and `efc`, with `value`, `stderr`, `low` and `high` in MW, and as a
            `credit` per MW of output, or for stores alone per MWh.
        """
        from pypsa_srpm.calls.arguments import RunOptions
        from pypsa_srpm.calls.studies import elcc

        given = None if samples is _SAMPLES else samples
        options = RunOptions(given, seed, voll, workers, progress, penalty, None, client)
        options = options.with_availability(self._n, availability)
        return elcc(self._n, resources, metric, options, capacity)

    def explain(self, result: Result, bus: str) -> Explanation:
        """Return the states, outages and flowgates that make up a bus's mean LSRP.

        Raises:
            InputError: The result is not that of the network's last run.
            StalePricesError: The network's inputs have changed since.
        """
        from pypsa_srpm.calls.studies import explain

        return explain(self._n, result, bus)

    def create_model(
        self,
        samples: int = _SAMPLES,
        seed: int = 0,
        *,
        voll: float = 10_000,
        penalty: float | None = None,
        availability: Histories | None = None,
    ) -> linopy.Model:
        """Return the auction as one linopy model. The arguments are those of `assess`."""
        from pypsa_srpm.calls.arguments import RunOptions
        from pypsa_srpm.calls.auction import create_model

        given = None if samples is _SAMPLES else samples
        options = RunOptions(given, seed, voll, None, False, penalty, None, None)
        return create_model(self._n, options.with_availability(self._n, availability))

    def draw(
        self, samples: int = 1000, seed: int = 0, *, capacity: Literal["auto", "p_nom"] = "auto"
    ) -> pd.DataFrame:
        """Return the availabilities, 0 to 1, that the same arguments give `assess` and `auction`.

        Rows are (scenario, sample, snapshot); columns are (component, name) of what can be out.
        A load with a `demand_std` has a column too, with the factor on its demand. Units of a
        `unit_size` are counted in the capacity that `assess` takes, which after an auction is the
        one accepted.
        """
        from pypsa_srpm.calls.inspect import draw

        return draw(self._n, samples=samples, seed=seed, capacity=capacity)

    def ptdf(self, *, scenario: str | None = None, period: int | None = None) -> pd.DataFrame:
        """Return each active branch's flow per MW injected at each bus.

        The MW is withdrawn evenly across the bus's island, so there is no slack bus. Name a
        `scenario` or an investment `period` if the grid differs between them.
        """
        from pypsa_srpm.calls.inspect import ptdf

        return ptdf(self._n, scenario, period)

    def read_table(
        self, path: str | PathLike[str], columns: Mapping[Any, str | None] | None = None
    ) -> None:
        """Set outage data, VOLL or offers from a CSV or xlsx table, all of it or none.

        Each row is for one `name`, or for all components of a `carrier`; a name beats a carrier.
        An empty cell changes nothing. A value replaces any time series of that attribute.
        Unrelated columns, and rows for carriers that the network lacks, are left out with a notice.
        With a `start` and an `end` or a `duration`, the rows are maintenance spells. With
        `members`, they are common outages.

        Args:
            path: The file.
            columns: What columns give, by their heading or their number from 1, as in
                `{"Plant": "name", "WEFOR": "FOR (%)", "Fuel": None}`. None leaves one out.

        Raises:
            InputError: Something is misspelt, repeated or ambiguous. The message lists each
                cause, with its file and row.
            OSError: The file is missing or cannot be opened.
        """
        from pypsa_srpm.io.tables import read_table

        read_table(self._n, path, columns)

    def use_typical_outages(
        self, temperature: float | Sequence[float] | pd.Series | pd.DataFrame | None = None
    ) -> pd.DataFrame:
        """Fill the missing `forced_outage_rate`, `mttr`, `unit_size` and `planned_outage_rate`.

        It covers generators, storage units and links, by carrier, and changes no value or time
        series of the user's. A component whose carrier is not known stays as it is, and a notice
        names it.

        Args:
            temperature: Of the air in °C, by snapshot: a series, or a table with a column for each
                bus, scenario or (scenario, bus). Typical forced outage rates then follow it, also
                those that an earlier call has set.

        Returns:
            A row for each (component, name), with its `carrier`, the values that were set, their
            `technology` and their `source`. The `status` is `set`; `given`, if the network has its
            own data; `none`, for the reason under `source`; or `unknown`.

        Raises:
            InputError: An input is invalid, such as a `unit_size` of 0 or a temperature in kelvin.
        """
        from pypsa_srpm.io.typical import use_typical_outages

        return use_typical_outages(self._n, temperature)

    def schedule_maintenance(
        self,
        *,
        zones: str | pd.Series | None = None,
        capacity: Literal["auto", "p_nom"] = "auto",
    ) -> pd.DataFrame:
        """Write `planned_outage`: one unbroken spell for each unit and year, to level the risk.

        It covers what has a `planned_outage_rate` or is `maintainable`. Schedules that the user
        gave or edited, or that PyPSA solved, are kept and counted. Its own are made anew.

        Args:
            zones: Whose reserves are levelled: a column of `n.buses`, or a Series by bus. By
                default the column `zone`, or else `country`, or else the whole network.
            capacity: As in `assess`.

        Returns:
            A row for each spell, by (component, name): the `unit`, its `zone` and `p_nom`, the
            first and the last snapshot as `start` and `end`, and the `hours`.

        Raises:
            InputError: An input is invalid, or a `maintainable` unit's events do not fit.
        """
        from pypsa_srpm.maintenance.schedule import schedule_maintenance

        return schedule_maintenance(self._n, zones, capacity)

    def add_flowgate(
        self,
        name: str,
        branches: Mapping[Any, float],
        limit: float | Sequence[float] | pd.Series,
        reverse_limit: float | Sequence[float] | pd.Series | None = None,
    ) -> None:
        """Limit a weighted sum of flows on lines, transformers and links.

        Args:
            name: The flowgate's name among `n.global_constraints`, where it is kept.
            branches: Weights by name, or by (component, name). A flow counts from bus0 to bus1.
            limit: The most that the sum may be, in MW: one number, or one for each snapshot.
            reverse_limit: The same in the other direction; by default `limit`.
        """
        from pypsa_srpm.calls.editing import add_flowgate

        add_flowgate(self._n, name, branches, limit, reverse_limit)

    def add_common_outage(
        self,
        name: str,
        members: Iterable[tuple[str, str] | str],
        forced_outage_rate: float | Sequence[float] | pd.Series,
        mttr: float = 0.0,
    ) -> None:
        """Add an event that takes several components out at once, on top of their own outages.

        Args:
            name: The event's name among `n.global_constraints`, where it is kept.
            members: Pairs of (component, name), or names that only one component has. A bus
                stands for all that is connected to it, which leaves its loads cut off.
            forced_outage_rate: The probability that the event holds: one number, or one for each
                snapshot.
            mttr: The hours that it lasts on average. At 0, each snapshot is drawn on its own.
        """
        from pypsa_srpm.calls.editing import add_common_outage

        add_common_outage(self._n, name, members, forced_outage_rate, mttr)

    def add_demand_response(
        self,
        name: str,
        *,
        bus: str,
        price: float,
        p_nom_max: float,
        availability: float | Sequence[float] | pd.Series = 1.0,
        energy_limit: float | None = None,
    ) -> None:
        """Offer to reduce demand at a bus. The offer is an extendable generator.

        Args:
            name: The generator's name. Its carrier is "demand response".
            bus: Where demand is reduced.
            price: Currency per MW accepted, over the horizon.
            p_nom_max: The MW on offer.
            availability: The share of them that can be called: one number, or one for each
                snapshot. Keep it within the demand that is there to reduce.
            energy_limit: The most MWh that can be called over the horizon.
        """
        from pypsa_srpm.calls.editing import add_demand_response

        add_demand_response(
            self._n,
            name,
            bus=bus,
            price=price,
            p_nom_max=p_nom_max,
            availability=availability,
            energy_limit=energy_limit,
        )

    def split_load(
        self,
        name: str,
        voll: Sequence[float],
        *,
        shares: Sequence[float] | None = None,
        sizes: Sequence[float] | None = None,
    ) -> list[str]:
        """Replace a load by one for each step of VOLL, and return their names.

        Args:
            name: The load. Its steps are "<name> step 1" and so on.
            voll: Each step's value of lost load.
            shares: Each step's share of the demand.
            sizes: Or the MW of each step but the last, which takes the rest.
        """
        from pypsa_srpm.calls.editing import split_load

        return split_load(self._n, name, voll, shares, sizes)

    @property
    def lsrp(self) -> pd.DataFrame:
        """Expected LSRP of the last run, snapshots x buses, currency/MWh.

        Like `rcp` and `lcp`, it is saved with the network, and raises StalePricesError once the
        network's inputs have changed.
        """
        from pypsa_srpm.calls.stored_prices import stored_lsrp

        return stored_lsrp(self._n)

    @property
    def rcp(self) -> pd.Series | pd.DataFrame:
        """Resource capacity price by (component, name), currency/MW over the horizon."""
        from pypsa_srpm.calls.stored_prices import stored_rcp

        return stored_rcp(self._n)

    @property
    def lcp(self) -> pd.Series | pd.DataFrame:
        """Load capacity price by load, currency/MW of peak demand over the horizon."""
        from pypsa_srpm.calls.stored_prices import stored_lcp

        return stored_lcp(self._n)
