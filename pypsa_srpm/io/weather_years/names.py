"""The names and probabilities of the networks that are joined."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.notices import listing
from pypsa_srpm.validation import positive

MAX_NETWORKS = 10_000
Source: TypeAlias = pypsa.Network | str | PathLike[str]


def by_name(networks: Iterable[Source] | Mapping[Any, Source]) -> dict[str, pypsa.Network | Path]:
    """Check the argument `networks`, and name each. No file is opened."""
    if isinstance(networks, str | PathLike | pypsa.Network) or not isinstance(networks, Iterable):
        raise InputError("networks must be a list of networks or paths, or a dict of them by name.")
    given = networks.values() if isinstance(networks, Mapping) else networks
    sources = [_checked(source) for source in islice(given, MAX_NETWORKS + 1)]
    if not 0 < len(sources) <= MAX_NETWORKS:
        raise InputError(f"networks must hold at least one network, and at most {MAX_NETWORKS:,}.")
    if isinstance(networks, Mapping):
        names = [str(name) for name in networks]
        if not _tell_apart(names):
            raise InputError(
                f"As text, the names {listing(networks)} must differ and not be empty."
            )
    else:
        names = next(names for names in _possible_names(sources) if _tell_apart(names))
    return dict(zip(names, sources, strict=True))


def read_probabilities(given: Iterable[float] | Mapping[Any, float], names: list[str]) -> pd.Series:
    """Check the argument `probabilities`, and return them by the networks' names."""
    if isinstance(given, Mapping | pd.Series):
        named = {str(name): value for name, value in given.items()}
        if len(given) != len(names) or named.keys() != set(names):
            raise InputError(
                f"probabilities is for {listing(named)}, and the networks are {listing(names)}."
            )
        values = [named[name] for name in names]
    else:
        values = list(islice(given, len(names) + 1)) if isinstance(given, Iterable) else []
    if len(values) != len(names):
        raise InputError(f"probabilities must have one for each of the {len(names)} networks.")
    checked = [positive(f"The probability of {k!r}", v) for k, v in zip(names, values, strict=True)]
    if abs(sum(checked) - 1) > 1e-5:
        raise InputError(f"The probabilities add up to {sum(checked):.10g}, not to 1.")
    return pd.Series(checked, names) / sum(checked)


def _checked(source: object) -> pypsa.Network | Path:
    if isinstance(source, pypsa.Network):
        return source
    if not isinstance(source, str | PathLike):
        raise InputError(f"networks must hold networks or paths, not {type(source).__name__}.")
    path = Path(source).expanduser()
    if not (source and path.exists()):
        raise InputError(f"{str(source)!r} is neither a file nor a folder.")
    return path


def _possible_names(sources: list[pypsa.Network | Path]) -> Iterator[list[str]]:
    """The names of the files or networks, those of the folders above, the years, and numbers."""
    yield [s.absolute().stem if isinstance(s, Path) else s.name for s in sources]
    paths = [source.absolute().parts for source in sources if isinstance(source, Path)]
    if len(paths) == len(sources):
        yield from map(list, zip(*map(reversed, paths), strict=False))
    yield [_year(source) for source in sources]
    yield [str(number + 1) for number in range(len(sources))]


def _year(source: pypsa.Network | Path) -> str:
    times = None if isinstance(source, Path) else source.snapshots.get_level_values(-1)
    return str(times[0].year) if isinstance(times, pd.DatetimeIndex) and len(times) else ""


def _tell_apart(names: list[str]) -> bool:
    return len(set(names) - {"", "Unnamed Network"}) == len(names)
