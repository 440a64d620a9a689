"""`srpm market`: its reserve options, and its result as text."""

import re

import pandas as pd

from pypsa_srpm.cli.layout import table
from pypsa_srpm.errors import InputError
from pypsa_srpm.market import LargestUnits, LoadShare, MarketResult, Reserve
from pypsa_srpm.results.formatting import column, one_line

_RESERVE = re.compile(
    r"(?P<name>[^=]+)=(?:(?P<size>\d+\.?\d*)(?P<percent>%)?|largest(?P<count>\d*))"
)
_MOST_ROWS = 20


def parse_reserve(text: str, penalty: float | None) -> Reserve:
    """Read NAME=MW, NAME=PERCENT% of load, or NAME=largest with an optional count."""
    found = _RESERVE.fullmatch(text)
    if not found:
        raise InputError(f"--reserve {text}: write it as spin=250, spin=10% or spin=largest2.")
    if found["size"] is None:
        return Reserve(found["name"], LargestUnits(int(found["count"] or 1)), penalty=penalty)
    size = float(found["size"])
    return Reserve(
        found["name"], LoadShare(size / 100) if found["percent"] else size, penalty=penalty
    )


def summarise_market(m: MarketResult, title: str) -> str:
    """Write prices, participants and settlement, in a few screens however large the network."""
    participants = m.participants
    if m.lost_opportunity.round(2).any():
        participants = participants.join(m.lost_opportunity)
    participants = participants.droplevel(0)
    money = pd.concat([m.settlement, m.uplift.add_prefix("uplift for ")])
    if m.lmp_shortfall:
        money["unfunded at plain bus prices"] = m.lmp_shortfall
    sections = [
        [one_line(title), f"Market over {len(m.bus_price):,} snapshots."],
        _section("Bus prices per MWh", "bus", _ranges(m.bus_price)),
        _section("Reserve prices per MW and hour", "requirement", _ranges(m.requirement_price)),
        _section(
            "Most load shed, MW", "load", _ranges(m.shed).query("highest > 1e-6")[["highest"]]
        ),
        _section("Participants", "name", participants),
        _section("Settlement", "", money.rename(lambda name: name.replace("_", " ")).to_frame("")),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _ranges(values: pd.DataFrame) -> pd.DataFrame:
    """The highest and the lowest of each column, over snapshots and scenarios."""
    ends = {"highest": values.max().groupby(level=-1, sort=False).max()}
    return pd.DataFrame(ends | {"lowest": values.min().groupby(level=-1, sort=False).min()})


def _section(title: str, heading: str, rows: pd.DataFrame) -> list[str]:
    if rows.empty:
        return []
    if len(rows) > _MOST_ROWS:
        title += f": the {_MOST_ROWS} highest of {len(rows):,}"
        rows = rows.nlargest(_MOST_ROWS, rows.columns[0])
    figures = {name.replace("_", " "): column(rows[name].round(6)) for name in rows}
    return [title, *filter(None, table({heading: rows.index}, figures))]
