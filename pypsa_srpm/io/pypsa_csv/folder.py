"""Checks a PyPSA CSV folder, and has PyPSA read a clean copy of it.

PyPSA's importer trusts its files. It skips a misnamed one, takes `P_nom` for a custom column,
gives defaults to all that a semicolon hides, and matches time series to snapshots by position.
Each of those would give a plausible but wrong price.
"""

import difflib
import json
import logging
import re
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.decoding import read_text
from pypsa_srpm.io.pypsa_csv.snapshots import check_rows_match, clean_snapshots
from pypsa_srpm.io.sheet import Sheet, read_csv
from pypsa_srpm.io.size_limits import check_csv_size
from pypsa_srpm.system.attributes import ATTRIBUTES, FLAG, TRUTH_WORDS

logger = logging.getLogger(__name__)

PLAIN_TABLES = ("network", "investment_periods")
SIMILAR = 0.85  # a slip of a letter or two, on difflib's scale


def read_csv_folder(folder: Path) -> pypsa.Network:
    """Read a network. Raise an InputError, with file and cause, for what could be misread."""
    check_csv_size(folder, (p for p in folder.iterdir() if p.suffix.lower() in (".csv", ".json")))
    n = pypsa.Network()
    with tempfile.TemporaryDirectory() as copy:
        names = _write_clean_copy(folder, Path(copy))
        try:
            n.import_from_csv_folder(Path(copy), encoding="utf-8")
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(f"PyPSA cannot read the CSV folder {folder}: {error}") from error
    _check_names_survived(n, folder, names)
    return n


def _write_clean_copy(folder: Path, copy: Path) -> dict[str, list[str]]:
    """Copy the network in `folder` to `copy`, and return its names by list of components."""
    files = {
        path.name: path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() == ".csv" and not path.name.startswith((".", "~"))
    }
    if "buses.csv" not in files:
        raise InputError(f"{folder} is not a PyPSA CSV folder: it has no buses.csv.")

    for name in ("meta.json", "crs.json"):
        if (folder / name).exists():
            _copy_json(folder / name, copy)
    for name in PLAIN_TABLES:
        if path := files.pop(f"{name}.csv", None):
            sheet = read_csv(path)
            sheet.header = [heading.lower() for heading in sheet.header]
            sheet.write_csv(copy / path.name)
    snapshots = None
    if path := files.pop("snapshots.csv", None):
        snapshots = clean_snapshots(read_csv(path))
        snapshots.write_csv(copy / path.name)

    blank = pypsa.Network()
    components = [blank.components[name] for name in sorted(blank.all_components)]
    names = {
        c.list_name: _copy_component(c, files, snapshots, copy)
        for c in components
        if f"{c.list_name}.csv" in files
    }
    for path in files.values():
        _check_unused(path, [c.list_name for c in components])
    return names


def _check_names_survived(n: pypsa.Network, folder: Path, names: dict[str, list[str]]) -> None:
    """Refuse names that pandas took for something else, as it does with "007" and "NA"."""
    for list_name, written in names.items():
        read = set(n.c[list_name].static.index)
        if lost := [name for name in written if name not in read]:
            raise InputError(
                f"{folder / list_name}.csv: PyPSA reads the name {lost[0]!r} as a number or as a "
                "missing value. Rename it, or save the network as netCDF."
            )


def _copy_json(path: Path, copy: Path) -> None:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from error
    (copy / path.name).write_text(json.dumps(content))  # ASCII, so any locale reads it


def _copy_component(
    component: Any, files: dict[str, Path], snapshots: Sheet | None, copy: Path
) -> list[str]:
    """Copy one component's table and time series, and take them out of `files`."""
    static = read_csv(files.pop(f"{component.list_name}.csv"))
    _clean_static(static, component)
    static.write_csv(copy / static.path.name)
    names = static.column(0)

    for file_name in list(files):
        if match := re.fullmatch(rf"{component.list_name}-(.+)\.csv", file_name):
            path = files.pop(file_name)
            if match[1].endswith("-pw"):  # piecewise costs, which have two header rows
                (copy / file_name).write_text(read_text(path), encoding="utf-8")
                continue
            attribute = _match_attribute(match[1], _known_attributes(component), path)
            target = copy / f"{component.list_name}-{attribute}.csv"
            if target.exists():
                raise InputError(f"{path}: another file also holds {attribute}.")
            series = read_csv(path)
            _clean_series(series, attribute, component, names)
            check_rows_match(series, snapshots)
            series.write_csv(target)
    return names


def _clean_static(sheet: Sheet, component: Any) -> None:
    known = _known_attributes(component)
    sheet.header = [
        _match_attribute(text, known, sheet.path, sheet.header) for text in sheet.header
    ]
    sheet.refuse_repeats(sheet.header, "column")
    _put_names_first(sheet, component)

    defaults = component.defaults
    for position, attribute in enumerate(sheet.header):
        if _is_number(attribute, component):
            sheet.clean_numbers(position)
        elif defaults["typ"].get(attribute) is bool:
            _clean_flags(sheet, position, bool(defaults["default"][attribute]))


def _clean_flags(sheet: Sheet, position: int, default: bool) -> None:
    """Write a column as True and False. PyPSA would take any other text, even "no", as true."""
    for line, row in sheet.rows.items():
        cell = row[position].casefold()
        if cell and cell not in TRUTH_WORDS:
            raise sheet.cell_error(line, position, "is neither True nor False")
        row[position] = str(TRUTH_WORDS.get(cell, default))


def _put_names_first(sheet: Sheet, component: Any) -> None:
    # Before version 1.0, PyPSA headed the names with the component's class.
    if sheet.header[0].lower() != component.name.lower():
        if "name" in sheet.header:
            position = sheet.header.index("name")
            others = [i for i, text in enumerate(sheet.header) if text not in ("name", "")]
            sheet.select([position, *others])
        elif sheet.header[0]:
            raise sheet.error(
                f"no column is headed 'name'; the first row starts with {sheet.header[0]!r}. "
                "Cells must be separated by commas, semicolons or tabs."
            )
    for line, row in sheet.rows.items():
        if not row[0]:
            raise sheet.error("the row has no name.", line)
    sheet.refuse_repeats(sheet.column(0), "name")


def _clean_series(sheet: Sheet, attribute: str, component: Any, names: list[str]) -> None:
    defaults = component.defaults
    if attribute in defaults.index and not defaults["varying"][attribute]:
        raise sheet.error(f"{attribute} cannot vary in time.")
    known = set(names)
    for position, name in enumerate(sheet.header[1:], start=1):
        if name not in known:
            raise sheet.error(f"the column {name!r} is no name in {component.list_name}.csv.")
        if _is_number(attribute, component):
            sheet.clean_numbers(position)
    if sheet.header[0] in known:
        raise sheet.error(f"the first column must hold the snapshots, not {sheet.header[0]!r}.")


def _known_attributes(component: Any) -> list[str]:
    """List PyPSA's attributes of a component, and ours."""
    return [*component.defaults.index, *ATTRIBUTES.get(component.name, {})]


def _is_number(attribute: str, component: Any) -> bool:
    if attribute in component.defaults.index:
        return component.defaults["typ"][attribute] in (float, int)
    ours = ATTRIBUTES.get(component.name, {})
    return attribute in ours and ours[attribute].rule is not FLAG  # a flag may be written "True"


def _match_attribute(text: str, known: list[str], path: Path, present: Collection[str] = ()) -> str:
    """Return the attribute that `text` spells, whatever its case and spacing, or else `text`."""
    spelling = re.sub(r"[\s-]+", "_", text.lower())
    if spelling in known:
        return spelling
    # Custom columns are welcome in PyPSA, so a likely slip can only be pointed out.
    absent = [attribute for attribute in known if attribute not in present]
    without_unit = re.sub(r"_?[(\[].*", "", spelling)
    if without_unit in absent:
        raise InputError(
            f"{path}: write {text!r} as {without_unit!r}, with values in its own unit."
        )
    if not re.fullmatch(r"(bus|efficiency|p|rate|delay|cyclic_delay)\d+", spelling):  # more ports
        for meant in difflib.get_close_matches(spelling, absent, n=1, cutoff=SIMILAR):
            logger.warning("%s: %r is not used. Did you mean %r?", path, text, meant)
    return text


def _check_unused(path: Path, list_names: list[str]) -> None:
    """Refuse a file that looks like part of the network, and mention any other."""
    stem = path.stem.lower()
    if stem == "scenarios":
        raise InputError(f"{path}: PyPSA reads scenarios only from netCDF files.")
    for list_name in list_names:
        if path.name.startswith(f"{list_name}-") and path.suffix == ".csv":
            raise InputError(f"{path}: the folder has no {list_name}.csv.")
    stems = [*list_names, *PLAIN_TABLES, "snapshots"]
    for meant in difflib.get_close_matches(stem, stems, n=1, cutoff=SIMILAR):
        if not path.with_name(f"{meant}.csv").exists():
            raise InputError(f"{path}: PyPSA would skip this file. Name it {meant}.csv.")
    if match := re.fullmatch(rf"({'|'.join(list_names)})(?:_t)?[-_.](\w+)", stem):
        raise InputError(
            f"{path}: PyPSA would skip this file. Name it {match[1]}-{match[2]}.csv if it is a "
            "time series, or else move it out of the folder."
        )
    logger.warning("%s is not part of a PyPSA network, and is not read.", path)
