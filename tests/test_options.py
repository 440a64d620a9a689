"""Our calls give the same under the options with which PyPSA and linopy announce their future."""

import ast
import re
from contextlib import ExitStack, contextmanager
from pathlib import Path

import linopy
import pypsa
import pytest
from click.testing import CliRunner

import pypsa_srpm
from pypsa_srpm import examples
from pypsa_srpm.cli import main
from pypsa_srpm.market.preparation import IS_OLD_PYPSA
from tests.io.test_matpower import TEXT
from tests.systems import random_system

ROOT = Path(__file__).parents[1]


@contextmanager
def coming_defaults():
    with ExitStack() as stack:
        stack.enter_context(pypsa.option_context("api.new_components_api", True))
        if not IS_OLD_PYPSA:
            stack.enter_context(pypsa.option_context("api.legacy_string_dtype", False))
            stack.callback(linopy.options.set_value, semantics=linopy.options["semantics"])
            linopy.options.set_value(semantics="v1")
        yield


def test_the_package_reads_components_in_the_way_that_both_apis_share():
    """Write `n.c.generators.static` for `n.generators`, and `.dynamic` for `n.generators_t`."""
    lists = {component.list_name for component in pypsa.Network().components.values()}
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno}: {ast.unparse(node)}"
        for path in (ROOT / "pypsa_srpm").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Attribute)
        and node.attr.removesuffix("_t") in lists
        and re.search(r"(^|\.)_?n$", ast.unparse(node.value))
    ]

    assert "generators" in lists
    assert found == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "options"),
    [
        ("assess", {"samples": 3}),
        ("auction", {"samples": 2, "method": "extensive"}),
        ("auction", {"samples": 2, "method": "decomposed"}),
        ("clear_market", {}),
        ("optimize", {"samples": 2}),
    ],
)
def test_a_call_gives_the_same_cost(call, options):
    def cost(context):
        features = "flowgates", "periods"
        n = random_system(1, *features, offers=call != "clear_market", steps=4)
        with context:
            return getattr(n.srpm, call)(**options).objective

    assert cost(coming_defaults()) == pytest.approx(cost(ExitStack()), rel=1e-6)


@pytest.mark.slow
def test_examples_importers_and_edits_give_the_same_network(tmp_path):
    (tmp_path / "case.m").write_text(TEXT, "utf-8")

    def networks():
        edited = examples.ieee_rts_79(candidates=True)
        edited.srpm.read_table(ROOT / "examples/tables/outages.csv")
        edited.srpm.use_typical_outages()
        edited.srpm.add_flowgate("gate", {edited.c.lines.static.index[0]: 1}, 100)
        edited.srpm.add_demand_response("mill", bus="3", price=9, p_nom_max=20)
        edited.srpm.split_load(edited.c.loads.static.index[0], [900, 9000], shares=[0.2, 0.8])
        return [edited, examples.three_bus(), pypsa_srpm.from_matpower(tmp_path / "case.m")]

    def tables(n):
        return [
            (c.static.to_csv(), {k: v.shape for k, v in c.dynamic.items()}) for c in n.c.values()
        ]

    with coming_defaults():
        found = [tables(n) for n in networks()]

    assert found == [tables(n) for n in networks()]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["assess", "auction", "market", "check"])
def test_a_command_prints_the_same(command, tmp_path):
    n = random_system(0, "storage", offers=command == "auction", steps=4)
    path = tmp_path / ("grid.nc" if command == "assess" else "grid")
    (n.export_to_netcdf if command == "assess" else n.export_to_csv_folder)(path)
    arguments = [command, str(path)]
    if command in ("assess", "auction"):
        arguments += ["--samples", "3", "--report", str(tmp_path / "report.html")]

    def printed():
        run = CliRunner().invoke(main, arguments)
        assert run.exit_code == 0, run.output
        return re.sub(r"[\d.]+ s\b", "", run.stdout)

    with coming_defaults():
        found = printed()

    assert found == printed()
