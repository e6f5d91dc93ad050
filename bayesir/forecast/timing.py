"""The best start, length or strength of an intervention."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesir.errors import InputError
from bayesir.forecast.assumptions import assumptions
from bayesir.forecast.futures import Futures
from bayesir.forecast.outcomes.tally import ends
from bayesir.forecast.outcomes.totals import TOTALS
from bayesir.models.groups.labels import split_name
from bayesir.models.groups.rows import part_index
from bayesir.models.priors import Prior
from bayesir.posterior.draws import Posterior
from bayesir.simulation.scenarios.files import ScenariosLike, load_scenarios
from bayesir.simulation.scenarios.scenario import Amount, Intervention, Scenario, Start, effect_of, naming

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CHOICES = 2000


class Timing:
    """What `Fit.timing` returns.

    Attributes:
        outcome: what was kept low.
        baseline: its mean with no intervention.
        notes: what the comparison assumes.

    Examples:
        >>> closure = bayesir.interventions.lockdown(reduce=0.6, days=14)
        >>> timing = fit.timing(closure, starts=["2020-11-01", "2020-11-15"], days=60, draws=200)
        >>> timing.table(), timing.best
        >>> timing.plot()
    """

    def __init__(
        self,
        posterior: Posterior,
        scenario: ScenariosLike,
        *,
        starts: Iterable[Start] | None = None,
        lengths: Iterable[float] | None = None,
        strengths: Iterable[Amount] | None = None,
        outcome: str = "infections",
        **options: Any,
    ) -> None:
        listed = load_scenarios(scenario)
        if len(listed) != 1 or not listed[0].interventions:
            raise InputError("timing needs exactly one scenario, with an intervention to vary.")
        name, (first, *others) = listed[0].name, listed[0].interventions
        fields = {"start": "start", "length": "days", "strength": effect_of(first)}
        given = {"start": starts, "length": lengths, "strength": strengths}
        with naming(name):
            axes = {
                key: _values(first, key, fields[key], values) for key, values in given.items() if values is not None
            }
            if not axes or math.prod(map(len, axes.values())) > MOST_CHOICES:
                raise InputError(
                    f"give starts, lengths or strengths to try, with at most {MOST_CHOICES:,} combinations."
                )
            grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
            varied = [replace(first, **{fields[key]: value for key, value in choice.items()}) for choice in grid]
        scenarios = [Scenario(f"{name} ({_label(c)})", [each, *others]) for c, each in zip(grid, varied, strict=True)]
        futures = Futures(posterior, scenarios, **options)
        kind, group = split_name(outcome)
        if kind in TOTALS and kind not in futures.counts:
            raise InputError(f"the model {futures.spec.model.name} does not count {kind}. Choose infections or peak.")
        peak_of = None if kind in (*TOTALS, "peak") else futures.target(outcome)
        results = futures.each(lambda planned: futures.summarise(planned, peak_of=peak_of)[1])
        column, part = kind if peak_of is None else "peak", part_index(futures.spec.model, group)
        values = np.array([own.table(results[0], part)[column] for own in results])
        choices = pd.DataFrame([{key: str(v) if isinstance(v, Prior) else v for key, v in c.items()} for c in grid])
        if "start" in choices and choices["start"].dtype.kind == "O":
            raise InputError("the starts mix dates and day numbers. Use one kind.")
        label = {"peak": "peak of the infectious"}.get(outcome, outcome) if peak_of is None else f"peak of {outcome}"
        self._choices, self._values = choices, values[1:]
        self.outcome, self.baseline = label, float(values[0].mean())
        self.notes = tuple(assumptions(futures, scenarios, results))

    def __repr__(self) -> str:
        best = self.best
        return (
            f"Of {len(self._choices)} choices, the lowest expected {self.outcome} comes with "
            f"{_label({key: best[key] for key in self._choices})}: {best['mean']:,.0f}, against {self.baseline:,.0f} "
            f"with no intervention. It is the best in {best['chance_best']:.0%} of draws."
        )

    @property
    def best(self) -> pd.Series:
        """The row of `table` with the lowest expected outcome."""
        table = self.table()
        return table[table["best"]].iloc[0]

    def table(self, *, interval: float = 0.9) -> pd.DataFrame:
        """A row for each choice: the outcome's `mean`, `median`, `low` and `high`, the mean `averted`,
        `chance_best` (the share of draws in which it is the lowest; ties are split) and `best`.

        Returns:
            A DataFrame with a row for each choice.

        Raises:
            InputError: for an interval outside 0 to 1.
        """
        values, means = self._values, self._values.mean(axis=1)
        median, low, high = np.quantile(values, ends(interval), axis=1)
        # Differences at the level of rounding are no reason to prefer a choice.
        lowest = np.isclose(values, values.min(axis=0), rtol=1e-9, atol=0)
        return self._choices.assign(
            mean=means,
            median=median,
            low=low,
            high=high,
            averted=self.baseline - means,
            chance_best=(lowest / lowest.sum(axis=0)).mean(axis=1),
            best=np.arange(len(means)) == means.argmin(),
        )

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw `table` against the first swept quantity, on `ax` or in a new figure, and return the axes.

        Returns:
            The Matplotlib axes.
        """
        from bayesir.report.plots.scenarios import plot_timing

        return plot_timing(self, ax=ax)


def _values(intervention: Intervention, key: str, field: str, given: Any) -> list[Any]:
    """The distinct values, as an intervention reads them."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed or any(value is None for value in listed):
        raise InputError(f"the {key}s to try must be a list of values.")
    return list(dict.fromkeys(getattr(replace(intervention, **{field: value}), field) for value in listed))


def _label(choice: Mapping[str, object]) -> str:
    shown = (
        v.date() if isinstance(v, pd.Timestamp) else f"{v:g}" if isinstance(v, float) else v for v in choice.values()
    )
    return ", ".join(f"{key} {value}" for key, value in zip(choice, shown, strict=True))
