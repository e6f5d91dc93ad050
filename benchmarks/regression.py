"""Score the regression alone, with no fit, on every place and round of the hubs' seasons.

    python benchmarks/regression.py DATA [--ingredients] [--every 2]

A season takes seconds, so this is the place to try a change. benchmarks/hubs.py scores the fitted forecasts, which it
reweights. `--ingredients` scores it again with each ingredient switched off, and with a misleading history.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import us_hub
from hub_seasons import KEYS, SEASONS, compared, history_of, published_scores
from scipy import stats

from bayesir.evaluate.scores import quantile_scores
from bayesir.forecast import truncation
from bayesir.forecast.growth import shipped
from bayesir.forecast.growth.history import History
from bayesir.forecast.growth.outlook import DEGREES, outlook_of
from bayesir.forecast.growth.panel import Panel, day_numbers
from bayesir.forecast.growth.rules import TERMS
from bayesir.forecast.growth.signals import HORIZONS, PROGRESS, signals_of
from bayesir.forecast.hubverse import HUB_QUANTILES

LEVELS = np.array(HUB_QUANTILES)
US_T = stats.t.ppf(us_hub.QUANTILES, DEGREES)
VARIANTS = (
    "without late reports",
    "without other places",
    "without how far the season has run",
    "without the time of year",
    "without a history",
    "with us-influenza",
    "with us-influenza half a year out",
)
SILENCED = {
    "without how far the season has run": [term in PROGRESS for term in TERMS[:-1]],
}


def predicted(versions, history, variant):
    """The centre and scale (places, horizons) from the last of these versions."""
    counts, end = versions.counts[:, -1], int(versions.ends[-1])
    share, sd = truncation.completeness(versions)
    if variant == "without late reports":
        share, sd = np.ones_like(share), np.zeros_like(sd)
    history = None if variant == "without a history" else "us-influenza" if "us-influenza" in variant else history
    known = history and History(history).known_on(end)
    if variant.endswith("half a year out"):
        known = replace(known, calendar=np.roll(known.calendar, 183))
    if variant == "without the time of year" and known:
        known = replace(known, calendar=0 * known.calendar)
    outlooks = []
    for rows in np.arange(len(counts))[:, None] if variant == "without other places" else [slice(None)]:
        signals = signals_of(Panel((counts / share)[rows], end), sd[rows, -1])
        if variant in SILENCED:
            signals = replace(signals, values=np.where(SILENCED[variant], 0, signals.values))
        if variant == "without the time of year":
            signals = replace(signals, common_weight=0 * signals.common_weight)
        outlooks.append(outlook_of(signals, shipped.default(end), known))
    return np.concatenate([own.centre for own in outlooks]), np.concatenate([own.scale for own in outlooks])


def forecasts(folder, history, variant, every):
    """Each round's quantiles, from the version that the teams had."""
    table = pd.read_parquet(folder / "vintages.parquet").astype({"as_of": "M8[s]", "date": "M8[s]"})
    cube = table.set_index(["location", "as_of", "date"])["value"].to_xarray()
    found = []
    for each in pd.read_csv(folder / "rounds.csv", parse_dates=["as_of", "last_data_date"])[::every].itertuples():
        known = cube.sel(as_of=slice(None, each.as_of), date=slice(None, each.last_data_date))
        days = (day_numbers(known[axis]) for axis in ("as_of", "date"))
        centre, scale = predicted(truncation.Versions(known.to_numpy().astype(float), *days), history, variant)
        quantiles = np.expm1(centre[..., None] + scale[..., None] * stats.t.ppf(LEVELS, DEGREES)).clip(0).round()
        index = [known["location"].to_numpy(), [each.last_data_date], range(1, HORIZONS + 1)]
        found.append(pd.DataFrame(quantiles.reshape(-1, len(LEVELS)), pd.MultiIndex.from_product(index, names=KEYS)))
    return pd.concat(found).dropna()


def scored(quantiles, published):
    observed = published.groupby(KEYS)["observed"].first().reindex(quantiles.index).dropna()
    values, truth = quantiles.loc[observed.index].to_numpy(), observed.to_numpy()[:, None]
    scores = {}
    for name, errors in (("wis", values - truth), ("wis_log", np.log1p(values) - np.log1p(truth))):
        scores[name] = (2 * ((errors > 0) - LEVELS) * errors).mean(axis=1)
    for width, level in ((50, 0.25), (95, 0.025)):
        low = HUB_QUANTILES.index(level)
        scores[f"coverage_{width}"] = (values[:, low] <= truth[:, 0]) & (truth[:, 0] <= values[:, -1 - low])
    return pd.DataFrame(scores, observed.index).reset_index()


def us_cases(data):
    """The 2020 case forecasts of benchmarks/us_hub.py: their WIS over the hub baseline's, and 95% coverage."""
    table = pd.read_csv(data / "hub/us_hub_weekly_cases_jhu.csv", dtype={"location": str}, parse_dates=[2])
    weeks = table.pivot(index="location", columns="target_end_date", values="weekly_cases")
    scores = []
    for date, hub in us_hub.hub_scores(data).groupby("reference_date"):
        known = weeks.loc[:, :date]
        panel = Panel(known.to_numpy(float), int(day_numbers(known.columns)[-1]))
        outlook = outlook_of(signals_of(panel), shipped.default(panel.end))
        for row in hub.itertuples():
            at = weeks.index.get_loc(row.location), row.horizon - 1
            values = np.expm1(outlook.centre[at] + outlook.scale[at] * US_T).clip(0)
            observed = weeks.loc[row.location, row.target_end_date]
            scores.append(quantile_scores(us_hub.QUANTILES, values, observed) | {"baseline": row.hub_baseline})
    means = pd.DataFrame(scores).mean()
    return len(scores), means["wis"] / means["baseline"], means["coverage_95"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--ingredients", action="store_true")
    parser.add_argument("--every", type=int, default=1, help="only one round in this many")
    args = parser.parse_args()

    rows = {}
    for season in SEASONS:
        folder = args.data / "hub" / season
        published = published_scores(folder)
        for variant in ("all", *VARIANTS * args.ingredients):
            quantiles = forecasts(folder, history_of(season), variant, args.every)
            rows[variant, season] = compared(scored(quantiles, published), published)
    table = pd.DataFrame(rows).T.infer_objects()
    print(table.loc["all"].round(3).to_string())
    print(
        "US cases, 2020: {:,} forecasts, {:.3f} of the hub baseline's WIS, 95% held {:.3f}".format(*us_cases(args.data))
    )
    for score in ("/ensemble", "log/ensemble") * args.ingredients:
        print(f"\n{score}\n{table[score].unstack(sort=False).round(3).to_string()}")


if __name__ == "__main__":
    main()
