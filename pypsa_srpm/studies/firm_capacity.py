"""The MW that never fail which just meet a reliability standard."""

import math

import numpy as np

from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import notify
from pypsa_srpm.results.estimates import few_short_samples_warning
from pypsa_srpm.results.formatting import counted
from pypsa_srpm.studies.search import Found, Search
from pypsa_srpm.studies.trials import Figure, Trials

_PRECISION = 1e-6  # of the peak demand
_REACH = 10  # times the peak demand and all finite capacity
_MUCH_SHARED = 0.1  # of a zone's LOLE


def search_firm(trials: Trials, figure: Figure, target: float) -> Search:
    """The search for the firm MW, of either sign, at which a figure meets a target."""
    assets = trials.sampling.system.assets
    capacity = assets.capacity[:, : assets.first_branch]
    reach = _REACH * (trials.peak + capacity.sum(axis=1, where=np.isfinite(capacity)).max())
    return Search(trials, figure, target, _PRECISION * trials.peak, -reach, reach)


def firm_capacity(trials: Trials, figure: Figure, standard: float) -> Found:
    """Return the least firm MW at which LOLE or EUE is at most the `standard`."""
    stated = f"{figure.name.lower()} = {standard:g}"
    metric = figure.name + trials.scope.label
    if figure == Figure.LOLE and standard >= trials.hours:
        raise InputError(
            f"{stated}: the {metric} cannot exceed the {trials.hours:,.6g} hours that the "
            "snapshots stand for, so any load meets this standard. Give it for those hours."
        )
    search = search_firm(trials, figure, standard)
    found = search.find()
    if found.value == -math.inf:
        raise InputError(
            f"The {metric} meets {stated} even with {-search.lowest:,.6g} MW more load, so the "
            "surplus is too large to find. Check the standard, and look for a generator with an "
            "infinite p_nom."
        )
    if found.value == math.inf:
        least = float(trials.estimate(trials.tried[-1], figure).value)
        raise InputError(
            f"{stated} cannot be met: with {trials.tried[-1]:,.6g} MW more, the {metric} is still "
            f"{least:,.4g}. Look for a load that the grid cannot supply, and that gets too few of "
            "them, as its peak_demand is far below its demand."
        )
    if found.high == math.inf and not found.stderr:  # the worst sample alone has set the MW
        found = found._replace(stderr=math.nan)
    nearest = search.nearest_trial(found.value)
    if trials.sampling.system.random:
        _notify_few_samples(trials, found, nearest, stated + trials.scope.label)
    if not trials.sampling.system.local_sharing and trials.shared_part(nearest) > _MUCH_SHARED:
        notify(
            f"The shortages{trials.scope.label} are shared pro rata with other zones, so its firm "
            "capacity may also make up for theirs. With sharing='local' a zone serves its own load "
            "first, which is how a zone's standard is usually judged."
        )
    return found


def _notify_few_samples(trials: Trials, found: Found, nearest: float, standard: str) -> None:
    samples = trials.sampling.samples
    short = np.count_nonzero(trials.totals(nearest, Figure.LOLE))
    if found.high == math.inf:
        notify(
            f"{counted(samples, 'sample')} cannot resolve {standard}: even if none of them sheds "
            f"load, it may not be met. So {found.value:,.6g} MW are likely too few, and the "
            "interval has no upper limit. Use more samples, or a standard that is less strict."
        )
    elif warning := few_short_samples_warning(int(short), samples):
        notify(f"At the firm capacity{trials.scope.label}, {found.value:,.6g} MW: {warning}")
