"""Reads a `.pras` file into checked arrays in MW and MWh. Sizes are checked before any is read."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pypsa_srpm.arrays import Bools, Floats
from pypsa_srpm.errors import InputError
from pypsa_srpm.extras import import_extra
from pypsa_srpm.io.pras.header import VERSION, Header, as_text, read_header
from pypsa_srpm.io.pras.layout import CORE, DATASETS, ENDS, FIELDS, SPELLINGS, Dataset
from pypsa_srpm.io.size_limits import MAX_NETCDF_VALUES, check_row_count
from pypsa_srpm.memory import available_bytes
from pypsa_srpm.notices import listing

# Deflate packs at most 1,032 bytes into one. An array that declares more was never written.
_MOST_PACKED = 1_100
_SMALL = 2**24  # bytes, which are read in no time


@dataclass(frozen=True)
class Group:
    """The items of one group, as in `group["capacity"]`.

    An array is timesteps x items, or 1 x items if nothing in it varies.
    """

    name: str
    core: pd.DataFrame  # indexed by the row in the file
    arrays: dict[str, Floats]

    def __len__(self) -> int:
        """The number of items."""
        return len(self.core)

    def __getitem__(self, dataset: str) -> Floats:
        """One of the arrays."""
        return self.arrays[dataset]

    @property
    def names(self) -> list[str]:
        """The items' names. An interface has none, and goes by its regions."""
        if "name" in self.core:
            return list(self.core["name"])
        return [f"{start} to {end}" for start, end in self.core[ENDS].to_numpy()]

    def where(self, keep: Bools) -> "Group":
        """The group of only some of the items."""
        arrays = {name: values[:, keep] for name, values in self.arrays.items()}
        return Group(self.name, self.core[keep], arrays)

    def with_arrays(self, **arrays: Floats) -> "Group":
        """The group with further arrays, or other ones."""
        return replace(self, arrays=self.arrays | arrays)


@dataclass(frozen=True)
class PrasFile:
    """A whole file. A group that it leaves out is there without items."""

    header: Header
    groups: dict[str, Group]
    unknown: list[str]  # the groups and datasets that were not read


def is_pras(path: Path) -> bool:
    """Whether an HDF5 file is PRAS's, whatever its name. Without h5py, none is."""
    try:
        with import_extra("h5py", "Reading HDF5").File(path, "r") as file:
            return VERSION in file.attrs
    except Exception:  # the reader that is tried next says what is wrong
        return False


def read_file(path: Path) -> PrasFile:
    """Read a file. Raises InputError if it is damaged, inconsistent or too large."""
    h5py = import_extra("h5py", "Reading a PRAS file")
    if not path.is_file():
        raise InputError(f"{path} is not a file.")
    try:
        with h5py.File(path, "r") as file:
            header = read_header(file.attrs)
            found, unknown = _find_datasets(h5py, file)
            _check_sizes(found, header.steps)
            groups = {name: _read_group(name, found.get(name), header) for name in DATASETS}
        _check_references(groups)
    except InputError as error:
        raise InputError(f"{path} cannot be read as a PRAS system: {error}.") from None
    except MemoryError:
        raise
    except Exception as error:  # h5py raises many kinds
        raise InputError(f"{path} is damaged, or is no HDF5 file as PRAS's are: {error}") from error
    return PrasFile(header, groups, unknown)


def _find_datasets(h5py: Any, file: Any) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The datasets that we know, by group and name, and the names of all else."""

    def member(parent: Any, name: str, kind: Any) -> Any:
        place = f"{parent.name}/{name}".lstrip("/")
        if not isinstance(parent.get(name, getlink=True), h5py.HardLink):
            raise InputError(f"{place} is a link to another place, and links are not followed")
        node = parent[name]
        if not isinstance(node, kind):
            raise InputError(f"{place} must be a {kind.__name__.lower()}")
        if kind is h5py.Dataset and (node.external or node.is_virtual):
            raise InputError(f"{place} keeps its data in other files, which are not opened")
        return node

    found: dict[str, dict[str, Any]] = {}
    unknown = [name for name in file if name not in DATASETS]
    for name in (name for name in file if name in DATASETS):
        group = member(file, name, h5py.Group)
        present = set(group)
        found[name] = {}
        for wanted in (CORE, *DATASETS[name]):
            spelling = wanted if wanted in present else SPELLINGS.get(wanted, wanted)
            if spelling in present:
                found[name][wanted] = member(group, spelling, h5py.Dataset)
                present.remove(spelling)
            elif wanted == CORE or DATASETS[name][wanted].default is None:
                raise InputError(f"it lacks the dataset {name}/{wanted}")
        unknown += [f"{name}/{other}" for other in sorted(present)]
    if "regions" not in found:
        raise InputError("it lacks the group regions")
    if not found.keys() & {"generators", "generatorstorages"}:
        raise InputError("it has neither the group generators nor generatorstorages")
    if ("lines" in found) != ("interfaces" in found):
        raise InputError("it must have both the groups lines and interfaces, or neither")
    return found, unknown


def _check_sizes(found: dict[str, dict[str, Any]], steps: int) -> None:
    """Refuse wrong shapes and types, and more than we can hold, from the declarations alone."""
    for name, datasets in found.items():
        core = datasets[CORE]
        fields = core.dtype.names or ()
        if core.ndim != 1 or not set(FIELDS[name]) <= set(fields):
            raise InputError(f"{name}/{CORE} must be a list of {', '.join(FIELDS[name])}")
        check_row_count(name, len(core))
        for key in (key for key in datasets if key != CORE):
            array = datasets[key]
            by_step = DATASETS[name][key].by_step
            shape = (steps, len(core)) if by_step else (len(core),)
            if array.shape != shape:
                meaning = "timesteps x items" if by_step else "one for each item"
                raise InputError(
                    f"{name}/{key} has the shape {array.shape}, and must have {shape}: {meaning}"
                )
            if array.dtype.kind not in "iuf":
                raise InputError(f"{name}/{key} must hold numbers")

    arrays = [array for datasets in found.values() for array in datasets.values()]
    sizes = [array.size * max(array.dtype.itemsize, 8) for array in arrays]
    if (values := sum(sizes) // 8) > MAX_NETCDF_VALUES:
        raise InputError(f"it holds {values:,} values, and the limit is {MAX_NETCDF_VALUES:,}")
    for array in arrays:
        unpacked = max(array.size, math.prod(array.chunks or ())) * array.dtype.itemsize
        if unpacked > _SMALL + _MOST_PACKED * array.id.get_storage_size():
            raise InputError(f"{array.name[1:]} declares far more values than the file holds")
    # An array is held as it is read, in MW, per unit, and in the network.
    if (needed := 4 * max(sizes)) > (free := available_bytes()):
        raise InputError(f"it needs {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} are free")


def _read_group(name: str, datasets: dict[str, Any] | None, header: Header) -> Group:
    datasets = datasets or {}
    rows = datasets[CORE][()] if datasets else dict.fromkeys(FIELDS[name], ())
    core = pd.DataFrame({key: list(map(as_text, rows[key])) for key in FIELDS[name]}, dtype=object)
    group = Group(name, core, {})
    if "name" in core:
        if (core["name"].map(str.strip) == "").any():
            raise InputError(f"one of the {name} has no name")
        if len(repeated := core["name"][core["name"].duplicated()].unique()):
            raise InputError(f"these names are given to several {name}: {listing(repeated)}")
    for key, declared in DATASETS[name].items():
        if key in datasets and len(core):
            group.arrays[key] = _read_array(datasets[key], declared, group, header)
        else:
            group.arrays[key] = np.full((1, len(core)), declared.default or 0.0, float)
    return group


def _read_array(dataset: Any, declared: Dataset, group: Group, header: Header) -> Floats:
    values = np.atleast_2d(dataset[()])
    values = (values[:1] if (values == values[0]).all() else values).astype(float)
    if not (valid := declared.rule.holds(values)).all():
        step, item = np.unravel_index(valid.argmin(), valid.shape)
        when = f" in timestep {step + 1}" if len(values) > 1 else ""
        raise InputError(
            f"{dataset.name[1:]} of {group.names[item]!r} is {values[step, item]:.10g}{when}, and "
            f"must be {declared.rule.wording}"
        )
    values *= {"power": header.power, "energy": header.energy, None: 1.0}[declared.unit]
    return values


def _check_references(groups: dict[str, Group]) -> None:
    """Refuse an unknown region, and lines and interfaces that do not fit together."""
    regions = groups["regions"].names
    if not regions:
        raise InputError("it has no regions")
    for group in groups.values():
        for field in (field for field in group.core if field.startswith("region")):
            for row in np.flatnonzero(~group.core[field].isin(regions)):
                raise InputError(
                    f"{group.names[row]!r} of the {group.name} has {field} = "
                    f"{group.core[field].iloc[row]!r}, and there is no such region"
                )
    known: set[frozenset[str]] = set()
    for group in (groups["interfaces"], groups["lines"]):
        for name, ends in zip(group.names, joined_regions(group), strict=True):
            subject = f"{name!r} of the {group.name}"
            if len(ends) == 1:
                raise InputError(f"{subject} joins a region to itself")
            if group.name == "interfaces" and ends in known:
                raise InputError(f"{subject} joins two regions that have an interface already")
            if group.name == "lines" and ends not in known:
                raise InputError(f"{subject} joins two regions that have no interface")
            known.add(ends)


def joined_regions(group: Group) -> list[frozenset[str]]:
    """The two regions of each line or interface, in either direction."""
    return [frozenset(ends) for ends in group.core[ENDS].to_numpy()]
