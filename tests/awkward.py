"""Seeded networks that are hard on a solver: degenerate, badly scaled, or both.

Degenerate ones have round numbers, twins and zeros, which make ties of every kind. Badly scaled
ones have what a solved network has: ratings and capacities that a solver left at 1e-9 or at
70.000001, reactances over five orders of magnitude, and VOLLs over five.
"""

import numpy as np
import pandas as pd

from tests.networks import empty


class _Maker:
    def __init__(self, seed, badly_scaled, offers):
        self.rng = rng = np.random.default_rng([seed, badly_scaled])
        self.badly_scaled = badly_scaled
        self.offers = offers
        self.is_round = not badly_scaled or rng.random() < 0.6
        self.scale = rng.choice([1e-2, 1, 1, 1, 1e3]) if badly_scaled else 1
        steps = rng.choice([1, 2, 4, 6, 12, 70], p=[0.1, 0.15, 0.3, 0.2, 0.15, 0.1])
        lengths = [0.25, 1, 1, 3, 100] if badly_scaled else [1, 1, 2]
        self.n = empty(rng.choice(lengths, steps) if rng.random() < 0.4 else np.ones(steps))
        self.buses = [f"b{i}" for i in range(rng.integers(1, 5 if steps > 12 else 10))]

    def pick(self, *choices, size=None):
        return self.rng.choice(choices, size)

    def mw(self, size, most=10, dust=0.25):
        """Sizes up to ten times `most`. In a badly scaled network, some are or carry dust."""
        rng = self.rng
        values = 10 * (
            rng.integers(0, most + 1, size) if self.is_round else rng.uniform(0, most, size)
        )
        values = values * float(self.scale)
        if self.badly_scaled:
            dusty = rng.random(size) < dust
            values = values * (~dusty | (rng.random(size) < 0.5))
            values += dusty * self.pick(1e-9, 1e-7, 3e-7, 1e-6, 1e-5, 1e-3, size=size)
        return values

    def series(self, names, values):
        return pd.DataFrame(values, self.n.snapshots, names)

    def names(self, prefix, least, most):
        return [f"{prefix}{i}" for i in range(self.rng.integers(least, most + 1))]

    def ends(self, count):
        pairs = np.array([self.rng.choice(self.buses, 2, replace=False) for _ in range(count)])
        return {"bus0": pairs[:, 0], "bus1": pairs[:, 1]}

    def outages(self, count):
        rate = self.pick(0, 0, 0.1, 0.3, size=count)
        return {"forced_outage_rate": rate, "mttr": self.pick(np.nan, 6, 24, size=count)}

    def sized(self, nominal, installed, share):
        """The capacities, of which about a `share` is on offer if the network has offers."""
        count = len(installed)
        if not self.offers:
            return {nominal: installed}
        hours = self.n.snapshot_weightings["objective"].sum()
        return {
            nominal: installed,
            f"{nominal}_extendable": self.rng.random(count) < share,
            f"{nominal}_max": installed + 10 * self.scale,
            "capital_cost": hours * self.pick(10, 100, 370, 1000, 1850, size=count),
        }

    def add_lines(self):
        names = self.names("line", len(self.buses) - 1, 2 * len(self.buses))
        count = len(names)
        if self.badly_scaled:
            x = 10 ** self.rng.uniform(-3, 2, count)
        else:
            x = self.pick(0.1, 0.1, 0.2, size=count)
        s_nom = np.where(self.rng.random(count) < 0.1, np.inf, self.mw(count))
        lines = {**self.ends(count), "x": x, **self.outages(count)}
        lines["contingency"] = self.rng.random(count) < self.pick(0, 0, 0.3)
        lines["s_emergency_pu"] = self.pick(1, 1.2, size=count)
        table = pd.DataFrame(lines | self.sized("s_nom", s_nom, 0.1), names)
        twins = table[self.rng.random(count) < 0.15].add_suffix(" twin", axis="index")
        table = pd.concat([table, twins])
        self.n.add("Line", table.index, **table)

    def add_links(self):
        names = self.names("link", 1, 3)
        count = len(names)
        two_way = self.rng.random(count) < 0.5
        self.n.add(
            "Link",
            names,
            p_min_pu=-1.0 * two_way,
            efficiency=np.where(two_way, 1, self.pick(1, 0.95, 0.4, size=count)),
            **self.ends(count),
            **self.outages(count),
            **self.sized("p_nom", self.mw(count, 6), 0.2),
        )

    def add_flowgate(self):
        members = [*self.n.lines.index[:2], *self.n.links.index[:1]]
        weights = dict(zip(members, self.pick(1, -1, 0.5, size=len(members)), strict=True))
        self.n.srpm.add_flowgate("interface", weights, float(self.mw(1, 6)[0]))

    def add_loads(self):
        names = self.names("load", 1, len(self.buses) + 1)
        steps = len(self.n.snapshots)
        demand = self.mw((steps, len(names)), 7, dust=0.03)
        if steps > 12:  # a few short spells, so that storage has snapshots to skip
            demand *= np.where(self.rng.random((steps, 1)) < 0.06, 1, 0.1)
        volls = [1, 1e3, 1e4, 1e5] if self.badly_scaled else [5e3, 1e4]
        voll = self.pick(*volls, size=len(names) if self.rng.random() < 0.5 else None)
        buses = self.pick(*self.buses, size=len(names))
        self.n.add("Load", names, bus=buses, p_set=self.series(names, demand), voll=voll)

    def add_generators(self, must_run):
        names = self.names("unit", 1, len(self.buses) + 2)
        count = len(names)
        low = 1e-7 if self.badly_scaled else 0.25
        p_max_pu = self.pick(0, low, 0.5, 1, 1, size=(len(self.n.snapshots), count))
        is_constant = self.rng.random(count) < 0.7
        p_max_pu[:, is_constant] = 1
        limited = self.rng.random(count) < 0.08
        self.n.add(
            "Generator",
            names,
            bus=self.pick(*self.buses, size=count),
            p_max_pu=self.series(names, p_max_pu),
            p_min_pu=is_constant * must_run * self.pick(0, 0, 0.5, size=count),
            e_sum_max=np.where(limited, self.mw(count, 20), np.inf),
            num_units=self.pick(1, 1, 2, size=count),
            **self.outages(count),
            **self.sized("p_nom", self.mw(count), 0.4),
        )

    def add_storage_units(self, set_levels):
        names = self.names("storage", 1, 3)
        count = len(names)
        p_nom = self.mw(count, 5, dust=0.4)
        max_hours = self.pick(0.1, 1, 4, 100, size=count)
        efficiency = self.pick(1, 0.95, 0.5, size=count)
        levels = np.full((len(self.n.snapshots), count), np.nan)
        if set_levels:
            levels[self.rng.integers(len(levels)), 0] = p_nom[0] * max_hours[0] / 2
        self.n.add(
            "StorageUnit",
            names,
            bus=self.pick(*self.buses, size=count),
            max_hours=max_hours,
            efficiency_store=efficiency,
            efficiency_dispatch=efficiency,
            standing_loss=self.pick(0, 0, 1e-3, 0.1, size=count),
            inflow=self.mw(count, 1) * (self.rng.random(count) < 0.3),
            cyclic_state_of_charge=self.rng.random(count) < 0.5,
            state_of_charge_initial=p_nom * max_hours * self.pick(0, 0.5, 1, size=count),
            state_of_charge_set=self.series(names, levels),
            **self.outages(count),
            **self.sized("p_nom", p_nom, 0.3),
        )

    def add_stores(self, minimum):
        names = self.names("store", 1, 2)
        count = len(names)
        e_nom = self.mw(count, 20, dust=0.4)
        self.n.add(
            "Store",
            names,
            bus=self.pick(*self.buses, size=count),
            e_min_pu=minimum * self.pick(0, 0.2, 0.5, size=count),
            e_initial=e_nom * self.pick(0, 0.5, 1, size=count),
            e_cyclic=self.rng.random(count) < 0.5,
            standing_loss=self.pick(0, 0, 0.01, size=count),
            **self.sized("e_nom", e_nom, 0.3),
        )


def awkward(seed, *, badly_scaled, offers=False):
    """A network, and the penalty to run it with.

    With a penalty it has minimum outputs and levels.
    Without one, shedding all load is feasible.
    """
    maker = _Maker(seed, badly_scaled, offers)
    rng = maker.rng
    penalty = float(maker.pick(100, 7e3, 1e6)) if rng.random() < 0.3 else None
    maker.n.add("Bus", maker.buses)
    if len(maker.buses) > 1:
        maker.add_lines()
        if rng.random() < 0.5:
            maker.add_links()
        if rng.random() < 0.2:
            maker.add_flowgate()
    maker.add_loads()
    maker.add_generators(must_run=bool(penalty))
    if rng.random() < 0.6:
        maker.add_storage_units(set_levels=bool(penalty))
    if rng.random() < 0.4:
        maker.add_stores(minimum=bool(penalty))
    return maker.n, penalty
