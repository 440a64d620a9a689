"""Public test systems, which lie in a folder `shared/data` beside the checkout if at all."""

from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def public(path):
    """The path of a public file or folder. Skips the test if it is absent."""
    if not (DATA / path).exists():
        pytest.skip(f"the public data {path} is not beside the checkout")
    return DATA / path
