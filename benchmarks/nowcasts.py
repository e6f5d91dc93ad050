"""Nowcasts of Germany's COVID-19 hospitalisations, beside those of the German nowcast hub (Wolffram et al. 2023).

    python benchmarks/nowcasts.py DATA [--every 7] [--first 0]

DATA/structure holds germany_hosp_triangle.csv, nowcast_hub_targets.csv and nowcast_hub_scores.csv. On each date, the
last 16 weeks are fitted as they then stood. The targets are the 7-day sums that end 0 to 28 days earlier, as they
stood after 40 days, on the hub's 7 quantiles. The hub's scores are over all its dates.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bayesir
from bayesir.evaluate.scores import quantile_scores
from bayesir.forecast.nowcast import nowcast_draws

LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
POPULATION = 83_155_031


def versions(data):
    """The triangle as a table of versions: each date's running total on each later day."""
    triangle = pd.read_csv(data / "germany_hosp_triangle.csv", index_col="date", parse_dates=True)
    totals = triangle.set_axis(range(triangle.shape[1]), axis=1).cumsum(axis=1).rename_axis(columns="delay")
    table = totals.stack().dropna().rename("admissions").reset_index()
    return table.assign(as_of=table["date"] + pd.to_timedelta(table.pop("delay"), unit="D"))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--every", type=int, default=7, help="only one date in this many")
    parser.add_argument("--first", type=int, default=0, help="the first date's number; 0 is a Monday")
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()

    data = args.data / "structure"
    table = versions(data)
    targets = pd.read_csv(data / "nowcast_hub_targets.csv", parse_dates=["nowcast_date", "target_date"])
    scores = []
    for date, own in list(targets[targets["scored"] == 1].groupby("nowcast_date"))[args.first :: args.every]:
        options = {"population": POPULATION, "window": 16, "seed": 0, "cores": args.cores}
        fit = bayesir.fit(table[table["as_of"] <= date], counts="new", progress=False, **options)
        draws = nowcast_draws(fit.result.posterior, "admissions")
        reported = fit.series.periods("admissions").set_index("date")["value"]
        for target in own.itertuples():
            week = pd.date_range(end=target.target_date, periods=7)
            total = sum(draws[day].to_numpy() if day in draws else reported[day] for day in week)
            scores.append(quantile_scores(LEVELS, np.quantile(total, LEVELS), target.truth_40d))
        print(f"{date:%a %Y-%m-%d}: WIS {pd.DataFrame(scores[-len(own) :])['wis'].mean():.0f}", flush=True)
    print(pd.DataFrame(scores)[["wis", "bias", "coverage_50", "coverage_95"]].mean().round(2).to_string())
    hub = pd.read_csv(data / "nowcast_hub_scores.csv").query("evaluation == 'truth_40d'")
    print(hub[["model", "wis"]].sort_values("wis").round().to_string(index=False))


if __name__ == "__main__":
    main()
