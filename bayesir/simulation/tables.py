"""A simulation's runs as a table."""

import numpy as np
import pandas as pd

from bayesir.models import Model
from bayesir.models.groups.rows import group_count

MOST_ROWS = 5_000_000


def daily_table(model: Model, labels: pd.DataFrame, times: np.ndarray, people: np.ndarray) -> pd.DataFrame:
    """`people` is (rows, times, compartments), and `labels` has a row for each run."""
    table = pd.DataFrame({name: own.to_numpy().repeat(len(times) * group_count(model)) for name, own in labels.items()})
    if model.groups:
        table["group"] = np.tile(np.repeat(model.groups.labels, len(times)), len(labels))
    table["day"] = np.tile(times, len(people))
    table[list(model.compartments)] = people.reshape(len(table), -1)
    return table
