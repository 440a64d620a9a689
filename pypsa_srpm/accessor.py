"""`n.srpm`. It holds only the network, and imports the engine when first used."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

from pypsa_srpm.results import stored

if TYPE_CHECKING:
    from collections.abc import Callable

    import linopy
    import pandas as pd
    import pypsa

    from pypsa_srpm.results.result import Result


class SrpmAccessor:
    """Reliability pricing for a network. A call that fails leaves the network as it was."""

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n

    def assess(
        self,
        samples: int = 1000,
        seed: int = 0,
        *,
        voll: float = 10_000,
        workers: int | None = None,
        progress: bool = False,
        penalty: float | None = None,
        capacity: Literal["auto", "p_nom"] = "auto",
    ) -> Result:
        """Price the capacity that is there.

        Args:
            samples: Outage histories of the whole horizon, in each scenario. A network without
                outage data needs none, and its result is exact.
            seed: Together with the sample and a component's name, fixes that component's draws.
            voll: Value of lost load, currency/MWh, for the loads that have no `voll`.
            workers: Threads; by default one for each core. The result does not depend on it.
            progress: Show a progress bar.
            penalty: Currency/MWh at which shedding limits and minimum outputs give way. By
                default they are hard.
            capacity: With `"auto"`, extendable resources count at `p_nom_opt` once the network
                has been optimised. With `"p_nom"` they always count at `p_nom`.

        Raises:
            InputError: An input is invalid or not supported.
            InfeasibleError: A state has no dispatch that meets the hard limits.
        """
        from pypsa_srpm.calls.assess import assess

        return assess(
            self._n,
            samples=samples,
            seed=seed,
            voll=voll,
            workers=workers,
            progress=progress,
            penalty=penalty,
            capacity=capacity,
        )

    def auction(
        self,
        samples: int = 1000,
        seed: int = 0,
        *,
        voll: float = 10_000,
        workers: int | None = None,
        progress: bool = False,
        penalty: float | None = None,
        method: Literal["auto", "decomposed", "extensive"] = "auto",
        extra_functionality: Callable[[pypsa.Network, pd.Index], Any] | None = None,
        solver_name: str = "highs",
        solver_options: dict[str, Any] | None = None,
    ) -> Result:
        """Choose the extendable capacity that minimises its cost plus that of unserved energy.

        Sets `p_nom_opt`. The first six arguments, and the errors, are those of `assess`.

        Args:
            samples: See `assess`.
            seed: See `assess`.
            voll: See `assess`.
            workers: See `assess`.
            progress: See `assess`.
            penalty: See `assess`.
            method: `"extensive"` solves one linopy model of all states, and `"decomposed"` finds
                the same answer by cutting planes. `"auto"` is decomposed, unless
                `extra_functionality` needs the dispatch or the network has no outages to sample.
            extra_functionality: Called as `f(n, snapshots)` to add to `n.model`, as in PyPSA.
                The decomposed auction offers it only the capacities, such as `Generator-p_nom`.
            solver_name: Any LP solver that linopy has. It solves the extensive model, or the
                model that gives the decomposed auction its duals.
            solver_options: Passed to that solver.
        """
        from pypsa_srpm.calls.auction import auction

        return auction(
            self._n,
            samples=samples,
            seed=seed,
            voll=voll,
            workers=workers,
            progress=progress,
            penalty=penalty,
            method=method,
            extra_functionality=extra_functionality,
            solver_name=solver_name,
            solver_options=solver_options,
        )

    def create_model(
        self,
        samples: int = 1000,
        seed: int = 0,
        *,
        voll: float = 10_000,
        penalty: float | None = None,
    ) -> linopy.Model:
        """Return the auction as one linopy model. The arguments are those of `assess`."""
        from pypsa_srpm.calls.auction import create_model

        return create_model(self._n, samples=samples, seed=seed, voll=voll, penalty=penalty)

    def draw(self, samples: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Return the availabilities, 0 to 1, that the same arguments give `assess` and `auction`.

        Rows are (scenario, sample, snapshot); columns are (component, name) of what can be out.
        """
        from pypsa_srpm.calls.inspect import draw

        return draw(self._n, samples=samples, seed=seed)

    def ptdf(self, *, scenario: str | None = None) -> pd.DataFrame:
        """Return each active branch's flow per MW injected at each bus.

        The MW is withdrawn evenly across the bus's island, so there is no slack bus. Name a
        `scenario` if the grid differs between them.
        """
        from pypsa_srpm.calls.inspect import ptdf

        return ptdf(self._n, scenario)

    @property
    def lsrp(self) -> pd.DataFrame:
        """Expected LSRP of the last run, snapshots x buses, currency/MWh.

        Like `rcp` and `lcp`, it is saved with the network, and raises StalePricesError once the
        network's inputs have changed.
        """
        from pypsa_srpm.calls.prices import serve

        return serve(self._n, stored.stored_lsrp)

    @property
    def rcp(self) -> pd.Series:
        """Resource capacity price by (component, name), currency/MW over the horizon."""
        from pypsa_srpm.calls.prices import serve

        return serve(self._n, stored.stored_rcp)

    @property
    def lcp(self) -> pd.Series:
        """Load capacity price by load, currency/MW of peak demand over the horizon."""
        from pypsa_srpm.calls.prices import serve

        return serve(self._n, stored.stored_lcp)
