"""Backtests of the CDC's influenza and COVID-19 hubs, on the data as they stood, beside the hubs' own models.

    python benchmarks/hubs.py DATA [--model sir] [--out DIR] [--seasons flusight-2024-25] [--every 13] [--rounds 5]

DATA/hub holds a folder for each season, with vintages.parquet, rounds.csv, truth.csv and scores.csv. Each season is
also scored by the growth regression alone, on the same forecasts, which shows how closely the fits follow it.
"""

import argparse
import time
from pathlib import Path

import pandas as pd
from growth_law import forecasts, scored
from hub_seasons import KEYS, SEASONS, compared, published_scores

import bayesir


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", help="default: the one that `fit` would choose for the disease")
    parser.add_argument("--out", type=Path, help="keep the results here; running again resumes")
    parser.add_argument("--seasons", default=",".join(SEASONS))
    parser.add_argument("--every", type=int, default=1, help="fit only one place in this many; all are learned from")
    parser.add_argument("--rounds", type=int, default=1, help="only one round in this many, each with other places")
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()

    for season in args.seasons.split(","):
        folder, began = args.data / "hub" / season, time.perf_counter()
        published = published_scores(folder)
        places, dates = sorted(set(published["location"])), sorted(set(published["reference_date"]))
        spans = [(date, date) for date in dates[1 :: args.rounds]] if args.rounds > 1 else [(dates[0], dates[-1])]
        results = [
            bayesir.backtest(
                folder / "vintages.parquet",
                model=args.model,
                holds="admissions",
                population=folder / "truth.csv",
                truth=folder / "truth.csv",
                first=first,
                last=last,
                locations=places[turn % args.every :: args.every],
                out=args.out and args.out / season / f"{first:%Y-%m-%d}",
                cores=args.cores,
                **SEASONS[season],
            )
            for turn, (first, last) in enumerate(spans)
        ]
        fits, scores, failures = (
            pd.concat([getattr(result, name) for result in results]) for name in ("fits", "scores", "failures")
        )
        minutes, unconverged = (time.perf_counter() - began) / 60, (~fits["converged"]).sum()
        print(
            f"{season}: {len(fits):,} fits in {minutes:.1f} minutes; {unconverged} unconverged, {len(failures)} failed"
        )
        alone = scored(forecasts(folder, SEASONS[season].get("history"), "all", 1), published)
        rows = {"fitted": scores, "regression alone": alone.merge(scores[KEYS])}
        table = pd.DataFrame([compared(own, published) for own in rows.values()], index=list(rows))
        print(table.round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
