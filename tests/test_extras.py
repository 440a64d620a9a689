import sys

import pytest

from pypsa_srpm import InputError
from pypsa_srpm.extras import import_extra


def test_the_hint_names_the_library_and_not_this_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"not installed\. Run: pip install distributed$"):
        import_extra("distributed", "--scheduler")


def test_a_library_that_is_broken_is_not_said_to_be_missing(tmp_path, monkeypatch):
    (tmp_path / "broken.py").write_text("import its_own_dependency", "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"does not import .*its_own_dependency"):
        import_extra("broken", "Reading")
