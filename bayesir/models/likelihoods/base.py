"""What a likelihood must give, and all that follows from it."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd
import sympy

from bayesir.errors import InputError, choices

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable
    from scipy.stats.distributions import rv_frozen

# A NumPy array, a PyTensor variable or a SymPy expression: the same arithmetic serves all three.
Numbers = Any
# From expected values (draws,) to reports, at ranks that were drawn beforehand.
SharedNoise = Callable[[np.ndarray], np.ndarray]
LIKELIHOODS: dict[str, "Likelihood"] = {}


class Likelihood:
    """The distribution of one observation, given its `mean`, its `size` and the stream's `dispersion`.

    Subclass it with a name, as in `class Mine(Likelihood, name="mine")`, and give `log_density`, `distribution` and
    `pymc`. A model can then observe a stream with `likelihood = "mine"`.

    Attributes:
        kind: What is observed. A "count" is whole, and a period's is the sum of its days. A "measure" is any positive
            number. A "share" is a count out of `size`: its `mean` is the share, and its `value` the count.
        priors: The default prior of each of the likelihood's own parameters, which a fit names `NAME_STREAM`.

    Examples:
        >>> import sympy
        >>> from scipy import stats
        >>> class Exponential(bayesir.Likelihood, name="exponential"):
        ...     kind, priors = "measure", {}
        ...
        ...     def log_density(self, value, mean, size, dispersion):
        ...         return -sympy.log(mean) - value / mean
        ...
        ...     def distribution(self, mean, size, dispersion):
        ...         return stats.expon(scale=mean)
        ...
        ...     def pymc(self, name, mean, size, dispersion, **options):
        ...         import pymc
        ...
        ...         return pymc.Exponential(name, scale=mean, **options)
    """

    name: ClassVar[str]
    kind: ClassVar[Literal["count", "measure", "share"]] = "count"
    priors: ClassVar[Mapping[str, str]] = MappingProxyType({"dispersion": "LogNormal(log(0.05), 1.25)"})

    def __init_subclass__(cls, *, name: str) -> None:
        cls.name = name
        LIKELIHOODS[name] = cls()

    def log_density(self, value: sympy.Expr, mean: sympy.Expr, size: sympy.Expr, dispersion: sympy.Expr) -> sympy.Expr:
        """The log density in SymPy, from which its gradient is compiled. Terms in the data alone may be left out."""
        raise NotImplementedError

    def distribution(self, mean: np.ndarray, size: np.ndarray, dispersion: np.ndarray) -> "rv_frozen":
        """The same distribution from `scipy.stats`, with its arguments given."""
        raise NotImplementedError

    def pymc(
        self, name: str, mean: Numbers, size: np.ndarray, dispersion: Numbers, **options: object
    ) -> "TensorVariable":
        """The same distribution as a variable of the PyMC model. `options` hold `observed` and `dims`."""
        raise NotImplementedError

    def mean(self, level: Numbers, own: Mapping[str, Numbers]) -> Numbers:
        """The expected observation, from the level that the epidemic gives and the likelihood's `own` parameters."""
        return level

    def sizes(self, periods: pd.DataFrame) -> np.ndarray:
        """Each observation's `size`, from a table of `value`, `days` and, for a share, `tested`."""
        return periods["tested" if self.kind == "share" else "days"].to_numpy(dtype=float)

    def widened(self, dispersion: Numbers, size: Numbers, variance: Numbers) -> Numbers:
        """The dispersion of an observation whose log mean is itself uncertain, with this variance."""
        return dispersion + variance * (size if self.kind == "count" else 1)

    # The rest work on values as they are shown, so that a share is a share. Overriding them only gains speed.

    def counted(self, values: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Values as the distribution takes them."""
        return np.round(values * size) if self.kind == "share" else values

    def shown(self, values: np.ndarray, size: np.ndarray) -> np.ndarray:
        """The reverse of `counted`."""
        return values / size if self.kind == "share" else np.maximum(values, 0.0)

    def log_probability(
        self, values: np.ndarray, mean: np.ndarray, size: np.ndarray, dispersion: np.ndarray
    ) -> np.ndarray:
        distribution = self.distribution(mean, size, dispersion)
        return (distribution.logpdf if self.kind == "measure" else distribution.logpmf)(self.counted(values, size))

    def draw(self, mean: np.ndarray, size: np.ndarray, dispersion: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.shown(self.distribution(mean, size, dispersion).rvs(size=mean.shape, random_state=rng), size)

    def sd(self, mean: np.ndarray, size: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """The noise's sd. For whole numbers it is at least 1, as a smaller change would not show."""
        variance = self.distribution(mean, size, dispersion).var() + (self.kind != "measure")
        return self.shown(np.sqrt(variance), size)

    def ranks(
        self, values: np.ndarray, mean: np.ndarray, size: np.ndarray, dispersion: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The chance of less than each value, and of no more than it."""
        distribution, counted = self.distribution(mean, size, dispersion), self.counted(values, size)
        return distribution.cdf(counted - (self.kind != "measure")), distribution.cdf(counted)

    def shared_noise(self, size: np.ndarray, dispersion: np.ndarray, rng: np.random.Generator) -> SharedNoise:
        """One period's noise for every scenario: equal means give equal reports, and a lower mean never more."""
        ranks = rng.uniform(size=len(dispersion))
        return lambda mean: self.shown(self.distribution(np.maximum(mean, 1e-300), size, dispersion).ppf(ranks), size)


def likelihood_named(name: object) -> Likelihood:
    if not isinstance(name, str) or name not in LIKELIHOODS:
        raise InputError(
            f"unknown likelihood {name!r}. {choices(name, LIKELIHOODS)} Import the file of one of your own first."
        )
    return LIKELIHOODS[name]
