"""A series of a week or less is fitted, checked and forecast, whatever its delay."""

import numpy as np
import pandas as pd
import pytest

import bayesir


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("formula", ["beta ~ step(2024-03-04)", None])
def test_seven_days_without_a_delay(formula, tmp_path):
    table = pd.DataFrame({"date": pd.date_range("2024-03-01", periods=7), "cases": [10, 14, 12, 25, 21, 33, 41]})
    options = {"counts": "new", "delay": 0, "draws": 50, "seed": 1, "progress": False}
    fit = bayesir.fit(table, population=1e6, formula=formula, **options)
    fit.write(tmp_path, report=False)
    estimates = pd.read_csv(tmp_path / "estimates.csv").query("quantity == 'growth_rate'")
    assert len(estimates) == 7 and np.isfinite(estimates["q50"]).all() and estimates["q50"].mean() > 0
    assert 20 < fit.forecast(7).samples("cases").iloc[:, 0].median() < 100
