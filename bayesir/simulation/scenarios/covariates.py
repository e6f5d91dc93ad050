"""Scenarios that set a covariate, such as mobility. The rates then move by each draw's own coefficients."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bayesir.errors import InputError
from bayesir.posterior.draws import Posterior
from bayesir.spec.parameters import in_group, linked, unlinked
from bayesir.spec.terms import Frame
from bayesir.spec.terms.covariate import Covariate
from bayesir.spec.terms.pooling import Pooled


@dataclass(frozen=True, eq=False)
class CovariateEffect:
    """One covariate in one formula. `coefficients` has an entry for each row."""

    term: Covariate
    frame: Frame
    coefficients: np.ndarray

    def values(self, day: float) -> np.ndarray:
        """The covariate in each row, as it acts on a latent day."""
        dates, groups = self.frame.time.dates(np.array([int(day)])), self.frame.groups or [None]
        each = [self.term.columns_in(dates, group)[self.term.label][0] + self.term.centre for group in groups]
        return np.resize(each, len(self.coefficients))

    def moved(self, rate: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The rate once the covariate has changed by this much. No change leaves it exactly as it is."""
        new = unlinked(self.frame.link, linked(self.frame.link, rate) + self.coefficients * change)
        return np.where(change == 0, rate, new)


def levers_of(posterior: Posterior) -> dict[str, list[CovariateEffect]]:
    """By the covariate's name."""
    spec, found = posterior.spec, dict[str, list[CovariateEffect]]()
    for predictor in spec.predictors.values():
        for written in predictor.terms:
            term = written.shared if isinstance(written, Pooled) else written
            if isinstance(term, Covariate):
                name = f"{predictor.frame.target}:{term.label}"
                each = [posterior.drawn(name if term is written else in_group(name, group)) for group in spec.groups]
                found.setdefault(term.column, []).append(
                    CovariateEffect(term, predictor.frame, np.column_stack(each).ravel())
                )
    return found


def check_covariate(covariate: CovariateEffect, columns: Collection[str]) -> None:
    if covariate.frame.target not in columns:
        raise InputError(
            f"{covariate.term.column} is in the formula of the stream {covariate.frame.target}, and a scenario "
            "acts on rates and shares. Put it in the formula of `reporting`, or set its future with "
            "covariate(NAME, future=VALUE)."
        )
