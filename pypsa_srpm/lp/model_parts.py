"""The parts of a linopy model that its matrices leave out or rescale: each is restated or refused.

They come from a user's `extra_functionality`, and from PyPSA's piecewise curves.
"""

import linopy
import numpy as np

from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import listing

SOS_PREFIX = "_sos_"  # of the names of the binaries and rows that stand for an SOS constraint


def remove_scaling(model: linopy.Model) -> None:
    """Drop linopy's scaling factors, which change no solution but would rescale the duals."""
    model.objective.scaling = 1
    for _, part in [*model.variables.items(), *model.constraints.items()]:
        # A frozen constraint cannot be changed. It is the user's own, so it sets no bus's price.
        if isinstance(part, linopy.Variable | linopy.Constraint) and (part.scaling != 1).any():
            part.scaling = 1


def restate_with_binaries(model: linopy.Model) -> None:
    """Restate SOS constraints and semi-continuous variables with binaries, which prices can fix.

    Raises InputError if a variable lacks the bounds for that.
    """
    for name in list(model.semi_continuous):
        _restate_semi_continuous(model, name)
    if len(model.variables.sos):
        try:
            model.reformulate_sos_constraints(SOS_PREFIX)
        except ValueError as error:
            raise InputError(
                f"An SOS constraint cannot be stated with binaries: {error} PyPSA's variables have "
                "no bounds of their own. Give them some, as in variable.update(lower=0, upper=100)."
            ) from None


def refuse_indicators(model: linopy.Model) -> None:
    """Refuse indicator constraints, since PyPSA's variables have no bounds to give a big M."""
    if indicators := list(model.indicator_constraints):
        raise InputError(
            f"Indicator constraints are not supported: {listing(indicators)}. State each as an "
            "ordinary constraint, with a big M on its binary."
        )


def refuse_unreadable(model: linopy.Model, *, linear: bool) -> None:
    """Raise an InputError that names any part which a program cannot hold.

    Unless it is `linear`, the program may have integers and a quadratic cost.
    """
    if model.objective.sense != "min":
        raise InputError("extra_functionality must leave an objective that minimises, not 'max'.")
    refuse_indicators(model)
    parts = {
        "SOS constraints on": list(model.variables.sos),
        "the semi-continuous variables": list(model.semi_continuous),
    }
    if linear:
        parts["the integer variables"] = [*model.binaries, *model.integers]
    found = [f"{what} {listing(names)}" for what, names in parts.items() if names]
    if linear and model.is_quadratic:
        found.append("a quadratic objective")
    if found:
        raise InputError(
            "extra_functionality must leave a linear program, since prices are its duals; it "
            f"left {' and '.join(found)}. n.srpm.optimize takes such a model."
        )


def _restate_semi_continuous(model: linopy.Model, name: str) -> None:
    """State that a variable is 0 or within its bounds as: lower x on <= variable <= upper x on."""
    variable = model.variables[name]
    exists = variable.labels >= 0
    lower, upper = variable.lower.where(exists, 0), variable.upper.where(exists, 0)
    if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
        raise InputError(f"The semi-continuous variable {name!r} needs finite bounds.")
    prefix = "_semi_continuous_" + name.replace("-", "_")  # PyPSA reads a dash as a component
    on = model.add_variables(coords=variable.coords, name=prefix, binary=True, mask=exists)
    variable.attrs["semi_continuous"] = False
    variable.update(lower=lower.clip(max=0), upper=upper.clip(min=0))
    model.add_constraints(variable - lower * on >= 0, name=f"{prefix}_lower", mask=exists)
    model.add_constraints(variable - upper * on <= 0, name=f"{prefix}_upper", mask=exists)
