"""From a series and the keywords of `fit` to the specifications to sample."""

from collections.abc import Mapping

from bayesir.base.options import read_options
from bayesir.data import Series
from bayesir.spec.defaults.specify import specify
from bayesir.spec.options import Options
from bayesir.spec.specification import Specification


def prepare(series: Series, given: Mapping[str, object]) -> tuple[list[Specification], Options]:
    options = read_options(Options, given)
    return specify(series, options), options
