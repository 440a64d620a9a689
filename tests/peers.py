"""Independent ways to the same answers. Of pypsa_srpm they use only `n.srpm.draw`.

They state the grid by loops or voltage angles, where pypsa_srpm uses a PTDF.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa
from scipy.optimize import linprog

PYPSA_OPTIMISES_PHASE_SHIFT = tuple(map(int, pypsa.__version__.split(".")[:2])) >= (1, 4)


@dataclass(frozen=True)
class Sampled:
    """A network's components, and its inputs in every state (scenario, sample, snapshot)."""

    buses: pd.DataFrame
    generators: pd.DataFrame
    loads: pd.DataFrame
    branches: pd.DataFrame
    weight: pd.Series
    p_min_pu: pd.DataFrame
    p_max_pu: pd.DataFrame
    demand: pd.DataFrame
    shed_max: pd.DataFrame
    voll: pd.DataFrame
    in_service: pd.DataFrame


def sampled(n, samples, seed):
    """Spell out every state that `n.srpm.draw` gives."""
    draws = n.srpm.draw(samples=samples, seed=seed)
    states = draws.index
    scenario, snapshot = states.get_level_values("scenario"), states.get_level_values("snapshot")
    scenarios = {s: n.get_scenario(s) for s in n.scenarios} if n.has_scenarios else {"base": n}
    probability = n.scenario_weightings["weight"] if n.has_scenarios else pd.Series({"base": 1.0})
    first = next(iter(scenarios.values())).copy()
    first.calculate_dependent_values()

    def by_state(component, attribute):
        table = pd.concat({s: _dense(m, component, attribute) for s, m in scenarios.items()})
        return table.loc[list(zip(scenario, snapshot, strict=True))].set_axis(states)

    def available(component):
        static = first.c[component].static
        drawn = draws.reindex(columns=[(component, name) for name in static.index], fill_value=1)
        return drawn.set_axis(static.index, axis="columns") * static["active"]

    demand = by_state("Load", "p_set")
    hours = n.snapshot_weightings["objective"][snapshot].to_numpy()
    return Sampled(
        buses=first.buses,
        generators=first.generators,
        loads=first.loads,
        branches=pd.concat({"Line": first.lines, "Transformer": first.transformers}),
        weight=pd.Series(probability[scenario].to_numpy() * hours / samples, index=states),
        p_min_pu=by_state("Generator", "p_min_pu") * available("Generator"),
        p_max_pu=by_state("Generator", "p_max_pu") * available("Generator"),
        demand=demand,
        shed_max=np.fmin(by_state("Load", "shed_max"), demand),
        voll=by_state("Load", "voll"),
        in_service=pd.concat({c: available(c) > 0 for c in ("Line", "Transformer")}, axis=1),
    )


def _dense(n, component, attribute):
    static, dynamic = n.c[component].static, n.c[component].dynamic
    table = pd.DataFrame(np.nan, index=n.snapshots, columns=static.index)
    table[:] = static.reindex(columns=[attribute]).to_numpy(dtype=float).T
    table.update(dynamic.get(attribute, pd.DataFrame()))
    return table


def pypsa_objective(case):
    """The optimum that PyPSA finds, with a shedding generator next to each load.

    Each state is a snapshot. PyPSA's topology cannot vary in time, so each topology gets a copy of
    the grid, idle in the other states, and all copies buy the same capacity. A branch that is out
    is left out, since PyPSA 1.2.4 keeps an inactive one in its loop equations.
    """
    topologies, topology = np.unique(case.in_service, axis=0, return_inverse=True)
    copies = [f" #{i}" for i in range(len(topologies))]
    n = pypsa.Network()
    n.set_snapshots(range(len(case.weight)))
    n.snapshot_weightings["objective"] = case.weight.to_numpy()

    def copied(table, columns, kept=None):
        parts = []
        for i, copy in enumerate(copies):
            part = table[columns] if kept is None else table.loc[kept[i], columns]
            ends = {end: part[end] + copy for end in columns if end.startswith("bus")}
            parts.append(part.assign(**ends).add_suffix(copy, axis="index"))
        return pd.concat(parts)

    def series(table, suffix=""):
        table = table.set_axis(n.snapshots)
        parts = [table.mul(topology == i, axis=0).add_suffix(c) for i, c in enumerate(copies)]
        return pd.concat(parts, axis=1).add_suffix(suffix)

    def add(component, table, **attributes):
        n.add(component, table.index, **table, **attributes)

    add("Bus", copied(case.buses, ["v_nom"]))
    for component, more in {"Line": [], "Transformer": ["tap_ratio", "phase_shift"]}.items():
        kept = topologies[:, case.branches.index.get_level_values(0) == component]
        columns = ["bus0", "bus1", "x", "s_nom", *more]
        add(component, copied(case.branches.loc[component], columns, kept))
    columns = ["bus", "p_nom", "p_nom_extendable", "p_nom_min", "p_nom_max", "capital_cost"]
    generators = copied(case.generators, columns)
    generators["capital_cost"] /= len(copies)
    add("Generator", generators, p_min_pu=series(case.p_min_pu), p_max_pu=series(case.p_max_pu))
    loads = copied(case.loads, ["bus"])
    add("Load", loads, p_set=series(case.demand))
    add(
        "Generator",
        loads.add_suffix(" shed", axis="index"),
        p_nom=1.0,
        p_max_pu=series(case.shed_max, " shed"),
        marginal_cost=series(case.voll, " shed"),
    )

    model = n.optimize.create_model(include_objective_constant=False)
    offers = case.generators.query("p_nom_extendable").index
    if len(offers):
        p_nom = model["Generator-p_nom"]
        names = [offer + copy for copy in copies for offer in offers]
        in_first = p_nom.sel(name=list(offers + copies[0]) * len(copies)).assign_coords(name=names)
        model.add_constraints(p_nom.sel(name=names) - in_first == 0, name="same capacity")
    assert model.solve(io_api="direct", log_to_console=False) == ("ok", "optimal")
    return model.objective.value


class StateDispatch:
    """The dispatch of one state at given capacities, as an LP in shedding, output and angles."""

    def __init__(self, case, state, capacity):
        def at(buses):
            return (case.buses.index.to_numpy()[:, None] == buses.to_numpy()).astype(float)

        branches = case.branches[case.in_service.loc[state].to_numpy()]
        incidence = at(branches["bus0"]) - at(branches["bus1"])
        susceptance = 1 / branches["x_pu_eff"].to_numpy()
        shift_flow = -susceptance * np.radians(branches["phase_shift"].fillna(0).to_numpy())
        injection = np.hstack([at(case.loads["bus"]), at(case.generators["bus"])])
        flow = np.hstack(
            [np.zeros((len(branches), injection.shape[1])), (incidence * susceptance).T]
        )
        rating = branches["s_nom"].to_numpy()
        capacity = capacity[case.generators.index].to_numpy()

        self.voll = case.voll.loc[state].to_numpy()
        self.shed_max = case.shed_max.loc[state].to_numpy()
        self._balance = np.pad(injection, [(0, 0), (0, len(case.buses))]) - incidence @ flow
        self._demand = at(case.loads["bus"]) @ case.demand.loc[state] + incidence @ shift_flow
        self._flow = np.vstack([flow, -flow])
        self._rating = np.r_[rating - shift_flow, rating + shift_flow]
        free = np.full(len(case.buses), np.inf)
        self._bounds = np.c_[
            np.r_[0 * self.shed_max, case.p_min_pu.loc[state] * capacity, -free],
            np.r_[self.shed_max, case.p_max_pu.loc[state] * capacity, free],
        ]

    def cost(self, extra_demand=0.0):
        """The least value of unserved energy, with more firm demand at each bus."""
        return self._minimise(self.voll, self._bounds, extra_demand=extra_demand)

    def allows(self, shed, output):
        """Whether this shedding and output keep every limit, to within 1e-5 MW."""
        given = np.r_[shed, output]
        bounds = self._bounds.copy()
        bounds[: len(given), 0] = np.maximum(bounds[: len(given), 0], given - 1e-5)
        bounds[: len(given), 1] = np.minimum(bounds[: len(given), 1], given + 1e-5)
        return np.isfinite(self._minimise(0 * self.voll, bounds))

    def unfairness(self, shed):
        """A bound on how far `shed` is above the least sum of u²/l among the cheapest dispatches.

        That sum is convex, so it is least exactly where no feasible direction lowers it, and an LP
        along its gradient finds the best direction.
        """
        gradient = 2 * shed / self.shed_max
        budget = self.cost() * (1 + 1e-10) + 1e-6
        return gradient @ shed - self._minimise(gradient, self._bounds, budget=budget)

    def _minimise(self, shedding_cost, bounds, extra_demand=0.0, budget=1e12):
        others = (0, len(bounds) - len(self.voll))
        solution = linprog(
            np.pad(shedding_cost, others),
            A_ub=np.vstack([self._flow, np.pad(self.voll, others)]),
            b_ub=np.r_[self._rating, budget],
            A_eq=self._balance,
            b_eq=self._demand + extra_demand,
            bounds=bounds,
        )
        assert solution.status in (0, 2), solution.message  # optimal or infeasible
        return solution.fun if solution.success else np.inf


def convolved(sizes, outage_rates, demand):
    """Exact LOLE and EUE on one bus, for units of whole MW and one demand for each hour."""
    probability = np.ones(1)
    for size, rate in zip(sizes, outage_rates, strict=True):
        unit = np.zeros(int(size) + 1)
        unit[[0, -1]] = rate, 1 - rate
        probability = np.convolve(probability, unit)
    capacity = np.arange(len(probability))
    levels_below = np.searchsorted(capacity, np.round(demand, 4))
    chance = np.r_[0, probability.cumsum()][levels_below]
    served = np.r_[0, (probability * capacity).cumsum()][levels_below]
    return chance.sum(), (chance * demand - served).sum()


def split_lossy_links(n):
    """Give each lossy two-way link a twin for the way back. Returns what ties their capacities."""
    links = n.links.groupby(level="name", sort=False).first()
    lossy = links.query("p_min_pu < 0 < p_max_pu and efficiency < 1")
    for name, link in lossy.iterrows():
        same = link[["p_nom", "p_nom_extendable", "efficiency", "build_year", "lifetime"]]
        limit = -link.p_min_pu / link.efficiency
        n.add("Link", f"{name} back", bus0=link.bus1, bus1=link.bus0, p_max_pu=limit, **same)
        n.links.loc[n.links.index.get_level_values("name") == name, "p_min_pu"] = 0.0

    def tie(n, _):
        for name in lossy.index[lossy["p_nom_extendable"]]:
            there, back = (n.model["Link-p_nom"].at[one] for one in (name, f"{name} back"))
            n.model.add_constraints(there - back == 0)

    return tie


def pypsa_optimum(n, *, invest, voll=10_000.0, contingencies=(), **options):
    """PyPSA's optimum without operating costs, ramps and global constraints, and with shedding."""
    n = n.copy()
    for component in ("Generator", "StorageUnit", "Store", "Link", "Line", "Transformer"):
        static, dynamic = n.c[component].static, n.c[component].dynamic
        for attribute in static.columns:
            if attribute.startswith(("marginal_cost", "spill_cost", "ramp_limit")):
                static[attribute] = np.nan if attribute.startswith("ramp") else 0.0
                if attribute in dynamic:
                    dynamic[attribute] = dynamic[attribute].iloc[:, :0]
            elif attribute.endswith("_nom_extendable") and not invest:
                static[attribute] = False
    n.remove("GlobalConstraint", n.global_constraints.index.unique("name"))
    n.remove("Generator", n.generators.query("carrier == 'load shedding'").index.unique("name"))

    demand = n.get_switchable_as_dense("Load", "p_set").clip(lower=0)
    loads = n.loads.groupby(level="name", sort=False).first()
    price = loads["voll"].fillna(voll).to_numpy() if "voll" in loads else voll
    buses = loads["bus"].to_numpy()
    n.add("Generator", loads.index + " shed", bus=buses, p_nom=1.0, marginal_cost=price)
    limits = demand.rename(columns=lambda name: f"{name} shed", level="name")
    n.generators_t["p_max_pu"] = n.generators_t["p_max_pu"].join(limits)

    additions = [split_lossy_links(n), options.get("extra_functionality", lambda *_: None)]
    options["extra_functionality"] = lambda *arguments: [add(*arguments) for add in additions]
    n.snapshots.name = "snapshot"  # PyPSA 1.2.4 needs the name, and loses it with periods
    for component in n.c.values():
        for series in component.dynamic.values():
            series.index = n.snapshots

    options |= {"io_api": "direct", "solver_options": {"output_flag": False}}
    options["multi_investment_periods"] = n.has_investment_periods
    if len(contingencies):
        model = {"include_objective_constant": False}
        done = n.optimize.optimize_security_constrained(
            branch_outages=contingencies, model_kwargs=model, **options
        )
    else:
        done = n.optimize(include_objective_constant=False, **options)
    assert done == ("ok", "optimal")
    return n.objective


def sample_as_network(n, sample=0, seed=0, voll=10_000.0):
    """One sample as a network whose optimum, by `solve_with_pypsa`, is its cost of unserved energy.

    Lines do not fail, since `n.optimize` has one topology for all snapshots.
    """
    draws = n.srpm.draw(samples=sample + 1, seed=seed).iloc[-len(n.snapshots) :]
    solved = n.is_solved or n.generators["p_nom_opt"].any()
    n = n.copy()
    n.remove("GlobalConstraint", n.global_constraints.index)
    for component in ("Generator", "StorageUnit", "Store", "Link", "Line", "Transformer"):
        static, dynamic = n.c[component].static, n.c[component].dynamic
        nominal = {"Store": "e_nom", "Line": "s_nom", "Transformer": "s_nom"}.get(
            component, "p_nom"
        )
        chosen = static[f"{nominal}_extendable"] & solved
        static[nominal] = static[nominal].mask(chosen, static[f"{nominal}_opt"].clip(lower=0))
        static[f"{nominal}_extendable"] = False
        for attribute in static.columns:
            if attribute.startswith(("marginal_cost", "spill_cost", "ramp_limit", "stand_by")):
                static[attribute] = np.nan if attribute.startswith("ramp") else 0.0
                if attribute in dynamic:
                    dynamic[attribute] = dynamic[attribute].iloc[:, :0]
        if nominal == "p_nom" and component in draws.columns.get_level_values(0):
            up = draws[component].set_axis(n.snapshots).reindex(columns=static.index, fill_value=1)
            for bound in ("p_max_pu", "p_min_pu"):
                dynamic[bound] = n.get_switchable_as_dense(component, bound) * up

    demand = n.get_switchable_as_dense("Load", "p_set").clip(lower=0).add_suffix(" shed")
    size, buses = demand.max().clip(lower=1), n.loads["bus"].to_numpy()
    price = n.loads["voll"].fillna(voll).to_numpy() if "voll" in n.loads else voll
    n.add(
        "Generator", size.index, bus=buses, p_nom=size, p_max_pu=demand / size, marginal_cost=price
    )
    return n


def solve_with_pypsa(n):
    """The objective. The direct interface is PyPSA's quickest way to HiGHS: it writes no file."""
    done = n.optimize(
        multi_investment_periods=n.has_investment_periods,
        io_api="direct",
        include_objective_constant=False,
        solver_options={"output_flag": False},
    )
    assert done == ("ok", "optimal")
    return n.objective
