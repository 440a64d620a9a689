"""Reads which outage data `use_typical_outages` filled in, so that every later run says so.

The record is `n.meta["srpm_typical_outages"]`, which PyPSA copies and saves with the network. It
is compared with the network's present values, so what the user has replaced is not named.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pypsa

from pypsa_srpm.arrays import Bools, anywhere
from pypsa_srpm.notices import caution, listing
from pypsa_srpm.system.read.table import Table, active

RECORD = "srpm_typical_outages"
COMPONENTS = ("Generator", "StorageUnit", "Link")
RATE = "forced_outage_rate"
FILLED = (RATE, "mttr", "unit_size")
DERATED, UNKNOWN = "derated", "unknown"

# By component. Under each of FILLED, the value that was set, by name. Under DERATED and UNKNOWN,
# the names of the plants that got no rate for that reason.
Record: TypeAlias = dict[str, dict[str, Any]]


def recorded(n: pypsa.Network) -> Record:
    """The record of what earlier calls have set, which may be empty."""
    record = n.meta.get(RECORD)
    return record if isinstance(record, dict) else {}


def unset(table: Table, attribute: str) -> Bools:
    """Scenarios x 1 x components: where there is neither a value nor a series."""
    values = table.read(attribute, replace(table.declared(attribute), default=np.nan))
    return np.asarray(np.isnan(values).all(axis=1, keepdims=True))


def caution_typical(n: pypsa.Network, with_history: Collection[tuple[str, str]]) -> None:
    """Say which outage data are typical ones, and which plants were left without any."""
    for sentence in assumptions(n, recorded(n), with_history):
        caution(sentence)


def assumptions(
    n: pypsa.Network, record: Record, with_history: Collection[tuple[str, str]] = ()
) -> Iterator[str]:
    """Yield a sentence for each part of the record that still holds."""
    carriers: dict[str, list[object]] = {"filled": [], DERATED: [], UNKNOWN: []}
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
        filled = [
            names[name] for name in before.names[_still_typical(before, entry)] if name in names
        ]
        after = after.where(after.names.isin(filled))
        result[component] = {}
        for attribute in FILLED:
            values = zip(after.names, after[attribute][0, 0].tolist(), strict=True)
            result[component][attribute] = {name: v for name, v in values if not np.isnan(v)}
        for reason in (DERATED, UNKNOWN):
            left = {names[name] for name in entry.get(reason, []) if name in names}
            result[component][reason] = sorted(left)
    return result


def _still_typical(table: Table, entry: dict[str, Any]) -> Bools:
    """The components that can fail, and have a value that was set for them."""
    found = np.zeros(len(table), bool)
    for attribute in FILLED:
        was_set = np.array([entry.get(attribute, {}).get(name, np.nan) for name in table.names])
        # The last digits do not survive a CSV file.
        found |= np.isclose(table[attribute], was_set, rtol=1e-9, atol=0).all(axis=1).any(axis=0)
    return np.asarray(found & anywhere(table[RATE] > 0))
