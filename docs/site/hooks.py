"""Brings the README and the examples into the site, so that links work there as in a clone."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
# The theme would keep each cell of a table on one line.
WRAP_CELLS = ".rst-content table.docutils td { white-space: normal !important; }"


def on_files(files: Files, config: Any) -> Files:
    sources = {"index.md": ROOT / "README.md", "LICENSE": ROOT / "LICENSE"}
    for path in [*ROOT.glob("examples/*.py"), *ROOT.glob("examples/**/*.csv")]:
        sources[path.relative_to(ROOT).as_posix()] = path
    for name, path in sources.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    files.append(File.generated(config, "tables.css", content=WRAP_CELLS))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("](../examples/", "](examples/").replace("](docs/", "](")
