import numpy as np
import pandas as pd
import pytest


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
