"""Finding the weekly transmission rates under which each draw's expected reports follow a given path."""

from dataclasses import dataclass, replace

import numpy as np

from bayesir.models.groups.rows import group_count, mixing_of, overall_reproduction, reproduction
from bayesir.posterior.draws import Posterior
from bayesir.spec.streams.stream import Stream

# A week's step of 20% in transmission is as unwelcome as missing the path's growth by 10%. Without this, the delay to a
# report would have the rate swing ever wider to make up for its last swing.
_SMOOTHING = (0.1 / 0.2) ** 2
# Missing the path's level counts this much of missing its growth. Most of the first week's reports are of people who
# are already infected, and a rate that chased them would be absurd.
_LEVEL = 0.1
_NUDGE = 0.05
# The draws on which the effect of each week's rate is measured.
_PROBES = 64
_ROUNDS = 3
# One round changes log transmission by no more than this, as the effects are only linear nearby.
_LONGEST_STEP = 0.7


@dataclass(frozen=True, eq=False)
class Present:
    """The draws as the data end, to be run on under a `lift`: for each row, the log of a factor on transmission.

    With a `theta`, time and every other rate stand still. Whatever else is due to change then acts on top of the
    lifts that are found, and is not steered away.
    """

    posterior: Posterior
    states: np.ndarray
    theta: np.ndarray | None

    def on(self, ahead: int, lift: np.ndarray) -> tuple[int, np.ndarray]:
        """The latent day and its parameters, some days after the data."""
        spec = self.posterior.spec
        day = spec.days + (ahead if self.theta is None else 0)
        theta = self.posterior.theta(day) if self.theta is None else self.theta.copy("F")
        theta[:, spec.columns.index(str(spec.model.transmission))] *= np.exp(lift)
        return day, theta

    def rt(self, states: np.ndarray, lift: np.ndarray, week: int) -> np.ndarray:
        """Each row's Rt as a week begins. Groups that mix grow together, and so have one."""
        model, (day, theta) = self.posterior.spec.model, self.on(7 * week, lift)
        values = self.posterior.named(day, states, theta)
        if mixing_of(model):
            return overall_reproduction(model, values).repeat(group_count(model))
        return reproduction(model, values)

    def week(
        self, states: np.ndarray, lift: np.ndarray, week: int, stream: Stream | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states a week later, and what a stream counts on each of its days (7, rows), before any delay."""
        stepper, counted = self.posterior.stepper, np.zeros((7, len(lift)))
        for weekday in range(7):
            day, theta = self.on(7 * week + weekday, lift)
            states, flows = stepper.advance(states, theta[:, :-1], start=day, steps=self.posterior.spec.steps)
            if stream:
                counted[weekday] = stream.latent(states, flows)
        return states, counted


class Steering:
    """Steers a stream's weekly counts, in a fit without groups. `recent` (days, draws) is what it last counted."""

    def __init__(self, present: Present, stream: Stream, recent: np.ndarray, weeks: int) -> None:
        self.present, self.stream, self.recent, self.weeks = present, stream, recent, weeks
        posterior, past = present.posterior, len(recent)
        shares = posterior.reported_share(stream, posterior.spec.days + np.arange(7 * weeks)).T.reshape(weeks, 7, -1)
        # The usual week's, so that a holiday in the formula keeps its effect. A level is read on a week's last day.
        self._shares = np.median(shares, axis=0) * (np.arange(7)[:, None] == 6 if stream.prevalence else 1)
        lag = past + np.arange(7 * weeks)[:, None] - np.arange(past + 7 * weeks)
        self._delays = np.where((lag >= 0) & (lag < len(stream.delay)), stream.delay.take(lag, mode="clip"), 0)
        self.unsteered = self.expected(np.zeros((weeks, posterior.size)))

    def expected(self, lifts: np.ndarray, draws: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The log of each week's expected count (weeks, draws), under a lift for each week."""
        assert self.present.theta is not None
        present = replace(self.present, states=self.present.states[draws], theta=self.present.theta[draws])
        states, days = present.states, [self.recent[:, draws]]
        for week, lift in enumerate(lifts):
            states, counted = present.week(states, lift, week, self.stream)
            days.append(counted)
        reported = (self._delays @ np.nan_to_num(np.concatenate(days)).clip(0)).reshape(self.weeks, 7, -1)
        return np.log((reported * self._shares[:, draws]).sum(axis=1) + 1e-10)

    def follow(self, path: np.ndarray, highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Lifts (weeks, draws), each at most `highest`, and what they leave of the log `path` unmet.

        These are Gauss-Newton steps with one Jacobian for all draws, which each scales by its own response.
        """
        size, nudges = path.shape[1], _NUDGE * np.eye(self.weeks)
        probes = np.tile(np.linspace(0, size - 1, min(size, _PROBES)).astype(int), self.weeks)
        moved = self.expected(nudges.repeat(len(probes) // self.weeks, axis=1), probes) - self.unsteered[:, probes]
        jacobian = np.median(moved.reshape(self.weeks, self.weeks, -1), axis=2) / _NUDGE
        response = (self.expected(np.full(path.shape, _NUDGE)) - self.unsteered)[-1] / _NUDGE
        gain = (response / max(jacobian[-1].sum(), 1e-9)).clip(0.25, 4)
        steps = np.eye(self.weeks) - np.eye(self.weeks, k=-1)
        roughness = _SMOOTHING * steps.T @ steps
        pull = jacobian.T @ (steps[1:].T @ steps[1:] + _LEVEL * np.eye(self.weeks))
        curvature = np.linalg.inv(pull @ jacobian + roughness)
        lifts, unmet = np.zeros(path.shape), path - self.unsteered
        for _ in range(_ROUNDS):
            step = curvature @ (pull @ unmet / gain - roughness @ lifts)
            # Raising the rate has more than a linear effect, and lowering it less.
            step = np.log1p(np.maximum(step / np.exp(lifts), np.expm1(-_LONGEST_STEP)))
            lifts = np.minimum(lifts + np.minimum(step, _LONGEST_STEP), highest)
            unmet = path - self.expected(lifts)
        return lifts, unmet
