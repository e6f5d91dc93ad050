"""What the transmission rate does after the data end. `future_transmission` chooses, and the result describes itself.

A projection, a schedule or a formula without a walk leaves the rate as the fit gives it. Otherwise it is steered along
the regression's predictive distribution for as long as there is one, and then follows a damped trend.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesir.base.types import Record
from bayesir.forecast.growth.learning import describe
from bayesir.forecast.quantities import FutureReporting
from bayesir.forecast.transmission.damped_trend import HEADROOM, damped_trend, highest_multiplier
from bayesir.forecast.transmission.paths import draw_paths, future_dispersion
from bayesir.forecast.transmission.steering import PathFollower, Present
from bayesir.models.expressions import symbol
from bayesir.posterior.draws import Posterior
from bayesir.spec.specification import Specification
from bayesir.spec.streams.stream import Stream

# Under this many reports a week there is nothing to steer by, and trying would revive an outbreak that has ended.
_FEWEST = 0.5
# A latent day and the states as it begins.
Checkpoint = tuple[int, np.ndarray]


@dataclass(frozen=True, eq=False)
class FutureTransmission:
    """Each draw's transmission rate without interventions.

    Attributes:
        notes: what is assumed, in words.
        log_multipliers: (weeks, rows), on the rate as the fit would give it. A projection has none.
        reporting: the part of a stream's path that transmission cannot give: mostly the first week's, whose patients
            are already infected.
    """

    spec: Specification
    notes: list[str]
    log_multipliers: np.ndarray | None = None
    reporting: FutureReporting | None = None

    def apply(self, theta: np.ndarray, day: int) -> None:
        """Change the parameters of a latent day after the data, in place."""
        if self.log_multipliers is not None:
            column = self.spec.columns.index(str(self.spec.model.transmission))
            theta[:, column] *= np.exp(self.log_multipliers[(day - self.spec.days) // 7])


def future_transmission(
    posterior: Posterior, days: int, *, projection: bool, seed: int, start: Checkpoint
) -> FutureTransmission:
    """For the weeks that cover `days` after the data. A longer horizon extends the same paths.

    `start` lies before the end of the data by the longest delay.
    """
    spec, weeks = posterior.spec, -(-days // 7)
    if projection or not _is_free(spec):
        return _projected(spec)
    if reason := _reason_not_to_follow(posterior):
        return _damped(posterior, weeks, seed, reason)
    assert spec.regression
    return _followed(posterior, spec.regression, weeks, seed, start)


def _is_free(spec: Specification) -> bool:
    """Whether the fit leaves the rate's future open: it is a walk, or an inferred constant."""
    name = spec.model.transmission
    if name is None or name in spec.schedules:
        return False
    walks = name in spec.changing or spec.parameters[spec.source(name, spec.groups[0])].axis == "week"
    return walks or (name in spec.priors and name not in spec.predictors)


def _reason_not_to_follow(posterior: Posterior) -> str | None:
    """Why the regression cannot lead the forecast; None if it can."""
    spec, regression = posterior.spec, posterior.spec.regression
    name = str(spec.model.transmission)
    if regression is None:
        return "this fit was saved before forecasts learned from the past"
    if spec.model.groups:
        return "no regression is learned for groups"
    stream = _stream_of(spec, regression)
    if stream is None or pd.Timestamp(regression["end"]) != spec.last_day:
        return "there are too few weekly counts to learn from"
    if name not in spec.changing and regression["places"] == 1 and not regression.get("history_span"):
        return f"a constant {name} describes this outbreak"
    if np.expm1(regression["centre"]).max() < _FEWEST:
        return "hardly any reports are expected"
    if len(stream.truncation) and stream.name not in regression["completeness"]:
        return "the last reports are declared incomplete"
    coming = posterior.thin(8).value(name, spec.days + np.arange(7 * len(regression["centre"])))
    moves = not np.allclose(coming, coming[:, :1], rtol=0.001, atol=0)
    if moves or any(flow.rate.has(symbol("t")) for flow in spec.model.flows.values()):
        return "the model has its own account of how transmission changes"
    return None


def _stream_of(spec: Specification, regression: Record) -> Stream | None:
    return next((each for each in spec.streams if each.name == regression.get("stream")), None)


def _projected(spec: Specification) -> FutureTransmission:
    rate = spec.model.transmission or "transmission"
    if rate in spec.schedules:
        rule = "follows its schedule"
    elif rate in spec.predictors and rate not in spec.changing:
        rule = "follows its formula"
    else:
        rule = "is held at its last value"
    note = f"this is a projection: {rate} {rule}, and behaviour does not respond to the epidemic"
    return FutureTransmission(spec, [note])


def _damped(posterior: Posterior, weeks: int, seed: int, reason: str) -> FutureTransmission:
    spec = posterior.spec
    notes = [
        f"this is a forecast: {spec.model.transmission} moves so that Rt drifts toward 1, with growing spread",
        f"growth is damped as it is in epidemics at large, and is not learned from these data: {reason}",
    ]
    if history := (spec.regression or {}).get("history"):
        notes.append(f"the history {history} is not used")
    present = Present.of(posterior)
    none = np.empty((0, len(present.states)))
    return FutureTransmission(spec, notes, damped_trend(present, none, weeks, np.zeros(1), 0.0, seed))


def _followed(posterior: Posterior, regression: Record, weeks: int, seed: int, start: Checkpoint) -> FutureTransmission:
    spec, present, steered = posterior.spec, Present.of(posterior), len(regression["centre"])
    stream = _stream_of(spec, regression)
    assert stream
    follower = PathFollower(present, stream, start, steered)
    dispersion = future_dispersion(regression, posterior, stream)
    path = draw_paths(regression, stream, dispersion, follower.unsteered[0], seed)
    logs, unmet = follower.follow(path, highest_multiplier(posterior) + HEADROOM)
    logs = damped_trend(present, logs, weeks, np.array(regression["season"]), path[-1] - np.median(path[-1]), seed)
    # A last count that is an outlier has misled the fit, whose epidemic may only seem to be over.
    most = np.inf if regression.get("slip") else HEADROOM
    note = (
        f"this is a forecast: for {steered} weeks {spec.model.transmission} follows growth learned from the past, "
        "which is then damped"
    )
    reporting = FutureReporting(stream.name, np.exp(np.minimum(unmet, most)), dispersion)
    return FutureTransmission(spec, [note, *describe(regression)], logs, reporting)
