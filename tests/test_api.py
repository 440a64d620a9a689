"""What docs/api.md lists stays importable, and keeps the names and arguments that it has had.

`public_api.txt` has a line for each public name, with the parameters of those that can be called.
New names and optional parameters are welcome: add them with `python -m tests.test_api`.
"""

import inspect
import re
from dataclasses import fields, is_dataclass
from pathlib import Path
from pkgutil import resolve_name

import pytest

RECORD = Path(__file__).with_name("public_api.txt")
PAGE = Path(__file__).parents[1] / "docs/api.md"
PATHS = re.findall(r"^::: (\S+)", PAGE.read_text("utf-8"), re.MULTILINE)


def members(thing):
    """The public names in a module or a class of ours."""
    if inspect.ismodule(thing):
        return getattr(thing, "__all__", [n for n in vars(thing) if not n.startswith("_")])
    if not inspect.isclass(thing):
        return []
    ours = [base for base in thing.__mro__ if base.__module__.startswith("pypsa_srpm")]
    names = {name for base in ours for name in vars(base)}
    if is_dataclass(thing):
        names |= {field.name for field in fields(thing)}
    return sorted(name for name in names if not name.startswith("_") or name == "__call__")


def parameters(thing):
    """Each as `name` or `name=default`, after a `*` if it can be passed by keyword only."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []
    return [
        ("*" if p.kind is p.KEYWORD_ONLY else "") + str(p.replace(annotation=p.empty))
        for p in inspect.signature(thing).parameters.values()
        if not p.name.startswith("_")
    ]


def describe(path, thing):
    yield path, parameters(thing)
    for name in members(thing):
        yield from describe(f"{path}.{name}", getattr(thing, name, None))


def present():
    exported = [f"pypsa_srpm.{name}" for name in resolve_name("pypsa_srpm").__all__]
    return dict(line for path in PATHS + exported for line in describe(path, resolve_name(path)))


@pytest.mark.parametrize("path", PATHS)
def test_every_path_in_the_api_reference_imports(path):
    assert resolve_name(path).__doc__


def test_recorded_names_and_parameters_still_exist():
    api = present()
    for line in RECORD.read_text("utf-8").splitlines():
        path, *recorded = line.split("; ")
        assert path in api
        positional = [p for p in recorded if not p.startswith("*")]
        assert api[path][: len(positional)] == positional, path
        assert set(recorded) <= set(api[path]), path
        assert all("=" in p for p in set(api[path]) - set(recorded)), path


if __name__ == "__main__":
    lines = ["; ".join([path, *found]) for path, found in sorted(present().items())]
    RECORD.write_text("\n".join(lines) + "\n", "utf-8")
