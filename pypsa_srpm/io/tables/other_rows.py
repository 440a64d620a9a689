"""Leaves out the rows that are not for this network: totals, remarks, and what it lacks."""

import re

from pypsa_srpm.io.tables.headings import fold
from pypsa_srpm.io.tables.index import KINDS, Index
from pypsa_srpm.io.tables.notices import Notices
from pypsa_srpm.io.tables.rows import Row

# With more absent than this, the table is of a larger system, and a similar label is no slip.
MOST_SLIPS = 5
_ASIDE = re.compile(
    r"#.*|(grand |sub-?)?(totals?|sum|average|mean|summe|gesamt)( \(.*\))?:?", re.DOTALL
)


def rows_for_network(index: Index, rows: list[Row], notices: Notices) -> list[Row]:
    """Return the rows to match. Those that stay and fit nothing are refused later."""
    kept = []
    for row in rows:
        if _is_aside(index, row):
            notices.add("these rows are totals or remarks, and are not read", row.number)
        else:
            kept.append(row)
    by_carrier = [row for row in kept if row.carrier and not row.name]
    by_name = [row for row in kept if row.name and row.is_published and not row.is_new]
    absent = _absent(index, by_carrier, "carrier", notices) | _absent(
        index, by_name, "name", notices
    )
    return [row for row in kept if id(row) not in absent]


def _is_aside(index: Index, row: Row) -> bool:
    label = row.name or row.carrier or next(filter(None, row.sheet.rows[row.number]))
    is_known = index.alike("name", label) or index.alike("carrier", label)
    return bool(_ASIDE.fullmatch(fold(label))) and not is_known and not row.is_new


def _absent(index: Index, rows: list[Row], key: str, notices: Notices) -> set[int]:
    """Find the ids of the rows whose name or carrier the network lacks, as in a general table.

    None is left out if all are absent, nor one that looks like a slip for a label without a row.
    """
    found = {text: index.alike(key, text) for text in dict.fromkeys(getattr(r, key) for r in rows)}
    present = [component for components in found.values() for component in components]
    absent = [text for text in found if not found[text]]
    if not present or not absent:
        return set()
    kinds = KINDS if key == "carrier" else {component.kind for component in present}
    with_row = {getattr(component, key) for component in present}
    if len(absent) <= MOST_SLIPS:
        absent = [text for text in absent if not index.hint(key, text, kinds, but=with_row)]
    notices.add(f"the network lacks these {key}s, so their rows are not read", *absent)
    if others := sorted(index.labels(key, kinds) - with_row - {""}):
        notices.add(f"these {key}s of the network have no row", *others)
    left_out = set(absent)
    return {id(row) for row in rows if getattr(row, key) in left_out}
