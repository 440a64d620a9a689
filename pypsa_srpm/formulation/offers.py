"""Chooses among optimal capacities, so that tied offers share pro rata."""

import numpy as np
from scipy.optimize import nnls

from pypsa_srpm.arrays import Floats, Ints
from pypsa_srpm.lp.program import Program
from pypsa_srpm.lp.ties import Vertices
from pypsa_srpm.system.system import NEGLIGIBLE, System


def share_offers(system: System, face: Program, columns: Ints, x: Floats) -> Floats:
    """The optimal point with the least sum of X²/Y, so that tied offers share pro rata.

    Wolfe's method: mix the vertices found so far, then look for one that would improve the mix.
    """
    maximum = system.offers.maximum
    peak = np.abs(system.loads.peak).sum(axis=1).max()
    largest = maximum[np.isfinite(maximum)].max(initial=peak)
    root = maximum.clip(NEGLIGIBLE, max(largest, 1)) ** -0.5
    if (face.lower[columns] == face.upper[columns]).all():
        return x
    search = Vertices(face, x)
    cost = np.zeros(len(x))
    vertices = [x]
    while (slope := root**2 * x[columns].clip(min=0)).any():
        cost[columns] = slope / slope.max()
        if not (best := search.best(cost)):
            break
        vertex = best.x
        gain = slope @ (x - vertex)[columns] / slope.max()
        known = any(np.abs(vertex - v)[columns].max() < NEGLIGIBLE for v in vertices)
        if gain < NEGLIGIBLE or known:
            break
        vertices.append(vertex)
        points = np.array([v[columns] * root for v in vertices]).T
        equations = np.vstack([points / np.abs(points).max(), np.ones(len(vertices))])
        mix = nnls(equations, np.eye(len(equations))[-1])[0]
        x = mix @ np.array(vertices) / mix.sum()
    return x


def snap_to_limits(system: System, chosen: Floats) -> Floats:
    """Capacities without a solver's rounding at the offers' limits, or at whole modules."""
    offers = system.offers
    whole = (chosen / np.where(offers.module > 0, offers.module, np.inf)).round() * offers.module
    chosen = np.where(np.abs(chosen - whole) < NEGLIGIBLE * offers.module, whole + 0.0, chosen)
    chosen = np.where(chosen < offers.minimum + 1e-9, offers.minimum, chosen)
    return np.where(chosen > offers.maximum - 1e-9, offers.maximum, chosen)
