"""Time pypsa_srpm side by side with other tools. Run it with `make benchmark` on a quiet machine.

Each side runs once, in a process of its own, so that its peak memory is its own. To add a
comparison, write its sides in sides.py and add a row to COMPARISONS.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from io import BytesIO
from math import inf, isclose
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

SIDES = Path(__file__).with_name("sides.py")
FIRST_RELEASE = "b380463"
DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


@dataclass(frozen=True)
class Measurement:
    """What one side took, and the answer that it gave."""

    seconds: float
    cpu_seconds: float
    peak_gb: float
    states: int
    answer: str
    value: list[float]  # empty, or what the other side must give too


@dataclass(frozen=True)
class Comparison:
    """Two sides of sides.py, and the most that ours may take: of their time, and of memory."""

    title: str
    ours: str
    theirs: str | None
    time: float = inf
    per_state: bool = False
    gb: float = inf
    seconds: float = inf
    data: str = ""
    cpu: bool = False


def on_real(title, side, time, data, gb=3):
    """A sample of `assess`, in CPU time, against PyPSA's optimiser on the first one."""
    return Comparison(
        title, side, f"pypsa_{side}", time, per_state=True, gb=gb, data=data, cpu=True
    )


def against_assess(title, side, time=10):
    """A call on Europe's six zones, in CPU time, against a plain `assess`."""
    return Comparison(
        f"{title}, against assess", side, "europe_plain", time, data="europe", cpu=True
    )


COMPARISONS = {
    "assess": Comparison(
        "RTS-79 with its grid, against assetra without",
        "rts_10000",
        "assetra",
        1 / 10,
        per_state=True,
    ),
    "floor": Comparison(
        "The same, against a bare loop without a grid", "rts_on_one", "floor", 8, cpu=True
    ),
    "weather": Comparison(
        "With wind and a shape for each load, against without",
        "weather_on_one",
        "rts_on_one",
        1.5,
        cpu=True,
    ),
    **{
        f"precise_{of}": Comparison(
            f"The same error of {name} with variance reduction, against without",
            f"{of}_reduced",
            f"{of}_plain",
            1 / 20,
            per_state=True,
            cpu=True,
        )
        for of, name in {"eue": "EUE", "lsrp": "the median bus's mean LSRP"}.items()
    },
    "congested": Comparison(
        "At 60 % ratings, against normal ones", "rts_congested", "rts_10000", 5
    ),
    "samples": Comparison("10,000 years, against 1,000", "rts_10000", "rts_1000", 11),
    "battery": Comparison("With a battery, against none", "rts_battery", "rts_1000", 5),
    "varying": Comparison(
        "Rates that vary by the hour, against constant ones",
        "rts_varying",
        "rts_10000",
        2,
        cpu=True,
    ),
    "auction": Comparison(
        "Auction over 1,000 years, against PyPSA on one",
        "rts_auction",
        "pypsa_auction",
        1 / 5,
        gb=1,
    ),
    "gmlc": Comparison(
        "RTS-GMLC over 1,000 years, against PyPSA on one", "gmlc", "pypsa_gmlc", 1, data="rts-gmlc"
    ),
    "gmlc_released": Comparison(
        "RTS-GMLC, against the first release",
        "gmlc_on_one",
        "released_gmlc",
        1 / 10,
        data="rts-gmlc",
        cpu=True,
    ),
    "floor_workers": Comparison(
        "What this machine allows: the bare loop on two threads, against one",
        "floor_on_two",
        "floor_on_one",
    ),
    **{
        f"{name}_workers": Comparison(
            f"{title} on two workers, against one",
            f"{name}_on_two",
            f"{name}_on_one",
            1 / 1.8,
            data=data,
        )
        for name, title, data in [
            ("rts", "RTS-79", ""),
            ("weather", "RTS-79 with wind", ""),
            ("gmlc", "RTS-GMLC", "rts-gmlc"),
            ("case9241", "9,241 buses", ""),
            ("gmlc_auction", "The auction on RTS-GMLC", "rts-gmlc"),
            ("case2000_auction", "The auction on 2,000 buses", "pglib"),
        ]
    },
    **{
        f"{name}_auction": Comparison(
            f"Auction with {offers}, against assess without them",
            f"{name}_auction_on_one",
            f"{name}_on_one",
            3,
            data=data,
            cpu=True,
        )
        for name, offers, data in [
            ("gmlc", "40 offers on RTS-GMLC", "rts-gmlc"),
            ("case2000", "100 offers on 2,000 buses", "pglib"),
        ]
    },
    "case2000": Comparison(
        "2,000 buses over 20 years, against PyPSA on a day",
        "case2000",
        "pypsa_case2000",
        1 / 300,
        per_state=True,
        gb=4,
        data="pglib",
    ),
    "market": Comparison(
        "118 buses, a day, all branch contingencies, against PyPSA",
        "market",
        "pypsa_secure",
        1 / 5,
        data="pglib",
    ),
    "zones": Comparison("Reserve prices of ten zones", "ten_zones", None, seconds=0.05),
    "case9241": Comparison(
        "9,241 buses, 20 samples of a week, against pandapower's DC power flow",
        "case9241_on_one",
        "case9241_rundcpp",
        1 / 100,
        per_state=True,
        gb=4,
        cpu=True,
    ),
    "case9241_slowest": Comparison("Its slowest state", "case9241_slowest", None, seconds=3),
    "europe": on_real("Six zones of Europe", "europe", 1 / 300, "europe", gb=1.5),
    "europe_solar": on_real("The same with more solar", "europe_solar", 1 / 100, "europe"),
    "europe_1985": on_real("The same in 1985", "europe_1985", 1 / 10, "europe"),
    "europe_dry": on_real("The same in a drought", "europe_dry", inf, "europe"),
    "de_es_fr": on_real("Germany, Spain and France", "de_es_fr", 1 / 10, "real"),
    "france": on_real("France on 50 buses", "france", 1 / 10, "real"),
    "belgium": on_real("A week of Belgium", "belgium", 1 / 10, "real"),
    "sectors": on_real("Coupled sectors", "sectors", 1 / 10, "real"),
    "pathway": on_real("Three investment periods", "pathway", 1 / 10, "real"),
    "europe_varying": Comparison(
        "Europe with rates that vary by the hour, against constant ones",
        "europe_varying",
        "europe_200",
        2,
        data="europe",
        cpu=True,
    ),
    "europe_auction": Comparison(
        "Auction on Europe, against assess",
        "europe_auction",
        "europe_200",
        30,
        data="europe",
        cpu=True,
    ),
    "local": against_assess("Europe with local sharing", "europe_local", 1.5),
    "firm": against_assess("The MW that Europe lacks", "firm"),
    "firm_surplus": against_assess("Its surplus at a lenient standard", "firm_surplus"),
    "firm_zone": against_assess("The MW that Germany lacks", "firm_zone"),
    "firm_zone_surplus": against_assess("Italy's surplus", "firm_zone_surplus"),
    "curve": against_assess("Europe's demand curve", "curve"),
    "curve_zone": against_assess("Germany's demand curve", "curve_zone"),
    "curve_zone_surplus": against_assess("Italy's demand curve", "curve_zone_surplus"),
    "expansion": Comparison(
        "Expansion of Belgium, against PyPSA",
        "expansion",
        "pypsa_expansion",
        10,
        data="real",
        cpu=True,
    ),
}


def release_in(folder):
    """Unpack the package as it was first released, and return the variables that import it."""
    command = [
        "git",
        "-C",
        SIDES.parents[2],
        "archive",
        "--format=zip",
        FIRST_RELEASE,
        "pypsa_srpm",
    ]
    ZipFile(BytesIO(subprocess.check_output(command))).extractall(folder)
    return {"PYTHONPATH": folder}


@cache
def measure(side, python):
    with TemporaryDirectory() as folder:
        env = os.environ | (release_in(folder) if side.startswith("released_") else {})
        command = [python, SIDES, side]
        process = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False, env=env)
    if process.returncode:
        sys.exit(f"{side} failed with exit code {process.returncode}")
    # Solvers may print banners of their own before the measurement.
    return Measurement(**json.loads(process.stdout.splitlines()[-1]))


def show(side, pythons):
    taken = measure(side, pythons.get(side.split("_")[0], sys.executable))
    print(
        f"  {side:<20}{taken.seconds:8.3f} s{taken.cpu_seconds:9.3f} s CPU{taken.peak_gb:7.2f} GB"
        f"{taken.states / taken.seconds:15,.0f} states/s  {taken.answer}",
        flush=True,
    )
    return taken


def compare(comparison, pythons):
    """Print both sides and each target. Returns whether all targets were met."""
    print(f"\n{comparison.title}", flush=True)
    if comparison.data and not (DATA / comparison.data).exists():
        print(f"  skipped: the public data {comparison.data} is not beside the checkout")
        return True
    ours, targets = show(comparison.ours, pythons), {}
    if comparison.theirs:
        theirs = show(comparison.theirs, pythons)
        ratio = (
            ours.cpu_seconds / theirs.cpu_seconds
            if comparison.cpu
            else ours.seconds / theirs.seconds
        )
        if comparison.per_state:
            ratio *= theirs.states / ours.states
        unit = "CPU " * comparison.cpu + "time" + " per state" * comparison.per_state
        print(f"  ours takes {ratio:.3g} of their {unit}, which is 1 / {1 / ratio:.3g}")
        if ours.value and theirs.value:
            targets["the same cost"] = isclose(*ours.value, *theirs.value, rel_tol=1e-6, abs_tol=1)
        if comparison.time < inf:
            targets[f"at most {comparison.time:.3g} of it"] = ratio <= comparison.time
    if comparison.gb < inf:
        targets[f"under {comparison.gb:g} GB"] = ours.peak_gb < comparison.gb
    if comparison.seconds < inf:
        targets[f"under {comparison.seconds:g} s"] = ours.seconds < comparison.seconds
    for target, met in targets.items():
        print(f"  {target}: {'met' if met else 'MISSED'}")
    return all(targets.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=COMPARISONS, action="append", help="may be repeated")
    parser.add_argument("--pandapower", default=sys.executable, help="a Python that has pandapower")
    parser.add_argument("--assetra", default=sys.executable, help="a Python that has assetra")
    args = parser.parse_args()

    packages = ", ".join(f"{name} {version(name)}" for name in ("pypsa", "highspy", "numba"))
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores")
    print(f"Python {platform.python_version()}, {packages}")
    pythons = {"case9241": args.pandapower, "assetra": args.assetra}  # by a side's first word
    met = [compare(COMPARISONS[key], pythons) for key in args.only or COMPARISONS]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
