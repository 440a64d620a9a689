import ast
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx

ROOT = Path(__file__).parents[1]


def test_importing_attaches_the_accessor_and_leaves_the_compiler_unloaded():
    code = (
        "import sys, pypsa; before = set(sys.modules); import pypsa_srpm; pypsa.Network().srpm; "
        "print(sorted({'numba', 'piqp', 'pandapower'} & (set(sys.modules) - before)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"


def imports():
    """What each module imports of the package: also inside functions, and for type checking."""
    graph = nx.DiGraph()
    for path in (ROOT / "pypsa_srpm").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
                graph.add_edges_from((module, n) for n in names if n.startswith("pypsa_srpm"))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pypsa_srpm"):
                for name in (f"{node.module}.{alias.name}" for alias in node.names):
                    source = ROOT.joinpath(*name.split("."))
                    is_module = source.is_dir() or source.with_suffix(".py").exists()
                    graph.add_edge(module, name if is_module else node.module)
    return graph


def test_there_are_no_import_cycles():
    graph = imports()

    assert graph.has_edge("pypsa_srpm.accessor", "pypsa_srpm.calls.assess")
    assert graph.has_edge("pypsa_srpm.accessor", "pypsa_srpm.studies.explanation")  # a type alone
    assert list(nx.simple_cycles(graph)) == []


def test_imports_run_down_the_table_in_the_docs():
    table = (ROOT / "docs/architecture.md").read_text("utf-8").split("| Job |")[1].split("\n\n")[0]
    layers = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\|(.*?)\|", table, re.MULTILINE)))
    depth = {name: at for at, name in enumerate(["", "__main__", *layers])}

    def layer(module):
        return depth[module.partition(".")[2].partition(".")[0]]

    assert [(a, b) for a, b in imports().edges if layer(a) > layer(b)] == []


def test_the_network_stays_out_of_the_layers_that_work_on_arrays():
    layers = ["studies", "results", "dispatch", "formulation", "outages", "lp"]
    package = ROOT / "pypsa_srpm"
    paths = [path for layer in layers for path in (package / layer).rglob("*.py")]
    paths += (package / "system").glob("*.py")
    network = re.compile(r"^\s*(import|from) (pypsa|pypsa_srpm\.system\.read)\b", re.MULTILINE)

    assert len(paths) > 50
    assert [path.name for path in paths if network.search(path.read_text("utf-8"))] == []
