"""Weekly reports that are no counts of the epidemic."""

import numpy as np
import pandas as pd
import pytest

import bayesir
from bayesir.forecast.growth.panel import Panel
from bayesir.forecast.growth.signals import signals_of
from bayesir.spec.streams.screening import screen


def weeks(values):
    return pd.DataFrame(
        {"date": pd.date_range("2024-10-05", periods=len(values), freq="7D"), "days": 7, "value": values}
    )


@pytest.mark.parametrize(
    ("values", "aside"),
    [
        # Puerto Rico's influenza admissions to 2025-01-04. The next week had 1,249.
        ([435, 371, 352, 20, 1066], [(20, "dip")]),
        ([435, 371, 352, 150, 340], []),
        ([30, 20, 25, 3, 22], []),
        ([20, 300, 900, 200, 15], []),
        ([60, 83, 105, 239, 0, 0, 0], [(0, "pending")] * 3),
        ([60, 83, 105, 30, 0, 0, 0], []),
        ([900, 600, 300, 60, 0, 0, 0], [(0, "pending")] * 3),
        ([12, 9, 14, 11, 0, 0], []),
    ],
)
def test_only_what_no_epidemic_does_is_set_aside(values, aside):
    kept, found = screen("cases", weeks(values), prevalence=False, artefacts=True)
    assert [(each.value, each.kind) for each in found] == aside
    assert len(kept) == len(values) - len(aside)


def test_the_law_takes_a_run_of_zeros_after_large_counts_for_missed_weeks():
    counts = np.array([[60, 83, 105, 239, 0, 0], [9, 12, 8, 5, 0, 0]], dtype=float)
    assert signals_of(Panel(counts, 20_000)).missed[:, -1].tolist() == [2, 0]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_fit_warns_when_its_latest_weeks_were_set_aside():
    table = weeks([50, 55, 62, 60, 71, 83, 90, 105, 0, 0]).drop(columns="days").rename(columns={"value": "new_cases"})
    fit = bayesir.fit(table, population=1e6, changing=["beta"], draws=100, chains=2, seed=1, progress=False)
    latest = fit.diagnostics().loc["latest"]
    assert latest["verdict"] == "warn" and "2024-12-07 (0)" in latest["finding"]
    assert fit.forecast(days=7).hubverse(quantiles=[0.5])["value"].item() > 50
