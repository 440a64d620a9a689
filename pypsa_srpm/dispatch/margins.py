"""Works out, once for all samples of a scenario, the tables by which screening clears most states.

`kernel.screening.margins` says how they are used. They bear on speed alone.
"""

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints, in_scenario
from pypsa_srpm.dispatch.kernel.from_system import positions
from pypsa_srpm.dispatch.kernel.problem import Margins, Problem
from pypsa_srpm.dispatch.kernel.screening.margins import LEAST, MOST
from pypsa_srpm.dispatch.kernel.screening.planning import plan_margins
from pypsa_srpm.dispatch.kernel.tolerances import PRIMAL_TOL
from pypsa_srpm.dispatch.schedule import CAUTIOUS, derated_supply
from pypsa_srpm.system.grid import PowerFlow
from pypsa_srpm.system.system import NEGLIGIBLE, System

_FEWEST_SAMPLES = 12  # fewer are screened sooner than margins are planned
# Spans of more than 2 to this power snapshots have ranges too wide to prove much.
_LONGEST_SHORTEST_SPAN = 4
_MOST_ENTRIES = 4_000_000  # in the tables of flows, and in the PTDF
_MOST_ROOM = 0.8  # the share of a branch's rating that is kept free, at most
_ROOM_OF_FLOWGATES = 0.2  # and that of a named flowgate's limit
_LEVELS = 6  # of the tree. A longer span would seldom pass without a failure
# Of an island's capacity: what rounding may add to its losses over a sample's events.
_ROUNDING = 1e-12


class _Tree:
    """The spans of a horizon. Those of each level are twice as long as those of the one below."""

    def __init__(self, snapshots: int, shortest: int) -> None:
        self.starts = np.arange(0, snapshots, 2**shortest)
        sizes = [len(self.starts)]
        while sizes[-1] > 1 and len(sizes) < _LEVELS:
            sizes.append((sizes[-1] + 1) // 2)
        self.first = np.cumsum([0, *sizes])

    def blank(self, components: int) -> Floats:
        """A table of ranges, in which those of the shortest spans hold nothing yet."""
        ranges = np.empty((self.first[-1], 2, components))
        ranges[: len(self.starts)] = [[np.inf], [-np.inf]]
        return ranges

    def complete(self, ranges: Floats) -> Floats:
        """Fill in the longer spans of a table from the shortest."""
        for below, first, end in zip(self.first, self.first[1:], self.first[2:], strict=False):
            ranges[first:end] = ranges[below:first:2]
            second = ranges[below + 1 : first : 2]
            both = ranges[first : first + len(second)]
            np.minimum(both[:, LEAST], second[:, LEAST], out=both[:, LEAST])
            np.maximum(both[:, MOST], second[:, MOST], out=both[:, MOST])
        return ranges

    def ranges_of(self, values: Floats) -> Floats:
        """The table of some values, snapshots x components."""
        ranges = self.blank(values.shape[1])
        ranges[: len(self.starts), LEAST] = np.minimum.reduceat(values, self.starts)
        ranges[: len(self.starts), MOST] = np.maximum.reduceat(values, self.starts)
        return self.complete(ranges)


def gains_from_margins(problem: Problem, samples: int) -> bool:
    """Whether there are enough samples to screen, and the grid is small enough for the tables."""
    return (
        samples >= _FEWEST_SAMPLES
        and _shortest_span(problem) <= _LONGEST_SHORTEST_SPAN
        and len(problem.grid.row_of_bus) * len(problem.grid.bus0) <= _MOST_ENTRIES
    )


def _shortest_span(problem: Problem) -> int:
    """The power of 2 that is the length of the shortest spans, so that the tables fit."""
    branches = len(problem.grid.bus0)
    entries = 8 * len(problem.weight) * branches
    return max(int(np.ceil(np.log2(max(entries / _MOST_ENTRIES, 1)))), 2 * (branches > 0))


def with_margins(system: System, scenario: int, problem: Problem, stop: Bools) -> Problem:
    """The problem with a base dispatch and its tables."""
    shortest = _shortest_span(problem)
    tree = _Tree(len(problem.weight), shortest)
    margins = _blank_margins(system, scenario, problem, tree)._replace(shortest_span=shortest)
    problem = problem._replace(margins=margins)
    derated = _derated(system, scenario, problem)
    scratch = problem._replace(capacity=problem.capacity.copy(), negligible=NEGLIGIBLE)
    plan_margins(scratch, problem.capacity, derated, stop)

    size = np.abs(margins.injection).sum(axis=1)
    margins.headroom[:] -= _ROUNDING * np.bincount(
        margins.island[margins.bus], size, problem.grid.islands
    )
    for table in (margins.flow, margins.flow_per_loss, margins.headroom, margins.footroom):
        tree.complete(table)
    margins = _with_flowgates(problem, _with_irreplaceable(system, problem, margins, tree), tree)
    if len(problem.grid.bus0) and not len(margins.others):
        margins = _with_room_taken(margins, problem.grid.first_asset)
    return problem._replace(margins=margins)


def compile_planning(problem: Problem) -> None:
    """Load or compile the code that `with_margins` needs, by a run that is stopped at once."""
    slack = np.zeros(len(problem.grid.row_of_bus))
    problem = problem._replace(margins=problem.margins._replace(slack=slack))
    plan_margins(problem, problem.capacity, np.ones((1, 0)), np.ones(1, bool))


def _blank_margins(system: System, scenario: int, problem: Problem, tree: _Tree) -> Margins:
    """The margins with all that `plan_margins` reads, and room for what it writes."""
    columns, ports = problem.columns, problem.ports
    flow = PowerFlow(system.grid, scenario)
    generators = np.flatnonzero(columns.reservoir[: columns.num_outputs] < 0)
    asset, bus = columns.owner[generators], ports.bus[generators]
    lower, upper = (bound * ports.gain[:, generators] for bound in _bounds(problem, generators))
    injection = np.zeros((len(problem.capacity), 2))
    injection[asset] = _extremes(lower, upper)
    injection[~np.isin(np.arange(len(injection)), system.outages.asset)] = 0
    bus_of_asset = np.zeros(len(injection), np.int64)
    bus_of_asset[asset] = bus

    # Against a slack that lies where the headroom does, the flows per loss are small.
    slack = np.full(len(flow.island), PRIMAL_TOL)
    np.add.at(slack, bus, np.abs(upper - lower).mean(axis=0))
    slack /= np.bincount(flow.island, slack)[flow.island]
    island_of_branch = flow.island[system.grid.bus0]
    ptdf = flow.flows(np.eye(len(slack))) - flow.flows(slack[None])
    ptdf *= flow.island[:, None] == island_of_branch

    x = np.zeros((len(problem.weight), columns.num_operating))
    x[:] = problem.margins.x[:, : columns.num_operating]
    return problem.margins._replace(
        x=x,
        first_span=tree.first[:-1].copy(),
        flow=tree.blank(len(island_of_branch)),
        flow_per_loss=tree.blank(len(island_of_branch)),
        headroom=tree.blank(flow.islands),
        footroom=tree.blank(flow.islands),
        bus=positions(bus_of_asset),
        injection=injection,
        demand=_extremes(problem.demand.power),
        island=positions(flow.island),
        island_of_branch=positions(island_of_branch),
        slack=slack,
        ptdf=np.ascontiguousarray(ptdf),
    )


def _derated(system: System, scenario: int, problem: Problem) -> Floats:
    """Snapshots (or one) x assets: the share of each that a cautious base dispatch may use."""
    margins = problem.margins
    derated = np.ones((1, len(problem.capacity)))
    # Without links, where the headroom lies is left to the flow limits.
    if problem.columns.num_operating > problem.columns.num_outputs:
        derated = derated_supply(system, scenario, problem.capacity, CAUTIOUS)
    # A branch keeps room for the flow that outages of generators add in either direction.
    asset = system.outages.asset
    loss, variance = (
        in_scenario(part, scenario).mean(axis=0) for part in system.outages.forced_loss()
    )
    change = margins.injection[asset, MOST, None] * margins.ptdf[margins.bus[asset]]
    one_way = np.array([change.clip(min=0), (-change).clip(min=0)])
    room = (loss @ one_way + CAUTIOUS * np.sqrt(variance @ one_way**2)).max(axis=0)
    rating = problem.capacity[system.branches].clip(min=NEGLIGIBLE)
    derated[:, system.branches] = 1 - np.minimum(room / rating, _MOST_ROOM)
    derated[:, system.branches.stop :] = 1 - _ROOM_OF_FLOWGATES
    return derated


def _bounds(problem: Problem, which: Ints) -> tuple[Floats, Floats]:
    """Snapshots (or one) x some operating columns: their bounds while nothing is out."""
    columns = problem.columns
    capacity = problem.capacity[columns.owner[which]]
    lower = columns.lower[:, which] * capacity + columns.floor[:, which]
    return lower, columns.upper[:, which] * capacity + columns.ceiling[:, which]


def _extremes(*tables: Floats) -> Floats:
    """Components x 2: the range that holds zero and each column of the tables."""
    least = np.min([table.min(axis=0, initial=0) for table in tables], axis=0)
    most = np.max([table.max(axis=0, initial=0) for table in tables], axis=0)
    return np.column_stack([least, most])


def _with_irreplaceable(system: System, problem: Problem, margins: Margins, tree: _Tree) -> Margins:
    """Add the share of each link and storage that the base dispatch needs."""
    columns = problem.columns
    j = np.arange(columns.num_operating)
    is_generator = (j < columns.num_outputs) & (columns.reservoir[j] < 0)
    j = j[~is_generator & np.isin(columns.owner[j], system.outages.asset)]
    x = margins.x[:, j]
    lower, upper = _bounds(problem, j)
    share = np.divide(x, np.where(x > 0, upper, lower), out=np.zeros_like(x), where=x != 0)
    return margins._replace(
        irreplaceable=columns.owner[j], share_needed=tree.ranges_of(share.clip(max=1))
    )


def _with_flowgates(problem: Problem, margins: Margins, tree: _Tree) -> Margins:
    """Add the limits: as ratings of single branches where they are that, since those are quick."""
    flowgates = problem.flowgates
    count = len(flowgates.asset)
    lower, upper = flowgates.lower, flowgates.upper
    is_constant = (lower == lower[0]).all(axis=0) & (upper == upper[0]).all(axis=0)
    is_rating = (
        (np.diff(flowgates.start) == 1) & (flowgates.outage < 0) & is_constant[flowgates.limit]
    )
    is_rating[flowgates.link_flowgate] = False
    is_rating[is_rating] = flowgates.weight[flowgates.start[:-1][is_rating]] == 1
    branch = flowgates.branch[flowgates.start[:-1][is_rating]]
    limit, size = flowgates.limit[is_rating], problem.capacity[flowgates.asset[is_rating]]
    rating = np.repeat([[-np.inf], [np.inf]], len(problem.grid.bus0), axis=1)
    np.maximum.at(rating[LEAST], branch, lower[0, limit] * size - PRIMAL_TOL)
    np.minimum.at(rating[MOST], branch, upper[0, limit] * size + PRIMAL_TOL)
    others = np.flatnonzero(~is_rating)
    margins = margins._replace(rating=rating, others=positions(others))

    if len(flowgates.link_flowgate):
        terms = flowgates.link_weight, (flowgates.link_column, flowgates.link_flowgate)
        weights = sparse.csc_array(terms, (margins.x.shape[1], count))
        named = others[others < flowgates.first_contingent]
        margins = margins._replace(link_flow=tree.ranges_of(margins.x @ weights[:, named]))
    if not is_constant.all():
        shape = len(margins.x), lower.shape[1]
        margins = margins._replace(
            lower_limit=tree.ranges_of(np.broadcast_to(lower, shape)),
            upper_limit=tree.ranges_of(np.broadcast_to(upper, shape)),
        )
    return margins


def _with_room_taken(margins: Margins, assets: int) -> Margins:
    """Add the share of the room that the loss of each of the first so many assets takes."""
    failing = np.flatnonzero(margins.injection.any(axis=1))
    least, most = margins.injection[failing].T[..., None]
    ptdf, island = margins.ptdf[margins.bus[failing]], margins.island[margins.bus[failing], None]
    own_island = island == np.arange(margins.headroom.shape[2])
    own_branches = island == margins.island_of_branch
    spans = range(margins.first_span[-1], len(margins.flow))
    has_room = np.zeros(len(spans), bool)
    taken = np.zeros((len(spans), assets))
    for i, span in enumerate(spans):
        low, high = margins.flow_per_loss[span, :, None] * own_branches
        rise = np.maximum(most * high, least * low) - np.minimum(most * ptdf, least * ptdf)
        fall = np.maximum(most * ptdf, least * ptdf) - np.minimum(most * low, least * high)
        needed = np.hstack([rise, fall, most * own_island, -least * own_island])
        room = np.r_[
            margins.rating[MOST] - margins.flow[span, MOST],
            margins.flow[span, LEAST] - margins.rating[LEAST],
            margins.headroom[span, LEAST] + PRIMAL_TOL,
            margins.footroom[span, LEAST] + PRIMAL_TOL,
        ]
        has_room[i] = (room > 0).all()
        if has_room[i]:
            taken[i, failing] = (needed / room).max(axis=1)
            taken[i, margins.irreplaceable[margins.share_needed[span, MOST] > 0]] = np.inf
    return margins._replace(has_room=has_room, room_taken=taken)
