"""Texas under vaccination, hygiene, treatment and closure, and the best day for a closure."""

import pandas as pd
from common import run

import bayesir

fit, out = run("texas", "texas")
closure = bayesir.interventions.lockdown(reduce=1, days=14)
timing = fit.timing(closure, starts=pd.date_range("2020-04-01", "2021-05-31", freq="14D"), days=28, draws=1000)
timing.table().to_csv(out / "timing.csv", index=False)
timing.plot().figure.savefig(out / "timing.png", dpi=150)
print(timing)
