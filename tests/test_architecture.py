"""Imports go one way, and the public names are the documented ones."""

import ast
import re
import subprocess
import sys

import pytest
from support import ROOT

import bayesir
from bayesir.cli import COMMANDS

LAYERS = ["_version", "errors", "base", "data", "ode", "models", "inference", "forecast", "report", "workflows"]


def rank(module):
    name = module.split(".")[1] if "." in module else ""
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    package = ROOT / "bayesir"
    files = [*(package / layer).rglob("*.py"), *package.glob(f"{layer}.py")]
    assert files
    for path in files:
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bayesir"):
                for name in node.names:
                    assert rank(f"{node.module}.{name.name}") <= rank(f"bayesir.{layer}"), f"{path}: {node.module}"


def test_the_reference_lists_every_public_name_and_command():
    page = (ROOT / "docs/reference.md").read_text()
    python = page[page.index("## Python") : page.index("### Fit")]
    assert set(re.findall(r"^\| `(\w+)", python, re.MULTILINE)) == set(bayesir.__all__)
    assert all(getattr(bayesir, name) for name in bayesir.__all__)
    assert set(re.findall(r"^\| `bayesir (\w+)", page, re.MULTILINE)) == set(COMMANDS)
    assert all(f"`{name}" in page for name in vars(bayesir.Fit) if not name.startswith("_"))


def test_help_loads_no_numerical_library():
    code = (
        "import sys\nfrom bayesir.cli import COMMANDS, _parser\nfor name in COMMANDS: _parser([name])\n"
        "assert not {'numpy', 'pandas', 'numba', 'sympy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
