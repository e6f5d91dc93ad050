"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry, 2017)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayesir.base import compat
from bayesir.errors import InputError, choices
from bayesir.posterior.result import Result
from bayesir.spec.specification import Specification

# Draws times observations held at once.
_MOST_VALUES = 20_000_000


@dataclass(frozen=True)
class Loo:
    """`elpd` and Pareto `k` for each observation. An estimate whose k is over `limit` is unreliable."""

    elpd: np.ndarray
    k: np.ndarray
    limit: float
    effective_parameters: float

    @property
    def unreliable(self) -> int:
        return int((~(self.k <= self.limit)).sum())


def shared_streams(specs: Mapping[str, Specification], stream: str | None) -> list[str]:
    """The streams to score. Scores of different observations cannot be compared, so those are refused."""
    (first, base), *others = specs.items()
    held = {label: [own.name for own in spec.streams] for label, spec in specs.items()}
    common = [name for name in held[first] if all(name in names for names in held.values())]
    if stream is not None and stream not in common:
        raise InputError(
            f"{stream!r} is not a stream that every fit observes. {choices(stream, common) * bool(common)}"
        )
    if stream is None and any(len(names) > len(common) for names in held.values()):
        each = "; ".join(f"{label}: {', '.join(names)}" for label, names in held.items())
        remedy = f"Score one that they share, with --stream {common[0]}." if common else "Fit the same streams."
        raise InputError(f"the fits are not of the same data, as they observe different streams ({each}). {remedy}")
    names = [stream] if stream else common
    for label, spec in others:
        for name in names:
            ours, theirs = observations(base, name), observations(spec, name)
            if not ours.equals(theirs) or base.last_day != spec.last_day:
                raise InputError(
                    f"{first} and {label} are not fits of the same data: their {name} differ ({_size(ours)}, against "
                    f"{_size(theirs)}). Fit both to the same place and dates, with the same screening."
                )
    return names


def observations(spec: Specification, name: str) -> pd.DataFrame:
    """What the likelihood sees of one stream: `date`, `days` and `value`."""
    stream = next(stream for stream in spec.streams if stream.name == name)
    dates = spec.dates(stream.last).as_unit("s")
    return pd.DataFrame({"date": dates, "days": stream.days, "value": stream.counts})


def loo(result: Result, streams: Sequence[str]) -> Loo:
    size = sum(len(stream.counts) for stream in result.spec.streams)
    posterior = result.posterior.thin(max(_MOST_VALUES // size, 1000))
    by_stream = posterior.log_likelihood()
    pointwise = np.concatenate([by_stream[name].T for name in streams])
    efficiency = float(np.clip(np.nan_to_num(result.mixing["ess_bulk"].median() / posterior.size, nan=1), 0.05, 1))
    if posterior.size < 100:
        raise InputError(f"a fit of {posterior.size} draws is too short to compare. Fit it again without --draws.")
    with np.errstate(all="ignore"):
        weights, k = compat.loo_weights(pointwise, efficiency)
    elpd = logsumexp(weights + pointwise, axis=1)
    fitted = logsumexp(pointwise, axis=1) - np.log(posterior.size)
    return Loo(elpd, np.asarray(k), min(1 - 1 / np.log10(posterior.size), 0.7), float((fitted - elpd).sum()))


def loo_table(scores: Mapping[str, Loo]) -> pd.DataFrame:
    """A row for each fit, the best first. Differences from the best are taken observation by observation."""
    best = max(scores.values(), key=lambda own: own.elpd.sum())
    rows = {
        label: {
            "elpd_loo": own.elpd.sum(),
            "se": _error(own.elpd),
            "elpd_diff": (own.elpd - best.elpd).sum(),
            "se_diff": _error(own.elpd - best.elpd),
            "p_loo": own.effective_parameters,
            "high_pareto_k": own.unreliable,
            "max_pareto_k": own.k.max(),
        }
        for label, own in scores.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit").sort_values("elpd_loo", ascending=False)


def _error(pointwise: np.ndarray) -> float:
    return float(np.sqrt(len(pointwise) * pointwise.var()))


def _size(table: pd.DataFrame) -> str:
    return f"{len(table):,} reports to {table['date'].iloc[-1].date()} that total {table['value'].sum():,.0f}"
