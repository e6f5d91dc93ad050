"""The transmission rate's formula as a linear model, for least squares outside the sampler."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayesir.posterior.draws import Posterior
from bayesir.spec.parameters import unlinked
from bayesir.spec.terms.base import Part, part

# A move of one prior sd in a coefficient is as unlikely as a step of this size in a walk.
_USUAL_STEP = 0.1


class LinearModel:
    """Its columns are the baselines' and coefficients' values on the log scale. Change dates stay at their medians.

    Attributes:
        design: A row for each day of each group in turn.
        penalties: Rows for the formula's penalties and its coefficients' priors, all small for a likely change.
    """

    def __init__(self, posterior: Posterior) -> None:
        spec, days = posterior.spec, np.arange(posterior.spec.days)
        predictor = spec.predictors[str(spec.model.transmission)]
        self.parameters = [
            parameter
            for parameter in predictor.parameters()
            if parameter.role in ("parameter", "coefficient") and parameter.name not in spec.fixed
        ]
        ends = np.cumsum([0, *(parameter.size for parameter in self.parameters)])
        self.size = int(ends[-1])
        self._starts = {parameter.name: start for parameter, start in zip(self.parameters, ends, strict=False)}
        blocks = []
        for group in spec.groups:
            parts = predictor.parts(days, group)
            for size, shift, day, width in predictor.transitions(group):
                made = unlinked("logit", (days + 0.5 - day - np.median(posterior.drawn(shift))) / width)
                parts.append(Part(size, 0 * days, made))
            blocks.append(self._matrix(parts, len(days)))
        self.design = sparse.vstack(blocks).tocsr()
        # Moves are smoothed as if every deviation lasted.
        rows = [self._matrix([*penalty.parts, *penalty.carried], penalty.rows) for penalty in predictor.penalties()]
        for parameter in self.parameters:
            if parameter.role == "coefficient" and (prior := spec.priors.get(parameter.name)):
                low, high = prior.quantile([0.16, 0.84])
                rows.append(self._matrix([part(parameter.name, 1, weight=2 * _USUAL_STEP / (high - low))], 1))
        self.penalties = sparse.vstack([sparse.coo_array((0, self.size)), *rows]).tocsr()

    def _matrix(self, parts: Sequence[Part], rows: int) -> sparse.coo_array:
        parts = [each for each in parts if each.name in self._starts]
        columns = np.ravel([self._starts[each.name] + each.index for each in parts])
        cells = np.array([np.tile(np.arange(rows), len(parts)), columns], dtype=int)
        return sparse.coo_array((np.ravel([each.weight for each in parts]), cells), (rows, self.size))

    def steps(self, change: np.ndarray, weights: np.ndarray, smoothing: float) -> np.ndarray:
        """The move (draws, columns) that best gives a `change` (the design's rows, draws) in the log rate."""
        design = sparse.diags_array(weights) @ self.design
        normal = design.T @ design + smoothing**2 * self.penalties.T @ self.penalties
        return splu((normal + 1e-9 * sparse.eye_array(self.size)).tocsc()).solve(design.T @ (weights * change.T).T).T

    def moved(self, posterior: Posterior, steps: np.ndarray) -> dict[str, np.ndarray]:
        """The draws of these parameters after a move (draws, columns)."""
        found = {}
        for parameter in self.parameters:
            own = posterior.linked(parameter.name) + steps[:, self._starts[parameter.name] :][:, : parameter.size]
            found[parameter.name] = unlinked(parameter.link, own if parameter.axis else own[:, 0])
        return found
