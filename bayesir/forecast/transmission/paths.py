"""Each draw's own path of expected weekly counts, drawn from a regression's predictive distribution."""

import numpy as np

from bayesir.base.types import Record
from bayesir.posterior.draws import Posterior
from bayesir.spec.streams.stream import Stream

# Errors h and k weeks ahead have the correlation (h / k) to this power. A random walk would have 0.5; errors in
# growth last longer than that.
_DECORRELATION = 0.3
# However noisy the fit takes reports to be, this share of the predictive variance is left to the epidemic.
_LEAST_SHARE = 0.25
# Noise beyond chance may be this share of the first week's squared scale.
_MOST_NOISE = 0.3
# The fewest reports a week to aim at, since none cannot be reached.
_FEWEST = 0.1
# A path keeps within this many of the predictive scales: 1 draw in 1,000 would not.
_WIDEST = 7.0


def future_dispersion(regression: Record, posterior: Posterior, stream: Stream) -> np.ndarray:
    """Each draw's dispersion for coming reports. That of weekly ones is held within what the regression allows.

    A fit to weeks takes a past break in reporting for noise, which would then swamp the regression. Daily reports show
    their noise for what it is.
    """
    fitted = posterior.dispersion(stream, fitted=False)[:, 0]
    if stream.days[-1] < 7:
        return fitted
    variance = _MOST_NOISE * regression["scale"][0] ** 2
    return np.minimum(fitted, stream.likelihood.widened(0.0, stream.future_sizes(stream.days[-1:]), variance))


def draw_paths(regression: Record, stream: Stream, dispersion: np.ndarray, order: np.ndarray, seed: int) -> np.ndarray:
    """The log of expected counts (weeks, draws), which is the regression's once the fit's noise is added.

    The first week's values rank as `order` does, so that a draw which is already high gets a high path.
    """
    rng = np.random.default_rng([seed, 2])
    centre, scale = (np.array(regression[key])[:, None] for key in ("centre", "scale"))
    degrees, weeks, size = regression["degrees"], np.arange(1, len(centre) + 1), len(order)
    correlation = (np.minimum.outer(weeks, weeks) / np.maximum.outer(weeks, weeks)) ** _DECORRELATION
    errors = np.linalg.cholesky(correlation) @ rng.standard_normal((len(weeks), size))
    errors = (errors / np.sqrt(rng.chisquare(degrees, size) / degrees)).clip(-_WIDEST, _WIDEST)
    errors = errors[:, errors[0].argsort()[order.argsort().argsort()]]

    # The regression is of log(count + 1), which moves by this share of a change in the log of the expected count.
    typical = np.maximum(np.expm1(centre), _FEWEST)
    slope = typical / (typical + 1)
    reporting = slope**2 * _noise(stream, float(np.median(dispersion)), typical)
    # A Student t is wider than a normal of the same scale, so normal noise takes less off its scale.
    left = np.maximum(scale**2 - reporting * (degrees - 2) / (degrees - 1), _LEAST_SHARE * scale**2)
    # Noise lowers the mean of the log by half its variance.
    middle = np.log(np.maximum(np.expm1(centre + reporting / 2), _FEWEST))
    return middle + np.sqrt(left) / np.maximum(slope, 0.5) * errors


def _noise(stream: Stream, dispersion: float, counts: np.ndarray) -> np.ndarray:
    """The variance over the squared mean that the fit's likelihood gives a week's reports, at these weekly counts."""
    days = stream.days[-1:]
    reports = 1 if stream.prevalence else 7 / days
    mean = counts / reports * stream.weights(days)
    sd = stream.likelihood.sd(mean, stream.future_sizes(days), np.array(dispersion))
    # The sd of a whole number has 1 added to its square.
    return (sd**2 - (stream.likelihood.kind == "count")) / mean**2 / reports
