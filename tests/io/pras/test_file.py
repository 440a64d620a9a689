"""What is refused, and the forms in which PRAS and other programs write a file."""

import numpy as np
import pandas as pd
import pytest

from pypsa_srpm import InputError, from_pras, read_network
from tests.cli.test_commands import assert_refused, srpm
from tests.io.pras.files import h5py, write


@pytest.fixture
def path(tmp_path):
    return write(
        tmp_path / "two.pras",
        {"A": [5, 6, 7], "B": [1, 1, 1]},
        generators=[{"name": "gas", "capacity": 10}, {"name": "wind", "capacity": [1, 2, 4]}],
        demandresponses=[{"name": "cars"}],
        interfaces=[{}],
        lines=[{"name": "tie", "forwardcapacity": 3, "backwardcapacity": 3}],
    )


def put(name, value=None, **dataset):
    def edit(file):
        file.pop(name, None)
        if dataset:
            file.create_dataset(name, **dataset)
        elif value is not None:
            file[name] = value

    return edit


def attribute(name, value):
    return lambda file: file.attrs.pop(name) if value is None else file.attrs.create(name, value)


def core(group, field, text):
    def edit(file):
        rows = file[f"{group}/_core"][()]
        rows[field][-1] = text
        file[f"{group}/_core"][...] = rows

    return edit


def virtual(file):
    layout = h5py.VirtualLayout((3, 2), "i8")
    layout[:] = h5py.VirtualSource("other.h5", "load", (3, 2))
    del file["regions/load"]
    file.create_virtual_dataset("regions/load", layout)


def declare(steps, generators):
    """A file of a few kilobytes, whose arrays have the right shapes and were never written."""

    def edit(file):
        for group in ("lines", "interfaces", "demandresponses"):
            del file[group]
        file.attrs["timestep_count"] = steps
        file.attrs["timestep_unit"] = "sec"
        put("regions/load", shape=(steps, 2), dtype="i8", chunks=True)(file)
        put("generators/_core", shape=(generators,), dtype=file["generators/_core"].dtype)(file)
        for name in ("capacity", "failureprobability", "repairprobability"):
            put(f"generators/{name}", shape=(steps, generators), dtype="f8", chunks=True)(file)

    return edit


FAULTS = {
    "lacks the attribute pras_dataversion": attribute("pras_dataversion", None),
    "v0.5.0 and later": attribute("pras_dataversion", "v0.2.1"),
    "must be a version": attribute("pras_dataversion", "latest"),
    "timestep_count is 0": attribute("timestep_count", 0),
    "timestep_length is -1": attribute("timestep_length", -1),
    "timesteps, and the limit": attribute("timestep_count", 10**12),
    "snapshots must lie between": attribute("timestep_length", 2**62),
    "power_unit is 'mW'": attribute("power_unit", "mW"),
    "start_timestamp is 'Monday'": attribute("start_timestamp", "Monday"),
    "lacks the group regions": put("regions"),
    "neither the group generators": put("generators"),
    "lines and interfaces": put("interfaces"),
    "lacks the dataset generators/capacity": put("generators/capacity"),
    "generators must be a group": put("generators", [1]),
    r"capacity has the shape \(2, 3\), and must have \(3, 2\)": put(
        "generators/capacity", np.ones((2, 3))
    ),
    "capacity must hold numbers": put("generators/capacity", np.full((3, 2), b"1")),
    "_core must be a list of name, category": put("generators/_core", [1, 2]),
    "capacity of 'gas' is -1": put("generators/capacity", -np.ones((3, 2), int)),
    "of 'wind' is nan in timestep 2": put(
        "generators/failureprobability", [[0, 0], [0, np.nan], [0, 0]]
    ),
    "'gas' is 1.5, and must be between 0 and 1": put(
        "generators/repairprobability", np.full((3, 2), 1.5)
    ),
    "'wind' of the generators has region = 'C'": core("generators", "region", b"C"),
    "several generators: 'gas'": core("generators", "name", b"gas"),
    "one of the regions has no name": core("regions", "name", b""),
    "'tie' of the lines joins a region to itself": core("lines", "region_to", b"A"),
    "regions/load is a link": put("regions/load", h5py.ExternalLink("other.h5", "load")),
    "storages is a link": put("storages", h5py.SoftLink("/storages")),
    "load keeps its data in other files": virtual,
    "capacity keeps its data in other files": put(
        "generators/capacity", shape=(3, 2), dtype="i8", external=[("other.bin", 0, 48)]
    ),
    "values, and the limit is 1,000,000,000": declare(10**7, 1000),
    "declares far more values": declare(10**5, 1000),
    "rows, and the limit": declare(3, 10**9),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_refused_by_name(path, message):
    with h5py.File(path, "r+") as file:
        FAULTS[message](file)
    with pytest.raises(InputError, match=f"two.pras.*{message}"):
        from_pras(path)


def test_a_line_needs_an_interface_and_two_regions_have_only_one(tmp_path):
    load = dict.fromkeys("ABC", (1,))
    line = {"name": "tie", "forwardcapacity": 3, "backwardcapacity": 3}
    back = {"region_from": "B", "region_to": "A"}
    for interfaces, message in [([{"region_to": "C"}], "no interface"), ([{}, back], "already")]:
        with pytest.raises(InputError, match=message):
            from_pras(write(tmp_path / "s.pras", load, lines=[line], interfaces=interfaces))


@pytest.mark.parametrize("kept", [0, 4, 0.5, 0.99])
def test_a_truncated_file_is_refused(path, kept):
    data = path.read_bytes()
    path.write_bytes(data[: int(kept * len(data)) if kept < 1 else kept])
    assert_refused(srpm("check", path), "two.pras is damaged")


def test_other_writers_types_and_the_specifications_spelling_are_read(path):
    with h5py.File(path, "r+") as file:
        file.attrs["power_unit"] = "GW"  # of variable length
        file.attrs["timestep_count"] = np.array([3], "u4")
        file.attrs["author"] = "Zoë"
        put("regions/load", file["regions/load"][()].astype(">u4"))(file)
        put("regions/_core", np.array([("A",), ("B",)], [("name", h5py.string_dtype())]))(file)
        responses = file["demandresponses"]
        responses.move("borrowedenergyinterest", "borrowed_energy_interest")
        del responses["borrowefficiency"], responses["paybackefficiency"]
    n = read_network(path.rename(path.with_suffix(".h5")))

    assert n.c.loads.dynamic["p_set"].to_dict("list") == {"A": [5e3, 6e3, 7e3], "B": [1e3] * 3}
    assert list(n.c.stores.static.index) == ["cars"]
    assert n.meta["pras"]["author"] == "Zoë"


def test_a_newer_format_what_is_unknown_and_a_time_zone_are_pointed_out(path, caplog):
    from_pras(path)
    assert caplog.messages == []

    with h5py.File(path, "r+") as file:
        file.attrs["pras_dataversion"] = "v0.10.0"
        file.attrs["start_timestamp"] = "2030-06-01T05:00:00-07:00"
        file["demandresponses/budget"] = [1]
    n = from_pras(path)

    assert n.snapshots[0] == pd.Timestamp("2030-06-01 05:00")
    for words in ("v0.10.0", "'demandresponses/budget'", "UTC-07:00"):
        assert words in caplog.text


def test_the_command_checks_a_file(path):
    run = srpm("check", path)
    assert (run.exit_code, "PRAS file" in run.stdout) == (0, True)
