"""Solves the reference model of a network, without the fast path."""

import numpy as np

from pypsa_srpm.formulation import reference
from pypsa_srpm.formulation.capacities import Capacities
from pypsa_srpm.formulation.model import Formulation
from pypsa_srpm.lp.program import Solver
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.system.read.network import read_system
from tests.networks import VOLL


def solve(n, snapshots=None, *, angles=False):
    """Solve one sample with all flow limits, in all snapshots or in those at some positions."""
    sampling = Sampling(read_system(n, VOLL, "offered"), 1, 0)
    states = sampling.states(None if snapshots is None else np.array(snapshots))
    formulation = Formulation(Capacities(sampling.system), sampling, states, None, angles=angles)
    formulation.define_flow_limits(*np.nonzero(formulation.limited()))
    return reference.solve(formulation, Solver())
