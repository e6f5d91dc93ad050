import numpy as np
import pandas as pd
import pytest

from bayesir.base.parallel import _attempt


@pytest.fixture(scope="session")
def counts():
    """Daily cases in two places, from Sunday 2021-01-03 for 14 weeks. Their names must survive as text."""
    rng, days = np.random.default_rng(0), np.arange(98)
    dates = pd.date_range("2021-01-03", periods=len(days))
    places = {"01": 200 * np.exp(np.sin(days / 20)), "NA": 80 * np.exp(np.cos(days / 15))}
    return pd.concat(
        pd.DataFrame({"date": dates, "location": name, "new_cases": rng.negative_binomial(60, 60 / (60 + mean))})
        for name, mean in places.items()
    )


@pytest.fixture(scope="session")
def quick():
    return {"population": 1e6, "draws": 100, "tune": 100, "chains": 2, "cores": 1, "progress": False}


@pytest.fixture
def jobs(monkeypatch):
    """Runs the fits in this process, to spare starting workers, and lists them."""
    seen = []

    def here(function, items, **_):
        for index, item in enumerate(items):
            seen.append(item)
            yield index, _attempt(function, item)

    monkeypatch.setattr("bayesir.fitting.batch.run_each", here)
    return seen


@pytest.fixture(scope="session")
def versions():
    """Weekly admissions in three places, published each Wednesday. A week's first report holds 70% of its count."""
    rng, weeks = np.random.default_rng(1), pd.date_range("2024-08-03", "2025-02-08", freq="7D")
    rows = []
    for code, name, size in (("01", "Ash", 300), ("02", "Elm", 120), ("NA", "Oak", 40)):
        final = rng.poisson(size * np.exp(1.2 * np.sin(np.arange(len(weeks)) / 5 - 2.5)))
        for known in range(14, len(weeks) + 1):
            values = np.round(final[:known] * np.r_[np.ones(known - 1), 0.7])
            about = {"as_of": weeks[known - 1] + pd.Timedelta(days=4), "location": code, "location_name": name}
            rows.append(pd.DataFrame({"date": weeks[:known], "value": values, **about}))
    return pd.concat(rows, ignore_index=True)
