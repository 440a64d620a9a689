"""What every way to choose capacities returns, so that the searches around them serve all."""

from collections.abc import Callable
from dataclasses import dataclass, field

from pypsa_srpm.arrays import Floats
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.formulation.outcome import Cleared, Outcome
from pypsa_srpm.lp.program import IntegerGap


@dataclass(frozen=True)
class Choice:
    """The cheapest capacities for an engine's samples, at its VOLL and its counts of units.

    The functions are called only if needed, and hold until the next choice of the same `Chooser`.
    """

    engine: Engine
    chosen: Floats
    cost: float  # the objective, less any premium
    dispatch: Callable[[], Outcome]  # the short states, with their ties broken
    price: Callable[[], Cleared]  # whose objective is less any premium too
    gap: IntegerGap = field(default_factory=IntegerGap)
    margins: Callable[[], Floats] | None = None  # in operation, as in `Cleared.energy_margins`


# Takes an engine, and by offer a premium that is taken off its price, and a capacity to hold it at
# or NaN. Raises NoSolutionError if the constraints cannot be met.
Chooser = Callable[[Engine, Floats, Floats], Choice]
