import pytest
from support import epidemic, reported

import bayesir


@pytest.fixture(scope="session")
def outbreak():
    """One outbreak at a constant rate, which the model describes exactly."""
    table = reported(epidemic(0.3, 0.15, days=110, infected=100), ("cases", "recovered"))
    return bayesir.load(table, population=1e6)


@pytest.fixture(scope="session")
def sound(outbreak):
    return bayesir.fit(
        outbreak, observe=["cases", "removals"], changing=[], delay=0, weekday=False, seed=1, progress=False
    )
