"""`variance_reduction=True`: calibrates the samples to copper plates of the areas that go short."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.dispatch.engine import Engine
from pypsa_srpm.errors import InputError
from pypsa_srpm.formulation.outcome import Outcome
from pypsa_srpm.notices import notify
from pypsa_srpm.outages.calibration import FEWEST_EVENTS, FOLDS, Calibration
from pypsa_srpm.outages.copper_plate import OFFSETS, CopperPlate
from pypsa_srpm.outages.sampling import Sampling
from pypsa_srpm.results.estimates import Estimator
from pypsa_srpm.results.result import Result
from pypsa_srpm.system.system import NEGLIGIBLE, System

_MOST_SAMPLES = 1_000_000  # fitting their controls can take 2 GB
_MOST_AREAS = 6  # beside the whole system
_FEWEST_SAMPLES = 10  # in which an area must be short
_HALF = 0.501  # of a price. Exactly half is common, and rounding must not decide it
_BATCH = 250  # samples in a thread's task, which Ctrl-C waits for


class _Area:
    """The controls of one area, over all scenarios. It keeps those that it has drawn."""

    def __init__(self, sampling: Sampling, buses: Bools) -> None:
        self._probability = sampling.system.probability
        self._plates = [
            CopperPlate(sampling, scenario, sampling.chains(scenario), buses)
            for scenario in range(len(self._probability))
        ]
        self.expected = self._probability @ [plate.expected.ravel() for plate in self._plates]
        self._drawn = np.zeros((0, len(self.expected)))

    def controls(self, samples: int, threads: int) -> Floats:
        """The first so many samples x controls."""
        new = np.arange(len(self._drawn), samples)
        batches = np.split(new, range(_BATCH, len(new), _BATCH))
        drawn = np.zeros((len(new), len(self.expected)))
        self._plates[0].draw(new[:0])  # compile here, where Ctrl-C can interrupt it
        with ThreadPoolExecutor(threads) as pool:
            for probability, plate in zip(self._probability, self._plates, strict=True):
                deficits = np.vstack(list(pool.map(plate.draw, batches)))
                drawn += probability * deficits.reshape(drawn.shape)
        self._drawn = np.vstack([self._drawn, drawn])
        return self._drawn[:samples]


class ControlVariates:
    """Weights the first so many samples of a sampling, as often as their number grows."""

    def __init__(self, sampling: Sampling, threads: int) -> None:
        self._sampling = sampling
        self._threads = threads
        self._areas: dict[bytes, _Area] = {}

    def __call__(self, engine: Engine, outcome: Outcome) -> Engine:
        """The engine with its samples weighted, or itself if too few of them are short."""
        buses, allowed = _short_areas(self._sampling.system, outcome)
        samples = engine.sampling.samples
        areas = [self._area(own) for own in buses]
        controls = np.hstack([area.controls(samples, self._threads) for area in areas])
        expected = np.concatenate([area.expected for area in areas])
        calibration = Calibration(controls, expected, allowed.repeat(2 * len(OFFSETS), axis=1))
        if not calibration:
            return engine
        return replace(engine, sampling=replace(engine.sampling, calibration=calibration))

    def _area(self, buses: Bools) -> _Area:
        if (key := buses.tobytes()) not in self._areas:
            self._areas[key] = _Area(self._sampling, buses)
        return self._areas[key]


def control_variates(sampling: Sampling, threads: int) -> ControlVariates | None:
    """Prepare to weight the samples, or say why that cannot help and return None."""
    if not sampling.system.random:
        notify("variance_reduction has no effect: there is nothing to sample, so no error.")
        return None
    if sampling.system.outages.histories is not None:
        notify(
            "variance_reduction has no effect with availability: it needs the distribution of the "
            "outages, which histories do not state. The result is the plain one."
        )
        return None
    if sampling.samples > _MOST_SAMPLES:
        raise InputError(
            f"samples = {sampling.samples:,}, and with variance_reduction the limit is "
            f"{_MOST_SAMPLES:,}."
        )
    return ControlVariates(sampling, threads)


def with_gain(result: Result, sampling: Sampling, outcome: Outcome) -> Result:
    """Record by what factor the variance of EUE fell, or say that the samples got no weights."""
    if sampling.calibration is None:
        notify(
            "variance_reduction has no effect: too few samples are short of capacity with storage "
            f"and imports at full power, as it takes over {FEWEST_EVENTS}. A lack of stored energy "
            "or congestion inside an area does not count. The result is the plain one."
        )
        return result
    unserved = outcome.unserved(sampling.system)
    both = (Estimator(s, outcome.states) for s in (replace(sampling, calibration=None), sampling))
    plain, reduced = (float(estimate.stderr(estimate.totals(unserved))) for estimate in both)
    gain = (plain / reduced) ** 2 if reduced else 1.0
    return replace(result, run={**result.run, "variance_reduction": gain})


def _short_areas(system: System, outcome: Outcome) -> tuple[Bools, Bools]:
    """The whole system and the areas that are short most often, as areas x buses.

    A state's short area is the buses with over half of its highest price. Also returns folds x
    areas: those that each fold would choose from the other folds' samples.
    """
    # A bus without a load or a line, such as a battery's, stays outside and supplies by its links.
    ends = np.r_[system.loads.bus, system.grid.bus0, system.grid.bus1]
    whole = system.electric & np.isin(np.arange(len(system.buses)), ends)
    short = outcome.unserved(system) >= NEGLIGIBLE
    price = outcome.lsrp[short] * whole
    inside = price > _HALF * price.max(axis=1, keepdims=True)
    is_part = inside.any(axis=1) & (inside != whole).any(axis=1)
    inside = inside[is_part]
    packed = np.ascontiguousarray(np.packbits(inside, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, example, area = np.unique(keys, return_index=True, return_inverse=True)
    sample = outcome.states.sample[short][is_part]
    others = (sample % FOLDS != fold for fold in range(FOLDS))
    allowed = np.array([_commonest(area[rows], sample[rows], len(example)) for rows in others])
    chosen = allowed.any(axis=0)
    buses = np.vstack([whole, inside[example[chosen]]])
    return buses, np.c_[np.ones(FOLDS, bool), allowed[:, chosen]]


def _commonest(area: Ints, sample: Ints, areas: int) -> Bools:
    """Which areas are short in the most samples, and then states. The arrays are by state.

    Those that tie for the last place all stay out, so the order of the buses decides nothing.
    """
    samples = np.bincount(np.unique(sample * areas + area) % max(areas, 1), minlength=areas)
    rank = samples * (len(area) + 1) + np.bincount(area, minlength=areas)
    runner_up = np.sort(rank)[:-_MOST_AREAS].max(initial=0)
    return np.asarray((rank > runner_up) & (samples >= _FEWEST_SAMPLES))
