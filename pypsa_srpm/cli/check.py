"""The report of `srpm check`."""

import textwrap
from pathlib import Path

from pypsa_srpm.cli.console import collected_notices
from pypsa_srpm.cli.inputs import Inputs
from pypsa_srpm.cli.layout import GAP, WIDTH
from pypsa_srpm.cli.networks import input_path
from pypsa_srpm.errors import InputError
from pypsa_srpm.io.availability.read import read_availability
from pypsa_srpm.io.formats import recognise
from pypsa_srpm.results.formatting import counted, one_line
from pypsa_srpm.system.check.network import check_network
from pypsa_srpm.system.large_units import FAILS_AS_ONE
from pypsa_srpm.system.read.table import Table
from pypsa_srpm.system.read.zones import given_zones

# The report has these notices among its defaults and warnings.
REPEATED = ("Loads without a voll", FAILS_AS_ONE)


def check_inputs(inputs: Inputs, voll: float, availability: Path | None) -> tuple[str, bool]:
    """Return the report, and whether a run would accept the inputs."""
    errors = []
    with collected_notices() as notices:
        n = inputs.open_network()
        paths = map(input_path, inputs.networks)
        sources = [f"{path}: {recognise(path)}" if path else "Built-in example" for path in paths]
        for table, add in inputs.additions(n):
            try:
                add()
                sources += [f"{table}: table"] if table else []
            except InputError as error:  # it has changed nothing, so the rest can be checked
                errors += str(error).splitlines()
        try:
            if inputs.zones is not None:
                given_zones(Table(n, "Bus"), inputs.zones)
        except InputError as error:
            errors.append(str(error))
        histories = None
        if availability is not None:
            try:
                histories = read_availability(n, availability)
                samples = counted(histories.samples, "sample")
                columns_read = counted(len(histories.assets) + len(histories.loads), "component")
                sources.append(f"{availability}: histories of {columns_read}, {samples}")
            except InputError as error:
                errors.append(str(error))
        findings = check_network(n, voll, histories)
    errors = list(dict.fromkeys(errors + findings.errors))
    sections = {
        "Read": sources + findings.contents,
        "Defaults taken": findings.defaults,
        "Notes": [note for note in dict.fromkeys(notices) if not note.startswith(REPEATED)],
        "Warnings": findings.warnings,
        "Errors": errors,
    }
    verdict = "A run would be refused" if errors else "A run would accept these inputs"
    tally = f"{counted(len(errors), 'error')}, {counted(len(findings.warnings), 'warning')}"
    blocks = ["\n".join([title, *map(_item, items)]) for title, items in sections.items() if items]
    return "\n\n".join([one_line(n.name), *blocks, f"{verdict}: {tally}."]), not errors


def _item(text: str) -> str:
    return textwrap.fill(
        one_line(text),
        WIDTH,
        initial_indent=f"{GAP}- ",
        subsequent_indent=GAP * 2,
        break_long_words=False,
        break_on_hyphens=False,
    )
