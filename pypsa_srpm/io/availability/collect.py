"""Checks the values of histories, a few samples at a time, and keeps only their changes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.io.availability import limits
from pypsa_srpm.io.availability.labels import Column, Labels, describe
from pypsa_srpm.memory import available_bytes
from pypsa_srpm.notices import listing, notify
from pypsa_srpm.system.availability import Availability
from pypsa_srpm.system.outages import Steps, steps_of

_VALUES_AT_ONCE = 2**23
_BYTES_A_STEP = 48  # its own 16, twice while the pieces are joined, and room for the run
_ROUNDING = 1e-9
_IN_OR_OUT = ("Line", "Transformer", "Store")  # they have no power of which to lose a share


class Source(NamedTuple):
    """Histories whose rows have been matched with the network's, and whose values are unread."""

    columns: list[Column]
    samples: list[str]  # their labels; none for a single history without one
    by_scenario: bool
    read: Callable[[int, slice], NDArray[Any]]  # of a scenario: samples x snapshots x columns


class _Piece(NamedTuple):
    """Some samples of one scenario, as steps."""

    scenario: int
    first_sample: int
    columns: list[Column]
    steps: Steps


def collect(labels: Labels, source: Source) -> Availability:
    """Read the columns of the active components."""
    position = {column: i for i, column in enumerate(labels.match_columns(source.columns))}
    assets = [own for own in labels.active if own in position and own[0] != "Load"]
    loads = [own for own in labels.active if own in position and own[0] == "Load"]
    if inactive := sorted(position.keys() - set(labels.active)):
        names = listing(name for _, name in inactive)
        notify(f"{labels.place}: these are not active, so their histories are not read: {names}.")
    if not position:
        notify(f"{labels.place}: there is no column for any component.")
    scenarios = len(labels.scenarios) if source.by_scenario else 1
    samples = len(source.samples) or 1
    series = scenarios * samples * len(position)
    limits.require_at_most(labels.place, series, limits.MAX_SERIES, "series", limits.USE_FEWER)

    def piece(values: NDArray[Any], scenario: int, first: int, columns: list[Column]) -> Steps:
        taken = [position[column] for column in columns]
        own = values if taken == list(range(len(position))) else values[..., taken]
        return _checked(labels, source, _Piece(scenario, first, columns, steps_of(own)))

    at_once = max(1, _VALUES_AT_ONCE // (len(labels.snapshots) * max(len(position), 1)))
    most = min(limits.MAX_STEPS, available_bytes() // _BYTES_A_STEP)
    factors = np.ones((scenarios, samples, len(loads)))
    by_scenario = []
    held = 0
    for scenario in range(scenarios):
        pieces = []
        for first in range(0, samples, at_once):
            rows = slice(first, min(first + at_once, samples))
            values = source.read(scenario, rows)
            pieces.append(piece(values, scenario, first, assets))
            factors[scenario, rows] = _first_values(piece(values, scenario, first, loads))
            held += len(pieces[-1].share)
            _refuse_too_many(labels, held, (scenario + rows.stop / samples) / scenarios, most)
        by_scenario.append(_joined(pieces))
    return Availability(
        assets=pd.MultiIndex.from_tuples(assets, names=["component", "name"]),
        steps=tuple(by_scenario),
        loads=pd.Index([name for _, name in loads], dtype=object),
        demand_factors=factors,
    )


def _checked(labels: Labels, source: Source, piece: _Piece) -> Steps:
    """Check the values where they change, which a missing one always does."""
    start, snapshot, share = piece.steps
    counts = np.diff(start).ravel()

    def of_kind(*kinds: str) -> Bools:
        is_kind = np.array([kind in kinds for kind, _ in piece.columns], bool)
        return np.repeat(np.tile(is_kind, len(start)), counts)

    def refuse(wrong: Bools, reason: str) -> None:
        if not wrong.any():
            return
        step = int(wrong.argmax())
        series = int(np.searchsorted(counts.cumsum(), step, side="right"))
        sample, column = divmod(series, len(piece.columns))
        state = [f"scenario {labels.scenarios[piece.scenario]!r}"] * source.by_scenario
        state += [f"sample {label}" for label in source.samples[piece.first_sample + sample :][:1]]
        when = labels.snapshots[snapshot[step]]
        when = f"{when[1]} of period {when[0]}" if isinstance(when, tuple) else when
        value = "no value" if np.isnan(share[step]) else f"{share[step]:.10g}"
        raise labels.error(
            f"{describe(piece.columns[column])} has {value} in "
            f"{', '.join([*state, f'snapshot {when}'])}. {reason}"
        )

    is_load = of_kind("Load")
    refuse(np.isnan(share), "Histories have no gaps.")
    refuse(
        is_load & ((share < 0) | np.isinf(share)),
        "A load's column is the factor on its demand, 0 or more.",
    )
    refuse(
        is_load & (snapshot > 0),
        "A load's factor is the same throughout a sample. What varies in time belongs in p_set.",
    )
    refuse(
        ~is_load & ((share < -_ROUNDING) | (share > 1 + _ROUNDING)),
        "Availability is a share of the capacity, from 0 to 1.",
    )
    in_or_out = of_kind(*_IN_OR_OUT)
    refuse(
        in_or_out & (np.abs(share - share.round()) > _ROUNDING),
        "A branch or a store is either in or out, 1 or 0. A lower rating belongs in s_max_pu or "
        "e_max_pu.",
    )
    share = np.where(is_load, share, share.clip(0, 1))
    return Steps(start, snapshot, np.where(in_or_out, share.round(), share))


def _first_values(steps: Steps) -> Floats:
    """Rows x columns of step functions that have at most one step."""
    values = np.ones(np.diff(steps.start).shape)
    values[np.diff(steps.start) > 0] = steps.share
    return values


def _refuse_too_many(labels: Labels, held: int, share_read: float, most: int) -> None:
    """Raise an InputError as soon as it is plain that the steps will not fit in memory."""
    expected = round(held / share_read)
    if held > most or (held > most // 50 and expected > 1.5 * most):
        raise labels.error(
            f"the values change about {expected:,} times, and there is room for {most:,} changes. "
            f"{limits.USE_FEWER} What varies with the weather belongs in p_max_pu."
        )


def _joined(pieces: list[Steps]) -> Steps:
    before = np.cumsum([0, *(len(piece.share) for piece in pieces[:-1])])
    return Steps(
        np.concatenate([piece.start + count for piece, count in zip(pieces, before, strict=True)]),
        np.concatenate([piece.snapshot for piece in pieces]),
        np.concatenate([piece.share for piece in pieces]),
    )
