"""Explains why a state has no feasible dispatch, by naming the limits that conflict."""

import numpy as np

from pypsa_srpm.errors import InfeasibleError
from pypsa_srpm.formulation.model import Formulation
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.outages.sampling import Sampling, States
from pypsa_srpm.system.system import NEGLIGIBLE
from pypsa_srpm.system.variables import VIOLATED, Kind

_MAX_LISTED = 8


def broken_limits(sampling: Sampling, soft: Outcome) -> InfeasibleError:
    """The error for the first state in which a dispatch with soft limits had to break some."""
    system = sampling.system
    soft = soft.in_order(sampling)
    row = int((soft.violation >= min(NEGLIGIBLE, soft.violation.max())).argmax())
    broken = [
        f"{VIOLATED[variable.kind]} of {variable.component} {name!r} (by {amount:.6g} "
        f"{'MWh' if variable.kind in (Kind.IMBALANCE, Kind.DEFICIT) else 'MW'})"
        for variable, columns in system.columns()
        if variable.kind in VIOLATED
        for name, amount in zip(variable.names, soft.x[row, columns], strict=True)
        if amount > soft.violation[row] * 1e-6
    ]
    flowgates = soft.binding.flowgate[(soft.binding.state == row) & (soft.binding.price != 0)]
    binding = [f"the limit of {c} {name!r}" for c, name in system.flowgate_names(flowgates)]
    within = f" within {_first_few(binding)}" if binding else ""
    return InfeasibleError(
        f"No dispatch is feasible in {_describe(sampling, soft.states[[row]])}. To balance supply "
        f"and demand{within}, it would have to break {_first_few(broken)}. Relax these limits, or "
        "give a penalty to make them soft."
    )


def impossible_flows(formulation: Formulation) -> InfeasibleError:
    """The error for a block that has no dispatch even with soft limits."""
    parameters = formulation.parameters
    system = parameters.system
    capacity = parameters.capacity[:, system.flowgates.asset]
    lower, upper = parameters.flow_bounds()
    flows = parameters.grid.shift_flows
    overloaded = (flows < lower * capacity) | (flows > upper * capacity)
    row = int(overloaded.any(axis=1).argmax())
    names = [f"{c} {name!r}" for c, name in system.flowgate_names(np.flatnonzero(overloaded[row]))]
    if names:
        cause = f"the flow that phase_shift drives breaks the limit of {_first_few(names)}"
    else:
        cause = "a storage level is out of all reach"
    state = _describe(parameters.sampling, parameters.states[[row]])
    return InfeasibleError(f"No dispatch is feasible in {state}, whatever is shed: {cause}.")


def _describe(sampling: Sampling, state: States) -> str:
    scenario, sample, *snapshot = sampling.index(state)[0]
    return f"scenario {scenario!r}, sample {sample}, snapshot {' '.join(map(str, snapshot))}"


def _first_few(parts: list[str]) -> str:
    rest = f" and {len(parts) - _MAX_LISTED} more" if len(parts) > _MAX_LISTED else ""
    return ", ".join(parts[:_MAX_LISTED]) + rest
