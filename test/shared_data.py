"""Public recordings, which the tests read in place from ``shared/data`` beside the checkout."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared(name):
    """Return the path of a recording, or skip the test with the reason."""
    path = ROOT / name
    if not path.exists():
        pytest.skip(f"{path} is absent; docs/accuracy.md says where to get it")
    return path
