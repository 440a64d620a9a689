"""The code in the README and the docs runs."""

import re
from pathlib import Path

import pytest

from pypsa_srpm.system.attributes import ATTRIBUTES

ROOT = Path(__file__).parent.parent
CODE = {
    page.name: code
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (code := "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)))
}


@pytest.mark.parametrize("page", CODE)
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(CODE[page], names)
    assert names["result"].objective > 0


def test_every_input_is_documented():
    text = (ROOT / "docs/attributes.md").read_text("utf-8")
    # The limits of each kind of capacity are described once, under p_nom.
    names = {re.sub("^[se]_nom_", "p_nom_", a) for table in ATTRIBUTES.values() for a in table}
    assert {name for name in names if f"`{name}`" not in text} == set()


def test_the_files_and_names_in_the_architecture_exist():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    places = re.findall(r"`([\w/]+\.py)(?:: (\w+))?`", text.replace("`__init__.py`", ""))

    assert len(places) > 20
    for path, name in places:
        source = (ROOT / ("" if path.startswith("tests") else "pypsa_srpm") / path).read_text(
            "utf-8"
        )
        assert not name or re.search(rf"^(def|class) {name}\b", source, re.MULTILINE)
