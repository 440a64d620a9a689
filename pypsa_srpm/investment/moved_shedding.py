"""Points out a zone's cap on EUE that is met by shedding load elsewhere."""

from pypsa_srpm.dispatch.dispatcher import Request
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.dispatch.fallback import limit_penalty
from pypsa_srpm.formulation.outcome import Cleared
from pypsa_srpm.notices import notify
from pypsa_srpm.system.standards import Standards

_SHOWN = 5


def notify_moved_shedding(
    engine: Engine, standards: Standards, cleared: Cleared, penalty: float | None
) -> None:
    """Name the zones' caps that the capacities would break in `assess`, which knows no caps."""
    if standards.metric != "eue" or not standards.is_zonal.any():
        return
    sampling = engine.sampling
    penalty = limit_penalty(sampling.system, penalty)
    usual = engine.short_blocks(Request(sampling.samples, penalty, cleared.chosen))
    eue = usual.reached(sampling, standards)
    moved = (standards.is_zonal & (eue > standards.limit * (1 + 1e-4) + 1e-4)).nonzero()[0]
    if len(moved):
        figures = [f"{eue[i]:,.6g} MWh{standards.where(i)}" for i in moved[:_SHOWN]]
        notify(
            "eue_max is met in part by shedding other zones' load first. With shortages shared as "
            f"in assess, and on fresh draws, nothing does that: EUE is then {', '.join(figures)}"
            f"{', and so on' * (len(moved) > _SHOWN)}."
        )
