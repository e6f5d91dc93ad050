"""Helpers shared by the tests."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def shared(name):
    """A published data file kept beside the checkout; the test is skipped where it is absent."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs the published file {name}, which is not part of the repository")
    return path
