"""`fit`: from a source and options to a `Fit`."""

from typing import Any

from bayesir.base.options import takes
from bayesir.base.types import FilePath
from bayesir.data.opening import SourceLike
from bayesir.fitting.fit import Fit, warned
from bayesir.fitting.places import Places
from bayesir.fitting.study import open_study
from bayesir.models import Model
from bayesir.spec.options import Options


@takes(Options)
def fit(source: SourceLike, model: Model | FilePath | None = None, *, progress: bool = True, **options: Any) -> Fit:
    """Fit a model to a series. A fit that has not converged is returned with a warning.

    Covariates, contacts and a history may be DataFrames. Other keywords, such as `population`, go to `load`.

    Args:
        source: a `Series`, or anything that `load` takes.
        model: a name, a model file or a `Model`; `sir` by default, or `sirs` where immunity wanes.
        progress: whether to show progress on standard error.

    Returns:
        A `Fit`.

    Raises:
        InputError: for data or options that cannot be used. It is raised before anything compiles.

    Examples:
        >>> bayesir.fit(series, priors={"gamma": "LogNormal(log(1/5), 0.2)"}, seed=1).summary()
    """
    places = Places(open_study(source, options | {"model": model}), one=True)
    return warned(Fit(places.only_job().run(progress=progress)))
