"""Time pypsa_srpm side by side with other tools. Run it with `make benchmark` on a quiet machine.

Each side runs in a process of its own, one after the other, so that its peak memory is its own.
To add a comparison, write its sides in sides.py and add a row to COMPARISONS.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

SIDES = Path(__file__).with_name("sides.py")
FULL_SIZE = {"samples": 1000, "hours": 8736}


@dataclass(frozen=True)
class Measurement:
    """What one side took, and the answer that it gave."""

    seconds: float
    peak_gb: float
    states: int
    answer: str

    @property
    def states_per_second(self):
        return self.states / self.seconds


@dataclass(frozen=True)
class Comparison:
    """Two functions of sides.py, and the targets that our measurement must meet against theirs."""

    title: str
    ours: str
    theirs: str
    targets: dict[str, Callable[[Measurement, Measurement], bool]]


COMPARISONS = {
    "auction": Comparison(
        "RTS-79 at 80 % ratings with 32 offers: all sampled years, against n.optimize on one",
        ours="srpm_auction",
        theirs="pypsa_one_year",
        targets={
            "less time": lambda ours, theirs: ours.seconds < theirs.seconds,
            "under 1.5 GB": lambda ours, _: ours.peak_gb < 1.5,
        },
    ),
    "assess": Comparison(
        "RTS-79: assess with the grid, against assetra without one",
        ours="srpm_assess",
        theirs="assetra_assess",
        targets={
            "more states a second": lambda ours, theirs: (
                ours.states_per_second > theirs.states_per_second
            ),
        },
    ),
    "battery": Comparison(
        "RTS-79: assess with a battery of 100 MW and 4 hours, against the same without",
        ours="srpm_battery",
        theirs="srpm_assess",
        targets={"at most 5 times slower": lambda ours, theirs: ours.seconds <= 5 * theirs.seconds},
    ),
}


def measure(side, samples, hours):
    command = [sys.executable, str(SIDES), side, str(samples), str(hours)]
    process = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if process.returncode:
        sys.exit(f"{side} failed with exit code {process.returncode}")
    # Solvers may print banners of their own before the measurement.
    taken = Measurement(**json.loads(process.stdout.splitlines()[-1]))
    print(
        f"  {side:<16}{taken.seconds:8.2f} s{taken.peak_gb:7.2f} GB"
        f"{taken.states_per_second:14,.0f} states/s  {taken.answer}",
        flush=True,
    )
    return taken


def compare(comparison, samples, hours):
    """Print both sides and each target. Returns whether all targets were met."""
    print(f"\n{comparison.title}", flush=True)
    ours = measure(comparison.ours, samples, hours)
    theirs = measure(comparison.theirs, samples, hours)
    print(
        f"  ours over theirs: {ours.seconds / theirs.seconds:.3f} of the time, "
        f"{ours.states_per_second / theirs.states_per_second:,.1f} times the states a second"
    )
    verdicts = {target: is_met(ours, theirs) for target, is_met in comparison.targets.items()}
    for target, met in verdicts.items():
        print(f"  {target}: {'met' if met else 'MISSED'}")
    return all(verdicts.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=COMPARISONS, action="append", help="may be repeated")
    parser.add_argument("--samples", type=int, default=FULL_SIZE["samples"], help="sampled years")
    parser.add_argument("--hours", type=int, default=FULL_SIZE["hours"], help="hours of each year")
    args = parser.parse_args()
    if args.samples < 1 or not 1 <= args.hours <= FULL_SIZE["hours"]:
        parser.error(f"--samples must be positive, and --hours from 1 to {FULL_SIZE['hours']}")

    packages = ", ".join(f"{name} {version(name)}" for name in ("pypsa", "highspy", "numba"))
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores")
    print(f"Python {platform.python_version()}, {packages}")
    print(f"{args.samples:,} samples of {args.hours:,} hours")
    met = [compare(COMPARISONS[key], args.samples, args.hours) for key in args.only or COMPARISONS]

    if {"samples": args.samples, "hours": args.hours} != FULL_SIZE:
        print("\nThe targets are set for the full size, so these verdicts do not count.")
    elif not all(met):
        sys.exit(1)


if __name__ == "__main__":
    main()
