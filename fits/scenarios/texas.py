"""Texas under vaccination, hygiene, treatment and closure, and the best day for a closure."""

import pandas as pd
from common import run

import bayesir
from bayesir.base.output import write_csv
from bayesir.report import style

fit, out = run("texas", "texas")
closure = bayesir.interventions.lockdown(reduce=1, days=14)
timing = fit.timing(closure, starts=pd.date_range("2020-04-01", "2021-05-31", freq="14D"), days=28, draws=1000)
write_csv(timing.table(), out / "timing.csv")
timing.plot(ax=style.figure().add_subplot()).figure.savefig(out / "timing.png", dpi=150)
print(timing)
