"""What each asset earns in the operating dispatch, beyond what it costs to run."""

import numpy as np
from scipy import sparse

from pypsa_srpm.arrays import Bools, Floats, Ints
from pypsa_srpm.lp.flattened import Flattened
from pypsa_srpm.lp.highs import Highs
from pypsa_srpm.lp.mixed import MixedProgram
from pypsa_srpm.lp.program import NoSolutionError, Program
from pypsa_srpm.system.attributes import NOMINAL
from pypsa_srpm.system.system import NEGLIGIBLE, System

# MW. What is not built is valued by what this much of it would earn.
_FIRST_STEP = 0.01


def energy_margins(
    flat: Flattened,
    mixed: MixedProgram,
    own_rows: set[str],
    system: System,
    offers: Ints,
    x: Floats,
    duals: Floats,
) -> Floats:
    """Periods x assets, per MW and not discounted. NaN for an asset that cannot have capacity.

    An asset is paid the duals of every constraint that is not its own, so the margin is net of
    the price of a CO2 limit. For an offer, whose columns are `offers`, it is that of the last MW.
    """
    program = mixed.linear
    owner, period = _owners(flat, system)
    private = np.zeros(len(duals) + 1, bool)
    for name in own_rows:
        private[flat.rows(name)] = name.split("-")[0] in NOMINAL
    private = private[:-1]
    value = np.where(period < 0, 0, program.matrix.T @ (duals * ~private) - program.cost)

    def profit(point: Floats) -> Floats:
        total = np.zeros((len(system.horizon.discount), len(system.assets.names)))
        own = period >= 0
        earned = point * (value - mixed.quadratic_cost * point / 2)
        np.add.at(total, (period[own], owner[own]), earned[own])
        return total / system.horizon.discount[:, None]

    chosen = x[offers]
    sizes = system.capacity(chosen)
    size = sizes[0] if len(sizes) == 1 else system.probability @ sizes
    margins = profit(x) / np.where(size > NEGLIGIBLE, size, np.nan)
    marginal = _of_last_mw(program, offers, period, duals * private, len(margins))
    margins[:, system.offers.asset] = marginal / system.horizon.discount[:, None]
    if len(unbuilt := system.offers.asset[chosen <= NEGLIGIBLE]):
        step = _first_step(program, private, np.isin(owner, unbuilt), period >= 0, value)
        margins[:, unbuilt] = (profit(step) - profit(x))[:, unbuilt] / _FIRST_STEP
    return margins


def _of_last_mw(program: Program, offers: Ints, period: Ints, duals: Floats, count: int) -> Floats:
    """Periods x offers: the duals of the rows in which a capacity limits operation."""
    rows = sparse.coo_array(program.matrix)
    of_row = np.full(len(duals), -1)
    np.maximum.at(of_row, rows.row, period[rows.col])
    by_period = duals * (of_row == np.arange(count)[:, None])
    return np.asarray(by_period @ sparse.csc_array(program.matrix)[:, offers])


def _owners(flat: Flattened, system: System) -> tuple[Ints, Ints]:
    """Each column's asset and period, or -1. A capacity has an asset and no period."""
    owner, period = np.full((2, len(flat.program.cost) + 1), -1)
    for name, variable in flat.model.variables.items():
        component = name.split("-")[0]
        if component in NOMINAL and "name" in variable.dims:
            labels = variable.labels
            assets = system.assets.names.get_indexer(
                [(component, label) for label in variable.indexes["name"]]
            )
            owner[flat.columns(labels.transpose(..., "name").to_numpy())] = assets
            if labels.sizes.get("snapshot") == len(system.horizon):
                columns = flat.columns(labels.transpose(..., "snapshot").to_numpy())
                period[columns] = system.horizon.period
    return owner[:-1], np.where(owner < 0, -1, period)[:-1]


def _first_step(
    program: Program, private: Bools, columns: Bools, operating: Bools, value: Floats
) -> Floats:
    """The most profitable dispatch of some assets' columns at `_FIRST_STEP` MW, as price takers."""
    rows = private & (abs(program.matrix) @ (columns & operating) > 0)
    alone = Program(
        cost=-value[columns],
        matrix=sparse.csr_array(program.matrix[rows][:, columns]),
        row_lower=program.row_lower[rows],
        row_upper=program.row_upper[rows],
        lower=np.where(operating, program.lower, _FIRST_STEP)[columns],
        upper=np.where(operating, program.upper, _FIRST_STEP)[columns],
    )
    x = np.zeros(len(columns))
    try:
        x[columns] = Highs(alone).solve().x
    except NoSolutionError:
        x[columns] = np.nan
    return x
