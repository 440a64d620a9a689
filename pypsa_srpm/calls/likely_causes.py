"""Adds the likely cause to the error of a model that is infeasible or unbounded."""

from collections.abc import Iterator
from contextlib import contextmanager

from pypsa_srpm.calls.arguments import ExtraFunctionality
from pypsa_srpm.errors import InfeasibleError, SolverError
from pypsa_srpm.lp.program import UnboundedError


@contextmanager
def naming_likely_causes(extra_functionality: ExtraFunctionality | None) -> Iterator[None]:
    """Raise such an error of the block again, with where to look."""
    try:
        yield
    except UnboundedError:
        cause = "Look for an extendable component that earns more than it costs, and has no maximum"
        if extra_functionality:
            cause = "The likely cause is a variable or a cost that extra_functionality adds"
        raise SolverError(f"The model is unbounded: its cost falls without end. {cause}.") from None
    except InfeasibleError as error:
        if extra_functionality and "extra_functionality" not in str(error):
            error.args = (f"{error} The constraints of extra_functionality may be the cause.",)
        raise
