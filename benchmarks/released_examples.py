"""Runs every example in the README and manual of the last release against this checkout.

    python benchmarks/released_examples.py [pytest's options, such as -k tutorial]

The pages, and the test that runs them, come from git as they were released. It takes some minutes.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

RELEASE = "07decf0"
ROOT = Path(__file__).resolve().parents[1]

with tempfile.TemporaryDirectory() as folder:
    # Not bayesir/, so that the only package to import is today's.
    paths = ["README.md", "docs", "tests/test_docs.py", "tests/support.py"]
    archive = subprocess.run(["git", "archive", RELEASE, *paths], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as released:
        released.extractall(folder, filter="data")
    command = [sys.executable, "-m", "pytest", "-v", "tests/test_docs.py::test_examples_run", *sys.argv[1:]]
    sys.exit(subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(ROOT)}).returncode)
