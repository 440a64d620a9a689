"""Explains why a state has no feasible dispatch."""

import numpy as np

from pypsa_srpm.errors import InfeasibleError
from pypsa_srpm.formulation.model import Formulation
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import VIOLATED, Kind

_MOST = 8


def broken_limits(sampling: Sampling, soft: Outcome) -> InfeasibleError:
    """The error for the first state in which a dispatch with soft limits had to break some."""
    system = sampling.system
    soft = soft.in_order(sampling)
    row = int((soft.violation >= min(NEGLIGIBLE, soft.violation.max())).argmax())
    limits = [
        f"{VIOLATED[variable.kind]} of {variable.component} {name!r} (by {amount:.6g} "
        f"{'MWh' if variable.kind == Kind.REFILL else 'MW'})"
        for variable, columns in system.columns()
        if variable.kind in VIOLATED
        for name, amount in zip(variable.names, soft.x[row, columns], strict=True)
        if amount > soft.violation[row] * 1e-6
    ]
    flowgates = soft.binding.flowgate[(soft.binding.state == row) & (soft.binding.price != 0)]
    against = [f"the limit of {c} {name!r}" for c, name in system.flowgate_names(flowgates)]
    return InfeasibleError(
        f"No dispatch is feasible in {_name(sampling, soft.states[[row]])}. To balance supply and "
        f"demand{' within ' + _some(against) if against else ''}, it would have to break "
        f"{_some(limits)}. Relax these limits, or give a penalty to make them soft."
    )


def impossible_flows(formulation: Formulation) -> InfeasibleError:
    """The error for a block that has no dispatch even with soft limits."""
    flowgates = formulation.system.flowgates
    capacity = formulation.assets.capacity[:, flowgates.asset]
    lower, upper = formulation.flow_bounds()
    over = (formulation.grid.shifted < lower * capacity) | (
        formulation.grid.shifted > upper * capacity
    )
    row = int(over.any(axis=1).argmax())
    names = [
        f"{component} {name!r}"
        for component, name in formulation.system.flowgate_names(np.flatnonzero(over[row]))
    ]
    cause = f"the flow that phase_shift drives breaks the limit of {_some(names)}"
    return InfeasibleError(
        f"No dispatch is feasible in {_name(formulation.sampling, formulation.states[[row]])}, "
        f"whatever is shed: {cause if names else 'a storage level is out of all reach'}."
    )


def _name(sampling: Sampling, state: States) -> str:
    scenario, sample, *snapshot = sampling.index(state)[0]
    return f"scenario {scenario!r}, sample {sample}, snapshot {' '.join(map(str, snapshot))}"


def _some(parts: list[str]) -> str:
    rest = f" and {len(parts) - _MOST} more" if len(parts) > _MOST else ""
    return ", ".join(parts[:_MOST]) + rest
