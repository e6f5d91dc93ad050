"""The CDC's influenza and COVID-19 hubs, forecast from the data as they stood, beside the hubs' own models.

    python benchmarks/hubs.py DATA [--seasons flusight-2024-25] [--every 4] [--alone] [--out DIR]

DATA/hub holds a folder for each season, with vintages.parquet, rounds.csv, truth.csv and scores.csv, and DATA/seasons
the ensemble's forecasts of the peak. The fits and their seeds are those of `bayesir backtest --disease NAME`. Each is
also forecast without the regression, for 12 weeks, and to the season's peak.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from hub_seasons import KEYS, SEASONS, compared, published_scores
from regression import LEVELS, scored
from scipy import stats

from bayesir.base.parallel import Failure
from bayesir.evaluate import scores
from bayesir.evaluate.peaks import peak_forecast, peak_scores
from bayesir.fitting.batch import Batch
from bayesir.fitting.places import Places, with_usual_window
from bayesir.fitting.study import open_study
from bayesir.forecast.futures import Futures
from bayesir.forecast.growth.outlook import DEGREES
from bayesir.forecast.weeks import WEEK, weekly_draws, weekly_targets, weeks_of
from bayesir.posterior.draws import Posterior

FAR = 12


def forecast(job, request):
    date, peak = request
    result = job.run()
    posterior, seed, regression = result.posterior, result.record["seed"], result.spec.regression
    targets, alone = (
        weekly_targets(result.spec, None),
        Posterior(replace(result.spec, regression=None), posterior.values),
    )
    futures = Futures(posterior, (), days=7 * FAR + (date - result.spec.last_day).days, seed=seed)
    draws = {
        "fitted": weeks_of(futures, targets, date, FAR),
        "model alone": weekly_draws(alone, targets, date, 4, seed=seed),
    }
    quantiles = {name: np.quantile(own[0, 0], LEVELS, axis=-1).T.tolist() for name, own in draws.items()}
    if "centre" in regression:
        logs = np.array(regression["centre"])[:, None] + np.outer(regression["scale"], stats.t.ppf(LEVELS, DEGREES))
        quantiles["regression alone"] = np.expm1(logs).clip(0).round().tolist()
    day = next(iter(futures.run(futures.plans[0], futures.posterior.final_states, result.spec.days, futures.stop)))
    first = np.median(futures.target("rt").reader()(day))
    low, high = np.quantile(posterior.values["rt"], [0.05, 0.95])
    return {
        "quantiles": quantiles,
        "converged": result.convergence["converged"],
        "joined": bool(low <= first <= high),
        "peak": peak_forecast(posterior, targets[0], FAR, LEVELS, seed=seed, projection=False) if peak else None,
    }


def fitted(folder, wanted, peak, args):
    """Each fit's record, by place and date."""
    versions = pd.read_parquet(folder / "vintages.parquet")
    options = {"holds": "admissions", "population": folder / "truth.csv", "cores": args.cores} | SEASONS[folder.name]
    files = [(own, [name]) for name, own in versions.groupby("location")] if args.alone else [(versions, None)]
    batch = None
    for table, held in files:
        places = Places(with_usual_window(open_study(table, options)), "all")
        out = args.out and args.out / f"{folder.name}{'-alone' * args.alone}"
        batch = batch or Batch(places.study.options, scheduler=None, progress=False, out=out)
        for date, chosen in wanted.items():
            for name in (name for name in chosen if held is None or name in held):
                version = places.first_version(name, date)
                if held or name == chosen[0]:
                    learned = places.regressions("admissions", held or chosen, date, version)
                job = places.job(places.recent(places.on(name, date, version), date), learned[name], date)
                batch.add((name, str(date.date())), job, (date, peak))
    return {(name, pd.Timestamp(date)): record for (name, date), record in batch.run(forecast)}


def quantile_table(records, kind):
    rows = {
        (*key, ahead): own
        for key, record in records.items()
        for ahead, own in enumerate(record["quantiles"].get(kind, ()), start=1)
    }
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=KEYS))


def far_ahead(quantiles, truth):
    rows = []
    for (name, date), own in quantiles.groupby(KEYS[:2]):
        flat = scores.baseline(truth[name][:date].to_numpy(), FAR, LEVELS)
        for ahead, (values, base) in enumerate(zip(own.to_numpy(), flat, strict=True), start=1):
            if np.isfinite(observed := truth[name].get(date + ahead * WEEK, np.nan)):
                found = scores.quantile_scores(LEVELS, values, observed)
                rows.append(found | {"month": date.month, "ahead": ahead, "flat": scores.wis(LEVELS, base, observed)})
    table = pd.DataFrame(rows)
    held = table.groupby("ahead")["coverage_90"].mean()
    winter = table[table["month"].isin([12, 1, 2]) & table["ahead"].between(6, 10)]
    print(f"90% intervals held {held[8]:.0%} at 8 weeks and {held[12]:.0%} at 12", end="; ")
    print(f"December to February, 6 to 10 weeks ahead: {winter['wis'].sum() / winter['flat'].sum():.2f} of a flat line")


def peaks(records, truth, sizes, weeks):
    """Beside the ensemble, whose rounds are dated a week after their data."""
    rows = []
    for (name, date), record in records.items():
        theirs = f"model == 'FluSight-ensemble' and location == '{name}' and reference_date == '{(date + WEEK).date()}'"
        size, week = sizes.query(theirs).sort_values("quantile"), weeks.query(theirs)
        if len(size) and len(week) and (ours := peak_scores(record["peak"], truth[name].dropna(), LEVELS)):
            other = {"heights": size["value"], "weeks": dict(zip(week["peak_week"], week["probability"], strict=True))}
            rows.append([ours, peak_scores(other, truth[name].dropna(), LEVELS) or {}])
    ours, theirs = (pd.DataFrame(list(each)) for each in zip(*rows, strict=True))
    ours = ours[theirs["wis"].notna()]
    print(
        f"the peak, {len(ours)} forecasts: its size scores {ours['wis'].sum() / theirs['wis'].sum():.2f} of the",
        end=" ",
    )
    print(f"ensemble's WIS; its week has a log score of {ours['week_log_score'].mean():.2f}", end=", ")
    print(f"and the ensemble's {theirs['week_log_score'].mean():.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, help="keep the results here; running again resumes")
    parser.add_argument("--seasons", default=",".join(SEASONS))
    parser.add_argument("--every", type=int, default=1, help="fit one place in this many, and others in the next round")
    parser.add_argument("--alone", action="store_true", help="give each place a file of its own")
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()

    for season in args.seasons.split(","):
        folder, began = args.data / "hub" / season, time.perf_counter()
        published, peak_file = (
            published_scores(folder),
            args.data / f"seasons/{season.replace('-', '_', 1)}_peak_size.parquet",
        )
        places, dates = sorted(set(published["location"])), sorted(set(published["reference_date"]))
        wanted = {date: places[turn % args.every :: args.every] for turn, date in enumerate(dates)}
        found = fitted(folder, wanted, peak_file.exists() and not args.alone, args)
        records = {key: record for key, record in found.items() if not isinstance(record, Failure)}
        unconverged, parted = (sum(not each[key] for each in records.values()) for key in ("converged", "joined"))
        print(f"{season}: {len(records):,} fits in {(time.perf_counter() - began) / 60:.1f} minutes;", end=" ")
        print(f"{unconverged} unconverged, {len(found) - len(records)} failed; Rt left the fit's interval in {parted}")
        tables = {kind: quantile_table(records, kind) for kind in ("fitted", "model alone", "regression alone")}
        rows = {kind: compared(scored(own, published), published) for kind, own in tables.items()}
        print(pd.DataFrame(rows).T.infer_objects().round(3).to_string())
        truth = pd.read_csv(folder / "truth.csv", dtype={"location": str}, parse_dates=["date"])
        truth = truth.pivot(index="date", columns="location", values="value")
        far_ahead(tables["fitted"], truth)
        if peak_file.exists() and not args.alone:
            files = peak_file, peak_file.with_name(peak_file.name.replace("size", "week"))
            peaks(records, truth, *(pd.read_parquet(each).astype({"reference_date": str}) for each in files))
        print(flush=True)


if __name__ == "__main__":
    main()
