"""With PyPSA's option `new_components_api`, `n.generators` is no table, and `n.loads_t` warns."""

import ast
import re
from pathlib import Path

import pypsa

PACKAGE = Path(__file__).parents[1] / "pypsa_srpm"


def test_the_package_reads_components_in_the_way_that_both_apis_share():
    """Write `n.c.generators.static` for `n.generators`, and `.dynamic` for `n.generators_t`."""
    lists = {component.list_name for component in pypsa.Network().components.values()}
    found = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}: {ast.unparse(node)}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Attribute)
        and node.attr.removesuffix("_t") in lists
        and re.search(r"(^|\.)_?n$", ast.unparse(node.value))
    ]

    assert "generators" in lists
    assert found == []
