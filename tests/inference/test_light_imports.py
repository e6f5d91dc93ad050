"""What a fit does without, as each of these takes a second to import."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from bayesir.models.priors import read_prior

PROGRAM = """
import sys
from bayesir.cli import main
main(["fit", "texas", "--start", "2020-09-01", "--end", "2020-11-01", "--draws", "50", "--out", sys.argv[1], "--quiet"])
heavy = {"pymc", "pytensor"} & set(sys.modules)
assert not heavy, heavy
assert sys.modules["nutpie.sample"].arviz is sys.modules["arviz"]
"""


@pytest.mark.stack
def test_the_fit_command_does_without_pymc(tmp_path):
    done = subprocess.run([sys.executable, "-c", PROGRAM, tmp_path], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("text", "theirs"),
    [
        ("Normal(1, 2)", stats.norm(1, 2)),
        ("Normal(1, 2, lower=0, upper=3)", stats.truncnorm(-0.5, 1, 1, 2)),
        ("LogNormal(1, 0.5)", stats.lognorm(0.5, scale=math.e)),
        ("HalfNormal(3)", stats.halfnorm(scale=3)),
        ("Exponential(4)", stats.expon(scale=0.25)),
        ("Gamma(3, 2)", stats.gamma(3, scale=0.5)),
        ("Beta(2, 5)", stats.beta(2, 5)),
        ("Uniform(1, 4)", stats.uniform(1, 3)),
    ],
)
def test_quantiles_of_priors_equal_scipys(text, theirs):
    levels = np.array([0, 1e-4, 0.3, 0.5, 0.99, 1])
    np.testing.assert_allclose(read_prior(text, "x").quantile(levels), theirs.ppf(levels), rtol=1e-9, atol=1e-12)
