"""A finished backtest: its tables, their summary, and their folder."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesir.base.inputs import protect
from bayesir.base.output import staged, write_csv
from bayesir.base.types import FilePath, Record
from bayesir.errors import InputError, choices
from bayesir.evaluate import other_models
from bayesir.evaluate import scores as scoring
from bayesir.forecast import hubverse
from bayesir.forecast.weeks import WEEK
from bayesir.models.groups.labels import TOTAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KEYS = (*hubverse.TASK, "phase", "converged")
_PARTS = ("dispersion", "overprediction", "underprediction")
MEASURES = ("wis", *_PARTS, "crps", "abs_error", "bias", *(f"coverage_{width}" for width in scoring.COVERAGES))
_LOG_SCORES = ("wis_log", "baseline_wis_log")
SCORES = (*KEYS, "observed", "median", *MEASURES, "baseline_wis", *_LOG_SCORES)
DATE_COLUMNS = "_date$|^as_of$"
TABLES = ("forecasts", "scores", "observed", "fits", "failures")
_OPTIONAL = ("ranking", "peaks")
FILES = (
    *(f"{name}.csv" for name in (*TABLES, "summary", *_OPTIONAL)),
    *("forecasts.parquet", "forecasts.png", "calibration.png"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts from past dates, and their scores. Made by `backtest` or `load_backtest`.

    Attributes:
        forecasts: in the hubverse's columns.
        scores: a row for each forecast whose week has been observed, from converged and unconverged fits alike.
        observed: the weekly counts, as `location`, `target`, `target_end_date` and `observed`.
        fits: a row for each fit, with its convergence and seed.
        failures: a row for each fit that could not be made, with its `error`. A whole location's has no date.
        ranking: what `rank` gives, if the backtest was run `against` other models; otherwise None.
        peaks: with `peak`, a row for each forecast of a peak that is now known: the WIS of its height, and the
            probability and log score of its week. Otherwise None.

    Examples:
        >>> scored = bayesir.backtest(series, first="2020-10-17", last="2020-10-17", horizons=2, cores=1)
        >>> scored.summary(by="horizon")
        >>> scored.plot("calibration"), scored.plot_table("calibration")
        >>> scored.save("scored")
    """

    forecasts: pd.DataFrame
    scores: pd.DataFrame
    observed: pd.DataFrame
    fits: pd.DataFrame
    failures: pd.DataFrame
    ranking: pd.DataFrame | None = None
    peaks: pd.DataFrame | None = None

    def __repr__(self) -> str:
        fits, places = len(self.fits), self.fits["location"].nunique()
        return (
            f"Backtest of {places} location{'s' * (places != 1)}: {fits:,} fit{'s' * (fits != 1)} "
            f"({fits - self.fits['converged'].sum():,} not converged), {len(self.failures):,} failed, "
            f"{len(self.scores):,} forecasts scored"
        )

    def summary(self, *, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Mean scores for each target and group, and then `by` "horizon", "location", "phase" or other columns.

        `relative_wis` is the mean WIS over the baseline's, on the forecasts that both have: below 1 is better.
        `relative_wis_log` is the same on the log scale.

        Returns:
            A DataFrame of mean scores.

        Raises:
            InputError: for an unknown column in `by`.
        """
        grouped = ["group"] * ("group" in self.scores)
        keys = list(dict.fromkeys(["target", *grouped, *([by] if isinstance(by, str) else by)]))
        for key in keys:
            if key not in (*KEYS, *grouped):
                raise InputError(f"scores cannot be grouped by {key!r}. {choices(key, KEYS)}")
        groups = self.scores.groupby(keys)
        means = groups[[*MEASURES, "baseline_wis", *_LOG_SCORES]].mean()
        paired = self.scores.dropna(subset="baseline_wis").groupby(keys)[["wis", "wis_log"]].mean()
        means.insert(0, "relative_wis", paired["wis"] / means["baseline_wis"])
        means.insert(0, "forecasts", groups.size())
        return means.assign(relative_wis_log=paired["wis_log"] / means["baseline_wis_log"]).reset_index()

    def rank(self, against: other_models.Files, *, target: str | None = None) -> pd.DataFrame:
        """Score other models' hubverse files on this backtest's weeks, and rank all by pairwise relative skill.

        Args:
            against: CSV or Parquet files, folders of them such as a hub's `model-output`, or DataFrames.
            target: the other models' name for the target, where their files hold several that could be ours.

        Returns:
            A row for each target and model, best first: `forecasts`, `relative_skill` (1 is the flat baseline, and
            lower is better), `bayesir_ratio` (our WIS over that model's, on the forecasts that both made), both
            also on the log scale, and mean scores. Notes say how the forecasts were paired, and what was left out.

        Raises:
            InputError: if a file cannot be read, or none of its forecasts is one that this backtest scored.

        Examples:
            >>> bayesir.load_backtest("scored").rank("FluSight-forecast-hub")  # doctest: +SKIP
        """
        total = of_group(self, None)
        return other_models.rank(total.forecasts, total.scores, total.observed, against, target)

    def plot(self, kind: str = "forecasts", *, ax: "Axes | None" = None, **options: object) -> "Axes":
        """Draw on `ax`, or in a new figure, and return the axes. The default location and target are the first.

        Kinds, with their options:
            forecasts (location, target, group, every): one past forecast in `every`, over the weekly counts.
            calibration (target): how often each central interval held the count, by horizon.

        Returns:
            The Matplotlib axes.

        Raises:
            InputError: for an unknown kind or option.
        """
        from bayesir.report.plots import kinds

        return kinds.draw(kinds.BACKTEST, self, kind, ax, options)

    def plot_table(self, kind: str = "forecasts", **options: object) -> pd.DataFrame:
        """The numbers behind `plot`, with the same kinds and options, but for `every`.

        Returns:
            A DataFrame.

        Raises:
            InputError: for an unknown kind or option.
        """
        from bayesir.report.plots import kinds

        return kinds.tabulate(kinds.BACKTEST, self, kind, options)

    def save(self, folder: FilePath) -> None:
        """Write each table as CSV, the forecasts also as Parquet, a summary by horizon, and two pictures.

        Raises:
            InputError: if the folder cannot be written. Earlier files are then left as they were.
        """
        from bayesir.report.plots.backtests import calibration_figure, forecasts_figure

        with staged(folder, replaces=FILES, kind="backtest") as scratch:
            for name in (*TABLES, *_OPTIONAL):
                if (table := getattr(self, name)) is not None:
                    write_csv(table, scratch / f"{name}.csv")
            hubverse.write_table(self.forecasts, scratch / "forecasts.parquet")
            write_csv(self.summary(by="horizon"), scratch / "summary.csv")
            forecasts_figure(self).savefig(scratch / "forecasts.png", dpi=130)
            calibration_figure(self).savefig(scratch / "calibration.png", dpi=130)


def of_group(card: Backtest, group: str | None) -> Backtest:
    """One group's part of a backtest. By default that is the total, or without one the first group."""
    known = list(card.forecasts["group"].unique()) if "group" in card.forecasts else []
    if group is not None and group not in known:
        raise InputError(f"the backtest has no group {group!r}. {choices(group, known) if known else 'Leave it out.'}")
    if not known:
        return card
    wanted = group or (TOTAL if TOTAL in known else known[0])
    tables = {name: getattr(card, name) for name in ("forecasts", "scores", "observed")}
    return replace(card, **{name: own[own["group"] == wanted].drop(columns="group") for name, own in tables.items()})


def read_tables(folder: FilePath) -> dict[str, pd.DataFrame]:
    """The tables in the folder that a backtest wrote."""
    scores = [name for name in SCORES if name not in _LOG_SCORES]
    needed = {"forecasts": hubverse.COLUMNS, "scores": scores, "observed": ("observed",), "fits": ("converged",)}
    needed |= {"failures": ("error",), "ranking": ("relative_skill",), "peaks": ("week_log_score",)}
    tables = {}
    for name in (*TABLES, *(name for name in _OPTIONAL if Path(folder, f"{name}.csv").is_file())):
        path = Path(folder, f"{name}.csv")
        if not path.is_file():
            raise InputError(f"there is no {path}. Give the folder that `bayesir backtest --out` wrote.")
        protect(path, kind="backtest")
        try:
            # A location may be called 01, or NA.
            table = pd.read_csv(
                path, dtype={"location": str, "model": str, "group": str}, keep_default_na=False, na_values=[""]
            )
            table[list(needed[name])]
            for label in {"model" if name == "ranking" else "location", *({"group"} & set(table))}:
                table[label] = table[label].str.replace(r"^'(?= *[-=+@\t\r])", "", regex=True)
            for column in table.filter(regex=DATE_COLUMNS):
                table[column] = pd.to_datetime(table[column], format="%Y-%m-%d").dt.as_unit("s")
            numbers = {*MEASURES, *_LOG_SCORES, "baseline_wis", "observed", "median", "value"} & set(table)
            tables[name] = table.astype(dict.fromkeys(numbers, float))
        except (ValueError, KeyError):
            raise InputError(f"{path} is damaged, or was not written by a backtest. Run the backtest again.") from None
    if "wis_log" not in tables["scores"]:
        tables["scores"] = _with_log_scores(tables["scores"], tables["forecasts"], tables["observed"])
    return tables


def _with_log_scores(scores: pd.DataFrame, forecasts: pd.DataFrame, observed: pd.DataFrame) -> pd.DataFrame:
    """Of a backtest that was saved without them. Such a one knew no versions, so its baseline saw `observed`."""
    keys = ["location", "target", "reference_date"]
    quantiles = forecasts[forecasts["output_type"] == "quantile"].groupby(keys)
    weeks = observed.set_index("target_end_date").groupby(keys[:2])["observed"]
    scores = scores.assign(**dict.fromkeys(_LOG_SCORES, np.nan))
    for (location, target, date), rows in scores.groupby(keys):
        own = quantiles.get_group((location, target, date))
        fan = own.pivot(index="horizon", columns="output_type_id", values="value")
        truth, values = weeks.get_group((location, target)), fan.to_numpy()
        again = pd.DataFrame(score_weeks(truth, truth, date, list(fan.columns), values, values)).set_index("horizon")
        scores.loc[rows.index, list(_LOG_SCORES)] = again.loc[rows["horizon"], list(_LOG_SCORES)].to_numpy()
    return scores


def score_weeks(
    truth: pd.Series,
    known: pd.Series,
    reference: pd.Timestamp,
    levels: Sequence[float],
    quantiles: np.ndarray,
    grid: np.ndarray,
) -> list[Record]:
    """Scores of the forecasts (horizons, levels) from one date, for those of their weeks that `truth` holds.

    `known` holds the weeks as they stood on that date, which are all that the baseline and the phase see. `grid`
    holds the same forecasts at the levels `scoring.GRID`.
    """
    history = known.reindex(pd.date_range(known.index.min() if len(known) else reference, reference, freq="7D"))
    flat = scoring.baseline(history.to_numpy(dtype=float), len(quantiles), levels)
    change = history.iloc[-1] - history.iloc[-2] if len(history) > 1 else np.nan
    phase = "rising" if change > 0 else "falling" if change < 0 else "flat" if change == 0 else "unknown"
    offset, rows = scoring.log_offset(truth.to_numpy()), []
    for index, values in enumerate(quantiles):
        date = reference + (index + 1) * WEEK
        if (observed := truth.get(date)) is None:
            continue
        base = np.full(len(levels), np.nan) if flat is None else flat[index]
        row = {"reference_date": reference, "horizon": index + 1, "target_end_date": date, "phase": phase}
        row |= {"observed": observed, "median": values[len(levels) // 2], "crps": scoring.crps(grid[index], observed)}
        row["baseline_wis"] = float(scoring.wis(levels, base, observed))
        row["baseline_wis_log"] = float(scoring.log_wis(levels, base, observed, offset))
        row["wis_log"] = float(scoring.log_wis(levels, values, observed, offset))
        rows.append(row | scoring.quantile_scores(levels, values, observed))
    return rows


def load_backtest(folder: FilePath) -> Backtest:
    """Open the folder that a backtest wrote.

    Returns:
        A `Backtest`.

    Raises:
        InputError: if the folder holds no backtest, or a damaged one.

    Examples:
        >>> bayesir.load_backtest("scored").summary()  # doctest: +SKIP
    """
    return Backtest(**read_tables(folder))
