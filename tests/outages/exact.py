"""Exact adequacy of one bus, by convolution, with derated states, maintenance and common causes."""

import itertools

import numpy as np


def adequacy(units, demand, causes=()):
    """LOLE and EUE over hourly snapshots.

    `units(t)` lists the units in service as (name, {MW: probability}), with whole MW. Each of the
    `causes` is (names, its probability by snapshot).
    """
    lole = eue = 0.0
    for t, load in enumerate(demand):
        for holding in itertools.product([False, True], repeat=len(causes)):
            chance = 1.0
            out = set()
            for holds, (names, rates) in zip(holding, causes, strict=True):
                chance *= rates[t] if holds else 1 - rates[t]
                out |= set(names) if holds else set()
            table = np.ones(1)
            for name, states in units(t):
                if name not in out:
                    table = np.convolve(table, np.bincount(list(states), list(states.values())))
            short = (load - np.arange(len(table))).clip(min=0)
            lole += chance * table @ (short > 0)
            eue += chance * table @ short
    return lole, eue
