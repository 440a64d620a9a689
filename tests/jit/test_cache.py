import os
import sys
import tempfile
from pathlib import Path

import numba
import pytest
from numba.core import caching

from pypsa_srpm.jit import cache

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions")


def double(x):
    return 2 * x


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The only folder that numba can write to."""
    ensure = caching._CacheLocator.ensure_cache_path

    def read_only_elsewhere(locator):
        if not Path(locator.get_cache_path()).is_relative_to(tmp_path):
            raise PermissionError
        ensure(locator)

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", read_only_elsewhere)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    cache._say_uncached.cache_clear()
    return tmp_path


def test_a_read_only_installation_keeps_its_code_in_a_temporary_folder(temporary, caplog):
    configured = numba.config.CACHE_DIR
    first, second = cache.cached_njit(double), cache.cached_njit(double)

    assert first(2) == second(2) == 4
    assert second.stats.cache_hits
    assert Path(second.stats.cache_path).is_relative_to(temporary)
    assert configured == numba.config.CACHE_DIR
    assert not caplog.text


def test_a_folder_that_others_can_write_to_is_not_used(temporary, caplog):
    folder = temporary / f"pypsa_srpm-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o777)

    assert cache.cached_njit(double)(2) == 4
    assert list(folder.iterdir()) == []
    assert "NUMBA_CACHE_DIR" in caplog.text
