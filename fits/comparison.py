"""Does waning immunity help on Texas, and a changing beta on North Dakota? Then North Dakota's unseen 2022 weeks."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayesir

HERE = Path(__file__).parent
WEEKS = 7


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.2f}'.format)}")
    for note in table.attrs.get("notes", ()):
        print(f"note: {note}")


def unseen_weeks(fits):
    """Weekly totals of cases after the fits' last day, beside each one's median and 90% interval."""
    cases = bayesir.load("north-dakota", start="2022-01-01", end="2022-02-18").periods("cases")
    table = pd.DataFrame({"observed": cases.set_index("date")["value"].resample("W-FRI").sum()})
    for name, fit in fits.items():
        totals = fit.forecast(7 * WEEKS).samples("cases", daily=True).to_numpy().reshape(-1, WEEKS, 7).sum(axis=2)
        table[[f"{name} q5", f"{name} q50", f"{name} q95"]] = np.quantile(totals, [0.05, 0.5, 0.95], axis=0).T
    return table.round().astype(int)


if __name__ == "__main__":
    texas = {"sir": bayesir.fit(HERE / "texas.toml"), "sirs": bayesir.fit(HERE / "texas-sirs.toml")}
    show("Texas", bayesir.compare(texas))
    study = HERE / "north-dakota.toml"
    dakota = {"changing": bayesir.fit(study), "constant": bayesir.fit(study, changing=[])}
    show("North Dakota", bayesir.compare(dakota))
    show("North Dakota's cases in 2022, by week ending", unseen_weeks(dakota))
    for name, fit in dakota.items():
        print(f"\n{name}: {fit.diagnostics().at['fit', 'finding']}")
