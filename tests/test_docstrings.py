"""Every public function says what it returns and has an example, and the examples run."""

import doctest
import inspect

import matplotlib.pyplot as plt
import pytest
from support import INTERNAL

import bayesir
from bayesir.data import load_locations, read_covariates
from bayesir.data.archive import Archive
from bayesir.evaluate.calibration import Calibration
from bayesir.forecast.timing import Timing
from bayesir.models.analysis.findings import Analysis, Equilibrium
from bayesir.spec.closed_form.estimators import Estimate


def public():
    """Each public function, class and method by name, with the class that a method belongs to."""
    members = [getattr(bayesir, name) for name in bayesir.__all__ if name != "interventions"]
    members += [getattr(bayesir.interventions, name) for name in bayesir.interventions.__all__]
    members += [load_locations, read_covariates, Archive]
    for member in [*members, Analysis, Calibration, Equilibrium, Estimate, Timing]:
        yield member.__name__, member, None
        # The methods of a class that users extend are for overriding, as its own example shows.
        called = inspect.isclass(member) and member not in (bayesir.Effects, bayesir.Likelihood)
        for name, method in inspect.getmembers(member, inspect.isfunction) if called else ():
            if not name.startswith("_") and name not in INTERNAL.get(member.__name__, ()):
                yield f"{member.__name__}.{name}", method, member


PUBLIC = list(public())


def test_each_says_what_it_returns_and_has_an_example():
    lacking = []
    for name, member, owner in PUBLIC:
        text = inspect.getdoc(member) or ""
        returns = inspect.isfunction(member) and inspect.signature(member).return_annotation not in (None, "None")
        if returns and "Returns:" not in text:
            lacking.append(f"{name}: Returns")
        if ">>>" not in text and not (owner and f".{member.__name__}(" in inspect.getdoc(owner)):
            lacking.append(f"{name}: Examples")
    assert not lacking


@pytest.fixture(scope="module")
def given():
    """What docs/api.md says that the examples assume."""
    series = bayesir.load("north-dakota", start="2020-09-01", end="2020-10-31")
    return {"bayesir": bayesir, "series": series, "fit": bayesir.fit(series, seed=1, progress=False)}


@pytest.mark.parametrize("member", [member for _, member, _ in PUBLIC], ids=[name for name, _, _ in PUBLIC])
def test_examples_run(member, given, tmp_path, monkeypatch):
    """What they print is not compared. One that needs the reader's own files, or minutes, is only compiled."""
    plt.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    names = dict(given)
    for example in doctest.DocTestParser().get_examples(inspect.getdoc(member) or ""):
        code = compile(example.source, member.__name__, "exec")
        if not example.options.get(doctest.SKIP):
            exec(code, names)
    plt.close("all")
