"""Reads which outage data `use_typical_outages` filled in, so that every later run says so.

The record is `n.meta["srpm_typical_outages"]`, which PyPSA copies and saves with the network. It
is compared with the network's present values, so what the user has replaced is not named.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from pypsa_srpm.arrays import Bools, Floats, Profile, anywhere
from pypsa_srpm.notices import caution, listing
from pypsa_srpm.system.read.table import Table, active

RECORD = "srpm_typical_outages"
COMPONENTS = ("Generator", "StorageUnit", "Link")
RATE = "forced_outage_rate"
PLANNED = "planned_outage_rate"
FILLED = (RATE, "mttr", "unit_size", PLANNED)
BY_TEMPERATURE, MERGED = "by_temperature", "merged"
DERATED, UNKNOWN = "derated", "unknown"

# By component. Under each of FILLED, the value that was set, by name. Under DERATED and UNKNOWN,
# the names of the plants that got no rate for that reason. By name, the `checksums` of the rates
# that follow the temperature, and of those that were MERGED from typical ones and the user's own.
Record: TypeAlias = dict[str, dict[str, Any]]


def recorded(n: pypsa.Network) -> Record:
    """The record of what earlier calls have set, which may be empty."""
    record = n.meta.get(RECORD)
    return record if isinstance(record, dict) else {}


def unset(table: Table, attribute: str) -> Bools:
    """Scenarios x 1 x components: where there is neither a value nor a series."""
    values = table.read(attribute, replace(table.declared(attribute), default=np.nan))
    return np.asarray(np.isnan(values).all(axis=1, keepdims=True))


def checksums(rate: Profile) -> Floats:
    """Scenarios x components: a mean whose weights rise, so that it also tells a shifted series."""
    return np.asarray(np.average(rate, axis=1, weights=np.arange(1, rate.shape[1] + 1)))


def typical_rate(table: Table, entry: dict[str, Any]) -> Bools:
    """Scenarios x 1 x components: where the rate is still the one that was set."""
    return _has_value(table, entry, RATE) | _has_series(table, entry, BY_TEMPERATURE)


def caution_typical(n: pypsa.Network, with_history: Collection[tuple[str, str]]) -> None:
    """Say which outage data are typical ones, and which plants were left without any."""
    for sentence in assumptions(n, recorded(n), with_history):
        caution(sentence)


def assumptions(
    n: pypsa.Network, record: Record, with_history: Collection[tuple[str, str]] = ()
) -> Iterator[str]:
    """Yield a sentence for each part of the record that still holds."""
    carriers: dict[str, list[object]] = {
        key: [] for key in ("filled", BY_TEMPERATURE, DERATED, UNKNOWN)
    }
    unknown_names: list[str] = []
    for component in (name for name in COMPONENTS if name in record):
        table = active(n, component)
        table = table.where(~table.among(with_history))
        entry = record[component]
        carrier = table.text("carrier")
        no_rate = anywhere(unset(table, RATE))
        derated = table.names.isin(entry.get(DERATED, [])) & anywhere(table["p_max_pu"] < 1)
        unknown = table.names.isin(entry.get(UNKNOWN, [])) & no_rate
        carriers["filled"].extend(carrier[_still_typical(table, entry)])
        carriers[BY_TEMPERATURE].extend(
            carrier[anywhere(_has_series(table, entry, BY_TEMPERATURE))]
        )
        carriers[DERATED].extend(carrier[derated & no_rate])
        carriers[UNKNOWN].extend(carrier[unknown])
        unknown_names.extend(table.names[unknown])
    named = {key: listing(dict.fromkeys(found), len(found)) for key, found in carriers.items()}
    if named["filled"]:
        yield (
            "Typical outage data, which are published averages and not these plants' own, fill "
            f"the gaps of the carriers {listing(dict.fromkeys(carriers['filled']), 12)}. Lines "
            "and transformers get none."
        )
    if named[BY_TEMPERATURE]:
        yield (
            f"The forced outage rates of the carriers {named[BY_TEMPERATURE]} follow the "
            "temperature, by the curves of Murphy et al. (2019) for plants in the United States. "
            "Beyond -15 and 35 °C they rise no further."
        )
    if named[DERATED]:
        yield (
            f"Plants of the carriers {named[DERATED]} get no typical outages where p_max_pu is "
            "below 1, as it is taken to hold them already. They never fail, which understates the "
            "risk. To sample their outages, raise p_max_pu or give forced_outage_rate."
        )
    if unknown_names:
        yield (
            f"No typical outages are known for the carriers {named[UNKNOWN]}, so these never "
            f"fail: {listing(unknown_names)}. Give them a forced_outage_rate, or a carrier that "
            "is known."
        )


def restated(
    record: Record, old: pypsa.Network, new: pypsa.Network, renamed: dict[str, dict[str, str]]
) -> Record:
    """The record for a network whose components are those of `old`, renamed or merged."""
    result: Record = {}
    for component in (name for name in COMPONENTS if name in record):
        entry, names = record[component], renamed[component]
        before, after = Table(old, component), Table(new, component)
        result[component] = _restated_values(entry, before, after, before.names.map(names))
        for reason in (DERATED, UNKNOWN):
            left = {names[name] for name in entry.get(reason, []) if name in names}
            result[component][reason] = sorted(left)
    return result


def _restated_values(
    entry: dict[str, Any], before: Table, after: Table, new_names: pd.Index
) -> dict[str, Any]:
    """A rate is typical only if all its members' were, since a temperature may replace it."""

    def from_any(marked: Bools) -> Bools:
        return np.asarray(after.names.isin(new_names[marked]))

    def listed(values: Floats, which: Bools) -> dict[str, Any]:
        return dict(zip(after.names[which], values.T[which].tolist(), strict=True))

    result = {}
    for attribute in FILLED:
        values = after[attribute][0, 0]
        was_set = from_any(anywhere(_has_value(before, entry, attribute))) & ~np.isnan(values)
        result[attribute] = listed(values, was_set)
    is_typical = anywhere(typical_rate(before, entry))
    wholly = from_any(is_typical) & ~from_any(~is_typical)
    varies = from_any(anywhere(_has_series(before, entry, BY_TEMPERATURE)))
    partly = from_any(is_typical | anywhere(_has_series(before, entry, MERGED))) & ~wholly
    return result | {
        RATE: listed(after[RATE][0, 0], wholly & ~varies),
        BY_TEMPERATURE: listed(checksums(after[RATE]), wholly & varies),
        MERGED: listed(checksums(after[RATE]), partly),
    }


def _still_typical(table: Table, entry: dict[str, Any]) -> Bools:
    """The components that can fail, and have a value that was set for them and bears on a run."""
    found = [_has_value(table, entry, attribute) for attribute in FILLED if attribute != PLANNED]
    found += [_has_value(table, entry, PLANNED) & anywhere(table["planned_outage"])]
    found += [_has_series(table, entry, key) for key in (BY_TEMPERATURE, MERGED)]
    return np.asarray(np.any(list(map(anywhere, found)), axis=0) & anywhere(table[RATE] > 0))


def _has_value(table: Table, entry: dict[str, Any], attribute: str) -> Bools:
    """Scenarios x 1 x components: where an attribute has the value that is recorded."""
    was_set = np.array([entry.get(attribute, {}).get(name, np.nan) for name in table.names])
    return np.asarray(_same(table[attribute], was_set).all(axis=1, keepdims=True))


def _has_series(table: Table, entry: dict[str, Any], key: str) -> Bools:
    """Scenarios x 1 x components: where the rate has a checksum that is recorded under `key`."""
    sums = checksums(table[RATE])
    found = np.zeros(sums.shape, bool)
    for i in np.flatnonzero(table.names.isin(list(entry.get(key, {})))):
        found[:, i] = _same(sums[:, [i]], np.array(entry[key][table.names[i]])).any(axis=1)
    return found[:, None]


def _same(values: Floats, others: Floats) -> Bools:
    # The last digits do not survive a CSV file.
    return np.isclose(values, others, rtol=1e-9, atol=0)
