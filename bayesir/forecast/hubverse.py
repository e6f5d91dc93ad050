"""Forecasts by the week, in the hubverse's model-output format."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesir.base.output import atomic, csv_text
from bayesir.base.types import FilePath
from bayesir.errors import InputError, check_whole
from bayesir.forecast.futures import Futures
from bayesir.forecast.weeks import Weekly, week_end, weekly_targets, weeks_of
from bayesir.models.expressions import number
from bayesir.models.groups.labels import TOTAL

HUB_QUANTILES = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)
TASK = ("reference_date", "target", "horizon", "target_end_date", "location")
COLUMNS = (*TASK, "output_type", "output_type_id", "value")
# As a hub's schema names them. One type must hold quantile levels and sample numbers alike.
_TYPES = {"reference_date": "Date", "target_end_date": "Date", "horizon": "integer"}
_TYPES |= {"output_type_id": "double", "value": "double"}
_SHORT = {"cases": "case", "deaths": "death", "admissions": "hosp"}
_SHORT |= {"case_rate": "case rate", "death_rate": "death rate", "admission_rate": "hosp rate"}


def read_levels(quantiles: Iterable[float], *, paired: bool = False) -> tuple[float, ...]:
    """Levels in rising order. `paired` ones are a median and the ends of central intervals."""
    levels = sorted({number(level, "a quantile") for level in np.atleast_1d(np.array(quantiles, object))})
    if not levels or levels[0] <= 0 or levels[-1] >= 1:
        raise InputError("quantiles must lie between 0 and 1, such as 0.05, 0.5 and 0.95.")
    if paired and (len(levels) % 2 == 0 or not np.allclose(np.add(levels, levels[::-1]), 1, rtol=0, atol=1e-9)):
        raise InputError("the WIS needs the median and both ends of each interval, such as 0.05, 0.5 and 0.95.")
    return tuple(levels)


def target_name(target: Weekly) -> str:
    """As the hubs name it. Only a sum over the week is called incident."""
    if target.rule != "sum":
        return target.signal
    return f"wk inc {_SHORT.get(target.signal, target.signal)}"


def labels(target: Weekly, among: Sequence[Weekly]) -> dict[str, str]:
    """A target's cells: its name and, where some of the targets are groups', its group."""
    grouped = any(other.group is not None for other in among)
    return {"target": target_name(target)} | ({"group": target.group or TOTAL} if grouped else {})


def summarise(draws: np.ndarray, levels: Sequence[float], samples: int) -> np.ndarray:
    """Along the last axis: the quantiles, then that many evenly spaced draws."""
    if samples > draws.shape[-1]:
        raise InputError(f"there are {draws.shape[-1]:,} draws, and {samples:,} samples were asked for. Ask for fewer.")
    quantiles = np.moveaxis(np.quantile(draws, levels, axis=-1), 0, -1)
    return np.concatenate([quantiles, draws[..., np.arange(samples) * draws.shape[-1] // max(samples, 1)]], axis=-1)


def sample_order(futures: Futures, place: str) -> np.ndarray:
    """The order in which one place's draws are exported.

    Forecasts with one seed use the same random numbers in the same order, which would tie the places' n-th samples.
    """
    identity = place.encode() + futures.spec.streams[0].counts.astype("<f8").tobytes()
    return np.random.default_rng([futures.seed, zlib.crc32(identity)]).permutation(futures.posterior.size)


def hub_table(
    values: np.ndarray,
    levels: Sequence[float],
    targets: Sequence[Weekly],
    references: Sequence[pd.Timestamp],
    locations: Sequence[str],
) -> pd.DataFrame:
    """From summaries (fits, targets, horizons, quantiles and samples), with each fit's reference date and location.

    A sample's number is shared by the rows of one joint draw and no others, so each fit has numbers of its own.
    """
    fit, stream, week, place = (axis.ravel() for axis in np.indices(values.shape, dtype=np.int32))
    sample, samples = place - len(levels), values.shape[-1] - len(levels)
    reference = pd.DatetimeIndex(references).as_unit("s")[fit]
    columns = [
        reference,
        np.array([target_name(own) for own in targets], dtype=object)[stream],
        week + 1,
        (reference + pd.to_timedelta(7 * (week + 1), unit="D")).as_unit("s"),
        np.array(locations, dtype=object)[fit],
        np.array(["quantile", "sample"], dtype=object)[(sample >= 0).astype(int)],
        np.where(sample < 0, np.take(levels, place, mode="clip"), fit * samples + sample + 1),
        values.ravel(),
    ]
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
    if "group" in labels(targets[0], targets):
        table.insert(len(TASK), "group", np.array([own.group or TOTAL for own in targets], dtype=object)[stream])
    return table


def forecast_table(
    futures: Futures,
    *,
    streams: str | Iterable[str] | None,
    quantiles: Iterable[float],
    samples: int,
    location: str | None,
) -> pd.DataFrame:
    """See `Forecast.hubverse`."""
    spec, levels = futures.spec, read_levels(quantiles)
    check_whole(samples, "samples", 0)
    names = weekly_targets(spec, [streams] if isinstance(streams, str) else list(streams or ()))
    reference = week_end(spec.last_day)
    behind = (spec.last_day - reference).days
    if not (horizons := (behind + futures.days) // 7):
        raise InputError(f"the forecast ends before the next Saturday. Ask for {7 - behind} days or more.")
    place = str(location or spec.series.key or "all")
    draws = weeks_of(futures, names, reference, horizons)[..., sample_order(futures, place)]
    tables = [hub_table(summarise(own, levels, samples)[None], levels, names, [reference], [place]) for own in draws]
    if len(tables) > 1:
        for table, planned in zip(tables, futures.plans, strict=True):
            table.insert(0, "scenario_id", planned.name)
    return pd.concat(tables, ignore_index=True)


def write_table(table: pd.DataFrame, path: FilePath, types: Mapping[str, str] | None = None) -> None:
    """As Parquet or Arrow if the name says so, and otherwise as CSV.

    With a hub's own column `types`, every text in the table is the hub's too, and is kept exact.
    """
    kind = Path(path).suffix.lower()
    with atomic(path) as scratch:
        if kind in (".parquet", ".arrow"):
            import pyarrow as pa
            from pyarrow import feather, parquet

            arrow = {"Date": pa.date32(), "integer": pa.int32(), "double": pa.float64(), "logical": pa.bool_()}
            wanted = {name: arrow[own] for name, own in (types or _TYPES).items() if own in arrow}
            columns = {name: pa.array(table[name]).cast(wanted.get(str(name), pa.string())) for name in table}
            (parquet.write_table if kind == ".parquet" else feather.write_feather)(pa.table(columns), scratch)
        elif types:
            options = {"na_rep": "NA", "float_format": "%.15g", "date_format": "%Y-%m-%d", "lineterminator": "\n"}
            table.to_csv(scratch, index=False, **options)
        else:
            scratch.write_text(csv_text(table), encoding="utf-8")
