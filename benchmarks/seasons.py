"""Backtests of seasonal diseases outside the hubs, beside a flat line and the same weeks of earlier years.

    python benchmarks/seasons.py DATA [--sets japan_hfmd,europe_ili] [--fits 60]

DATA/seasons holds each set as `date`, `location` and `value`. The default sets were kept aside until the design was
fixed. Fits are spread evenly over each set's places and its weeks from the fourth year on, outside the pandemic's.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from bayesir.base.parallel import Failure
from bayesir.evaluate.scores import baseline, log_wis, wis
from bayesir.fitting.batch import Batch
from bayesir.fitting.places import Places, with_usual_window
from bayesir.fitting.study import open_study
from bayesir.forecast.hubverse import HUB_QUANTILES
from bayesir.forecast.weeks import WEEK, weekly_draws, weekly_targets

# Each set's disease, the factor that makes its values counts, and a population for each of its places.
KEPT_ASIDE = {
    "japan_hfmd": ("hand foot and mouth", 1, 2.5e6),
    "europe_ili": ("influenza", 10, 1e6),
    "southern_rsv": ("rsv", 1, 4e7),
    "dengue_countries": ("dengue", 1, 1e8),
}
OTHERS = {
    "japan_flu": ("influenza", 1, 2.5e6),
    "japan_rsv": ("rsv", 1, 2.5e6),
    "japan_gastroenteritis": ("gastroenteritis", 1, 2.5e6),
    "australia_flu": ("influenza", 1, 2.5e7),
}
PANDEMIC = ("2020-03-01", "2022-06-30")


def earlier_years(weeks, date):
    """The quantiles of the same week and its neighbours in every earlier year."""
    before = weeks[: date - pd.Timedelta(weeks=26)]
    apart = ((date - before.index).days + 182) % 365.25 - 182
    return np.quantile(before[np.abs(apart) <= 11], HUB_QUANTILES)


def forecast(job, date):
    result = job.run()
    draws = weekly_draws(result.posterior, weekly_targets(result.spec, None), date, 4, seed=result.record["seed"])
    return np.quantile(draws[0, 0], HUB_QUANTILES, axis=-1).T, result.convergence["converged"], result.spec.regression


def scores_of(table, disease, population, fits):
    """The fits are those of `bayesir backtest`, but for other places on each date."""
    weeks = {name: own.set_index("date")["cases"] for name, own in table.groupby("location")}
    options = {"population": population, "disease": disease, "counts": "new"}
    places = Places(with_usual_window(open_study(table, options)), "all")
    dates = pd.DatetimeIndex(sorted(set(table["date"])))
    dates = dates[(dates >= dates[0] + 156 * WEEK) & ~dates.to_series().between(*PANDEMIC)][:-4]
    batch, rng = Batch(places.study.options, scheduler=None, progress=False), np.random.default_rng(0)
    for date in dates[np.linspace(0, len(dates) - 1, fits).astype(int)]:
        recent = slice(date - 7 * WEEK, date + 4 * WEEK)
        able = [name for name, own in weeks.items() if date in own and len(own[recent]) == 12 and len(own[:date]) > 100]
        for name in rng.permutation(able)[:1].tolist():
            learned = places.regressions("cases", [name], date)[name]
            job = places.job(places.recent(places.on(name, date, None), date), learned, date)
            batch.add((name, str(date.date())), job, date)
    rows = []
    for (name, date), found in batch.run(forecast):
        if isinstance(found, Failure):
            print(f"  {name}, {date}: {found.message}")
            continue
        ahead = weeks[name][pd.Timestamp(date) + WEEK :].iloc[:4]
        known = weeks[name][:date].reindex(pd.date_range(end=date, periods=520, freq="7D")).to_numpy()
        kinds = {"ours": found[0], "flat": baseline(known, 4, HUB_QUANTILES)}
        kinds["usual"] = np.array([earlier_years(weeks[name], each) for each in ahead.index])
        row = {kind: wis(HUB_QUANTILES, own, ahead.to_numpy()).mean() for kind, own in kinds.items()}
        row |= {f"log {kind}": log_wis(HUB_QUANTILES, own, ahead.to_numpy()).mean() for kind, own in kinds.items()}
        held = np.mean((found[0][:, 1] <= ahead) & (ahead <= found[0][:, -2]))
        rows.append(row | {"held": held, "converged": found[1], "seasonal": "seasons" in found[2]})
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", default=",".join(KEPT_ASIDE), help=f"or of: {', '.join(OTHERS)}")
    parser.add_argument("--fits", type=int, default=60, help="about this many for each set")
    args = parser.parse_args()
    for name in args.sets.split(","):
        disease, factor, population = (KEPT_ASIDE | OTHERS)[name]
        table = pd.read_csv(args.data / "seasons" / f"{name}.csv", parse_dates=["date"])
        table = table[["date", "location"]].assign(cases=(factor * table["value"]).round()).dropna()
        scores = scores_of(table, disease, population, args.fits)
        mean = scores.mean()
        print(
            f"{name}: {len(scores)} fits, {mean['seasonal']:.0%} with seasons, {mean['converged']:.0%} converged. "
            f"WIS over flat's {mean['ours'] / mean['flat']:.2f} (log {mean['log ours'] / mean['log flat']:.2f}), "
            f"over earlier years' {mean['ours'] / mean['usual']:.2f} (log {mean['log ours'] / mean['log usual']:.2f}); "
            f"95% intervals held {mean['held']:.0%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
