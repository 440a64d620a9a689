"""Reads one component's inputs as checked arrays, whatever scenarios the network has."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats, Ints, Profile, anywhere, compact, constant
from pypsa_srpm.errors import InputError
from pypsa_srpm.system.attributes import ATTRIBUTES, FLAG, OWN, TRUTH_WORDS, Attribute
from pypsa_srpm.system.horizon import Horizon

# The types of our global constraints, which PyPSA's optimiser passes over.
FLOWGATE, COMMON_OUTAGE_TYPE = OWN_TYPES = "flowgate", "common_outage"


def first_scenario(static: pd.DataFrame) -> pd.DataFrame:
    """A static table indexed by name alone: with scenarios, each component's first row."""
    if static.index.nlevels == 1:
        return static
    static = static.droplevel(0)
    return static[~static.index.duplicated()]


class Table:
    """The inputs of some components of one kind, as in `table["p_nom"]`.

    Values come as profiles, checked against `ATTRIBUTES`. It never changes the network.
    """

    def __init__(self, n: pypsa.Network, component: str, names: pd.Index | None = None) -> None:
        self.n = n
        self.component = component
        self.static = n.components[component].static
        self.dynamic = n.components[component].dynamic
        if self.static.index.has_duplicates:
            name = self.static.index[self.static.index.duplicated()][0]
            raise InputError(f"{component} {name!r} appears more than once.")
        self._all_names = first_scenario(self.static).index
        self.names = self._all_names if names is None else names
        self._scenarios = list(n.scenarios) if n.has_scenarios else [None]
        self._rows = self._positions(self.static.index if len(self) else self.names)
        self.require(self._rows[:, None] >= 0, "it is missing from a scenario")
        self._cache: dict[str, Profile] = {}

    def __len__(self) -> int:
        """The number of components."""
        return len(self.names)

    def __getitem__(self, attribute: str) -> Profile:
        """An attribute's values, with defaults filled in. Raises InputError on a bad one."""
        if attribute not in self._cache:
            self._cache[attribute] = self.read(attribute, self.declared(attribute))
        return self._cache[attribute]

    def where(self, keep: Bools) -> "Table":
        """The table of only some of the components."""
        return self if keep.all() else Table(self.n, self.component, self.names[keep])

    def among(self, labels: Collection[tuple[str, str]]) -> Bools:
        """Which of the components are among some (component, name)."""
        return np.asarray(self.names.isin([name for of, name in labels if of == self.component]))

    def shared(self, attribute: str) -> Floats:
        """A static attribute that has to be the same in every scenario."""
        values = self[attribute]
        same = (values == values[:1]) | (np.isnan(values) & np.isnan(values[:1]))
        self.require(same, "it must be the same in every scenario", attribute)
        return values[0, 0]  # type: ignore[no-any-return]

    def present(self) -> Bools:
        """As a profile: where each component is active and, with periods, within its lifetime.

        A branch without circuits is not there.
        """
        present = (self["active"] == 1) & ~self.without_circuits()
        if self.n.has_investment_periods and "build_year" in ATTRIBUTES[self.component]:
            year = self.n.snapshots.get_level_values(0).to_numpy()[None, :, None]
            built = self["build_year"]
            present = compact(present & (built <= year) & (year < built + self["lifetime"]))
        return present  # type: ignore[no-any-return]

    def without_circuits(self) -> Bools:
        """As a profile: the branches of `num_parallel` 0, which PyPSA reads only beside a type."""
        if "num_parallel" not in ATTRIBUTES[self.component]:
            return np.zeros((1, 1, len(self)), bool)
        return np.asarray((self["num_parallel"] == 0) & (self.text("type") != ""))

    def present_by_period(self, horizon: Horizon) -> Bools:
        """Periods x components: where each is present in any scenario."""
        present = np.broadcast_to(self.present().any(axis=0), (len(horizon), len(self)))
        return present[horizon.opens_period]

    def ports(self) -> list[int]:
        """The numbers of a link's buses after bus0."""
        numbers = [name[3:] for name in self.static.columns if re.fullmatch(r"bus[1-9]\d*", name)]
        return sorted(map(int, numbers))

    def types(self) -> pd.DataFrame:
        """The network's standard types of these lines or transformers, by name."""
        return first_scenario(self.n.components[f"{self.component}Type"].static)

    def network_has(self, component: str, name: str) -> bool:
        """Whether the network has a component of any kind, active or not."""
        return name in self.n.components[component].static.index.get_level_values(-1)

    def piecewise(self, attribute: str) -> Bools:
        """Which components have the attribute as a curve."""
        curves = getattr(self.n.components[self.component], "piecewise", {}).get(attribute)
        if curves is None or curves.empty:
            return np.zeros(len(self), bool)
        return np.asarray(self.names.isin(curves.columns.get_level_values("name")))

    def refuse_piecewise(self, attribute: str) -> None:
        """Raise an InputError if the attribute is given as a curve."""
        self.require(~self.piecewise(attribute), f"a piecewise {attribute} is not supported")

    def text(self, attribute: str) -> np.ndarray[Any, Any]:
        """A text attribute, which has to be the same in every scenario."""
        if attribute not in self.static:
            return np.full(len(self), "", dtype=object)
        column = self.static[attribute].to_numpy(dtype=object)
        values = np.where(pd.isna(column), "", column)[self._rows]
        self.require((values == values[:1])[:, None], f"its {attribute} differs by scenario")
        return values[0]  # type: ignore[no-any-return]

    def lookup(self, attribute: str, known: pd.Index, what: str) -> Ints:
        """The position in `known` of each component's `attribute`, which must name a `what`."""
        values = self.text(attribute)
        positions = known.get_indexer([str(value) for value in values]).astype(np.int64)
        for i in np.flatnonzero(positions < 0):
            raise InputError(
                f"{self.component} {self.names[i]!r} has {attribute} = {values[i]!r}, "
                f"but the network has no such {what}."
            )
        return positions  # type: ignore[no-any-return]

    def require(self, holds: Bools, reason: str, *attributes: str) -> None:
        """Raise an InputError where `holds` is false, naming the place and the `attributes`."""
        if not holds.all():
            holds = holds.reshape((1,) * (3 - holds.ndim) + holds.shape)
            self._refuse(~holds, reason, {name: self[name] for name in attributes})

    def refuse_misplaced(self) -> None:
        """Raise an InputError if one of our attributes is set here, where it has no effect."""
        for attribute in sorted(OWN.keys() - ATTRIBUTES[self.component].keys()):
            if attribute in self.static or attribute in self.dynamic:
                values = self[attribute]
                unset = np.isnan(values) | (values == OWN[attribute].default)
                owners = ", ".join(c for c, known in ATTRIBUTES.items() if attribute in known)
                self.require(unset, f"{attribute} applies only to {owners}", attribute)

    def declared(self, attribute: str) -> Attribute:
        """An attribute's default and rule."""
        return ATTRIBUTES[self.component].get(attribute.rstrip("0123456789")) or OWN[attribute]

    def _refuse(self, bad: Bools, reason: str, shown: dict[str, Any]) -> None:
        """Raise the error for the first `bad` value. `srpm check` overrides this to read on."""
        shape = np.broadcast_shapes(bad.shape, *(values.shape for values in shown.values()))
        place = tuple(np.argwhere(np.broadcast_to(bad, shape))[0])
        found = {name: np.broadcast_to(values, shape)[place] for name, values in shown.items()}
        text = f"{self.component} {self.names[place[2]]!r}"
        if found:
            text += " has " + " and ".join(f"{k} = {_show(v)}" for k, v in found.items())
        if bad.shape[1] > 1:
            text += f" at snapshot {self.n.snapshots[place[1]]}"
        if bad.shape[0] > 1:
            text += f" in scenario {self._scenarios[place[0]]!r}"
        others = int(bad.any(axis=(0, 1)).sum()) - 1
        raise InputError(f"{text}: {reason}." + (f" So do {others} more." if others else ""))

    def _positions(self, index: pd.Index) -> Ints:
        """Scenarios x names: the position of each in `index`, or -1."""
        if index.nlevels == 1:
            return index.get_indexer(self.names).reshape(1, -1)  # type: ignore[no-any-return]
        wanted = pd.MultiIndex.from_product([self._scenarios, self.names])
        return index.get_indexer(wanted).reshape(len(self._scenarios), -1)  # type: ignore[no-any-return]

    def read(self, attribute: str, declared: Attribute) -> Profile:
        """The values of any attribute, also one whose name the user chooses."""
        values = constant(np.full(len(self), declared.default))
        if not len(self):
            return values
        if attribute in self.static:
            raw = self.static[attribute].to_numpy()[self._rows][:, None]
            given = self._numbers(attribute, declared, raw)
            values = given if declared.required else np.where(np.isnan(given), values, given)
        series = self.dynamic.get(attribute)
        if series is not None and not (series := pd.DataFrame(series)).empty:
            values = self._with_series(attribute, declared, values, series)
        if attribute in ("x", "r") and not np.isfinite(values).all():
            # When it solves, PyPSA divides the impedance of a type by num_parallel, also by 0.
            values = np.where(self.without_circuits(), declared.default, values)
        values = compact(values)
        bad = ~declared.rule.holds(values)
        if not declared.required:
            bad &= ~np.isnan(values)
        if bad.any():
            self._refuse(bad, f"it must be {declared.rule.wording}", {attribute: values})
        return values

    def _with_series(
        self, attribute: str, declared: Attribute, static: Profile, series: pd.DataFrame
    ) -> Profile:
        subject = f"The time series of {self.component} {attribute}"
        if not declared.varying:
            raise InputError(f"{subject} cannot be used: {attribute} may not vary in time.")
        names = series.columns.get_level_values(-1)
        for name in names[~names.isin(self._all_names)]:
            raise InputError(f"{subject} has a column {name!r}, which names no {self.component}.")
        for name in names[series.columns.duplicated()]:
            raise InputError(f"{subject} has more than one column {name!r}.")
        if not series.index.equals(self.n.snapshots):
            rows = series.index.get_indexer_for(self.n.snapshots)
            if len(rows) != len(self.n.snapshots) or (rows < 0).any():
                raise InputError(f"{subject} is not indexed by the network's snapshots.")
            series = series.iloc[rows]
        columns = self._positions(series.columns)
        if (columns < 0).all():
            return static
        listed = (columns >= 0)[:, None]
        raw = series.to_numpy()[:, columns].transpose(1, 0, 2)
        raw = raw if listed.all() else np.where(listed, raw, np.nan)
        given = self._numbers(attribute, declared, raw)
        return np.where(listed if declared.required else ~np.isnan(given), given, static)

    def _numbers(self, attribute: str, declared: Attribute, raw: np.ndarray[Any, Any]) -> Profile:
        if raw.dtype.kind in "fiub":
            return raw.astype(float, copy=False)
        parsed = np.frompyfunc(_number, 2, 1)(raw.astype(object), declared.rule is FLAG)
        if (bad := np.equal(parsed, None)).any():  # type: ignore[call-overload]
            self._refuse(bad, "it must be a number", {attribute: raw})
        return parsed.astype(float)  # type: ignore[no-any-return]


def active(n: pypsa.Network, component: str) -> Table:
    """The components that are present in at least one scenario and period."""
    table = Table(n, component)
    return table.where(anywhere(table.present()))


def asset_names(tables: list[Table]) -> pd.MultiIndex:
    """The (component, name) of each row of the tables."""
    components = [table.component for table in tables for _ in table.names]
    names = [name for table in tables for name in table.names]
    return pd.MultiIndex.from_arrays([components, names], names=["component", "name"])


def _number(value: Any, is_flag: bool) -> float | None:
    """Parse a number or a flag that is held as an object or as text, or return None."""
    if isinstance(value, str):
        value = value.strip().lower() or np.nan
        if is_flag and value in TRUTH_WORDS:
            return float(TRUTH_WORDS[value])
    try:
        return np.nan if pd.isna(value) else float(value)
    except (TypeError, ValueError):
        return None


def _show(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else repr(value)


def named_flowgates(n: pypsa.Network) -> Table:
    """The flowgates among the global constraints."""
    table = Table(n, "GlobalConstraint")
    return table.where(table.text("type") == FLOWGATE)
