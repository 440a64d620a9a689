"""Builds the `Chains` that compiled code draws from, out of a system's outages."""

import hashlib
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pypsa_srpm.arrays import Bools, Floats, Ints, compact, in_scenario, side_by_side
from pypsa_srpm.outages.chains import COMMON, DERATED, FORCED, Chains, Known
from pypsa_srpm.outages.processes import BY_HAZARD, BY_SNAPSHOT, GEOMETRIC, Processes
from pypsa_srpm.system.outages import Outages, Steps, steps_of
from pypsa_srpm.system.system import System

COMMON_OUTAGE = "CommonOutage"  # in place of a component, in labels and in keys
_CERTAIN = 50.0  # a hazard that no exponential draw exceeds
_SNAPSHOTS_A_PART = 8  # of a guide table, on average


class _Group(NamedTuple):
    """The processes of one kind."""

    kind: int
    chain: Ints
    labels: list[tuple[str, str]]
    rate: Floats  # snapshots (or one) x processes
    mttr: Floats


def stream_key(seed: int, component: str, name: str) -> int:
    """The 64-bit key of a component's random numbers, from the seed and its name alone."""
    text = f"{seed}\0{component}\0{name}".encode(errors="replace")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")


def build_chains(
    system: System, outages: Outages, scenario: int, seed: int, *, by_event: bool = True
) -> Chains:
    """The chains of a scenario. Unless `by_event`, rates that vary are drawn as format 1 did."""
    groups = _groups(system, outages, scenario)
    chain = np.concatenate([group.chain for group in groups])
    kind = np.concatenate([np.full(len(group.chain), group.kind) for group in groups])
    rate = _rates(groups)
    mttr = np.concatenate([group.mttr for group in groups])
    elapsed = system.horizon.elapsed
    is_branch = outages.asset[chain] >= system.assets.first_branch
    method = _methods(rate, mttr, elapsed, kind == FORCED, is_branch, by_event)
    profile, hazard = _hazards(rate, mttr, elapsed, method == BY_HAZARD)
    keys = [stream_key(seed, *label) for group in groups for label in group.labels]
    processes = Processes(
        key=np.array(keys, np.uint64),
        method=method,
        rate=np.array(rate if (method == BY_SNAPSHOT).any() else rate[:1], order="C"),
        mttr=mttr,
        log_stay=_log_stay(rate[0], mttr, elapsed[0]),
        profile=profile,
        hazard=hazard,
        guide=_guide(hazard),
        elapsed=elapsed,
    )

    planned, given = _planned(outages, scenario), _given(outages, scenario)
    units = np.where(outages.given, 1, in_scenario(outages.units, scenario)[0]).astype(np.int64)
    failures = rate.mean(axis=0) * elapsed.sum() / np.maximum(mttr, elapsed.mean())
    drawn = int(np.where(kind == COMMON, 1, units[chain]) @ (2.5 * failures + 1))
    known = sum(int(np.ptp(k.steps.start, axis=1).max()) for k in (planned, given))
    composite = np.r_[chain[kind != FORCED], planned.chain, given.chain]
    return Chains(
        asset=outages.asset,
        units=units,
        derated_pu=in_scenario(outages.derated_pu, scenario)[0],
        composite=np.isin(np.arange(len(units)), composite),
        processes=processes,
        chain=chain,
        kind=kind,
        planned=planned,
        given=given,
        expected_events=drawn + known + 64,
    )


def process_rates(system: System, outages: Outages, scenario: int) -> Floats:
    """Snapshots (or one) x the processes of `build_chains`: the probability that each is down."""
    return _rates(_groups(system, outages, scenario))


def of_assets(chains: Chains, assets: Ints) -> Chains:
    """The chains with only some assets' events, which are the same as before."""
    wanted = np.isin(chains.asset, assets)
    kept = wanted[chains.chain]
    processes = chains.processes
    by_process = ("key", "method", "mttr", "log_stay", "profile")

    def known(whole: Known) -> Known:
        own = wanted[whole.chain]
        return Known(whole.chain[own], whole.column[own], whole.steps)

    return chains._replace(
        composite=chains.composite & wanted,
        processes=processes._replace(
            rate=np.ascontiguousarray(processes.rate[:, kept]),
            **{name: getattr(processes, name)[kept] for name in by_process},
        ),
        chain=chains.chain[kept],
        kind=chains.kind[kept],
        planned=known(chains.planned),
        given=known(chains.given),
    )


def _groups(system: System, outages: Outages, scenario: int) -> list[_Group]:
    """The forced outages, the derated states, and each common outage once for every member."""
    names = system.assets.names[outages.asset]
    rate = in_scenario(outages.rate, scenario)
    mttr = in_scenario(outages.mttr, scenario)[0]
    forced = np.flatnonzero(rate.any(axis=0))
    derated_rate = in_scenario(outages.derated_rate, scenario)
    derated = np.flatnonzero(derated_rate.any(axis=0))
    # A unit is derated while this process is down and that of its forced outages is not.
    while_up = derated_rate[:, derated] / (1 - rate[:, derated]).clip(min=1e-300)
    common = outages.common
    return [
        _Group(FORCED, forced, list(names[forced]), rate[:, forced], mttr[forced]),
        _Group(
            DERATED,
            derated,
            [(f"{component} derated", name) for component, name in names[derated]],
            while_up.clip(max=1),
            mttr[derated],
        ),
        _Group(
            COMMON,
            np.searchsorted(outages.asset, common.member),
            [(COMMON_OUTAGE, name) for name in common.names[common.cause]],
            in_scenario(common.rate, scenario)[:, common.cause],
            in_scenario(common.mttr, scenario)[0, common.cause],
        ),
    ]


def _rates(groups: list[_Group]) -> Floats:
    return side_by_side([compact(group.rate[None]) for group in groups])[0]  # type: ignore[no-any-return]


def _methods(
    rate: Floats, mttr: Floats, elapsed: Floats, forced: Bools, is_branch: Bools, by_event: bool
) -> Ints:
    """How each process is drawn."""
    alike = (rate == rate[0]).all(axis=0) & ((elapsed == elapsed[0]).all() | (mttr == 0))
    # A constant rate keeps the draws of released seeds: also between a branch's known outages,
    # and where snapshots differ in length.
    own = np.where(is_branch & (rate == 1), np.nan, rate)
    varies = np.fmax.reduce(own) > np.fmin.reduce(own)
    is_random = ((rate > 0) & (rate < 1)).any(axis=0)
    by_snapshot = forced & is_random & ~(varies & by_event)
    return np.select([alike, by_snapshot], [GEOMETRIC, BY_SNAPSHOT], BY_HAZARD).astype(np.int64)


def _log_stay(rate: Floats, mttr: Floats, hours: float) -> Floats:
    """Processes x (up, down): the log of the probability to stay so for a snapshot."""
    correlation_time = mttr * (1 - rate)
    is_slow = hours < correlation_time
    redraw = np.divide(hours, correlation_time, out=np.ones(len(rate)), where=is_slow)
    # Python's logarithm is the C library's, whose last digit NumPy's may not share.
    leave = (redraw[:, None] * np.column_stack([rate, 1 - rate])).tolist()
    logs = [[math.log1p(-p) if p < 1 else -math.inf for p in pair] for pair in leave]
    return np.array(logs, float).reshape(-1, 2)


def _hazards(rate: Floats, mttr: Floats, elapsed: Floats, wanted: Bools) -> tuple[Ints, Floats]:
    """The fields `profile` and `hazard` of `Processes`. Equal processes share a profile."""
    profile = np.zeros(len(mttr), np.int64)
    known: dict[tuple[bytes, float], int] = {}
    hazards: list[Floats] = []
    for p in np.flatnonzero(wanted):
        own = np.broadcast_to(rate[:, p], elapsed.shape)
        profile[p] = known.setdefault((own.tobytes(), mttr[p]), len(hazards))
        if profile[p] == len(hazards):
            hazards.append(_cumulative_hazard(own, mttr[p], elapsed))
    return profile, np.array(hazards).reshape(-1, 2, len(elapsed))


def _cumulative_hazard(rate: Floats, mttr: float, elapsed: Floats) -> Floats:
    """(Up, down) x snapshots: -log of the probability to stay so, from the first snapshot on.

    Repairs take `mttr`, and failures make up the rate. The rate comes first: where it falls faster
    than repairs can follow, they come early.
    """
    before, now = rate[:-1], rate[1:]
    repair = np.minimum(elapsed[:-1] / mttr, 1 - now) if mttr else 1 - now
    repair = np.maximum(repair, 1 - now / before.clip(min=1e-300))
    failure = (now - before * (1 - repair)) / (1 - before).clip(min=1e-300)
    leave = np.array([np.where(now == 1, 1, failure), np.where(now == 0, 1, repair)]).clip(0, 1)
    with np.errstate(divide="ignore"):
        steps = np.minimum(-np.log1p(-leave), _CERTAIN)
    return np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0)])


def _guide(hazard: Floats) -> NDArray[np.int32]:
    """The field `guide` of `Processes`."""
    parts = -(-hazard.shape[2] // _SNAPSHOTS_A_PART)
    shares = np.arange(parts) / parts * (1 - 1e-12)  # a little early, against rounding
    rows = [np.searchsorted(row, shares * row[-1]) for row in hazard.reshape(-1, hazard.shape[2])]
    return np.array(rows, np.int32).reshape(len(hazard), 2, parts)


def _planned(outages: Outages, scenario: int) -> Known:
    planned = in_scenario(outages.planned, scenario)
    chain = np.flatnonzero(planned.any(axis=0) & ~outages.given)
    return _known(chain, np.arange(len(chain)), steps_of(1 - planned[None, :, chain]))


def _given(outages: Outages, scenario: int) -> Known:
    chain = np.flatnonzero(outages.given)
    if (histories := outages.histories) is None:
        return _known(chain, chain, steps_of(np.zeros((1, 1, 0))))
    steps = histories.steps[min(scenario, len(histories.steps) - 1)]
    return _known(chain, np.searchsorted(histories.asset, outages.asset[chain]), steps)


def _known(chain: Ints, column: Ints, steps: Steps) -> Known:
    """In the one layout that compiled code is made for. Dask's workers get read-only arrays."""
    start, snapshot = (np.require(part, np.int64, ["C", "W"]) for part in steps[:2])
    return Known(chain, column, Steps(start, snapshot, np.require(steps.share, float, ["C", "W"])))
