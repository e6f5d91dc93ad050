"""Finding the weekly transmission rates under which each draw's expected reports follow a given path."""

from dataclasses import dataclass, replace

import numpy as np

from bayesir.models.groups.rows import group_count, mixing_of, overall_reproduction, reproduction
from bayesir.models.trajectory import Trajectory
from bayesir.posterior.draws import Posterior
from bayesir.spec.streams.stream import Stream, observe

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
    """The draws as the data end, to be run on under a multiplier on each row's transmission.

    With a `theta`, time and every other rate stand still. Whatever else is due to change then acts on top of the
    multipliers that are found, and is not steered away.
    """

    posterior: Posterior
    states: np.ndarray
    theta: np.ndarray | None

    @classmethod
    def of(cls, posterior: Posterior) -> "Present":
        spec = posterior.spec
        return cls(posterior, posterior.final_states, posterior.theta(spec.days) if spec.regression else None)

    def time(self, ahead: int) -> int:
        """The latent day, some days after the data."""
        return self.posterior.spec.days + (ahead if self.theta is None else 0)

    def parameters(self, time: int, log_multiplier: np.ndarray) -> np.ndarray:
        spec = self.posterior.spec
        theta = self.posterior.theta(time) if self.theta is None else self.theta.copy("F")
        theta[:, spec.columns.index(str(spec.model.transmission))] *= np.exp(log_multiplier)
        return theta

    def rt(self, states: np.ndarray, log_multiplier: np.ndarray, week: int) -> np.ndarray:
        """Each row's Rt as a week begins. Groups that mix grow together, and so have one."""
        model, time = self.posterior.spec.model, self.time(7 * week)
        values = self.posterior.named(time, states, self.parameters(time, log_multiplier))
        if mixing_of(model):
            return overall_reproduction(model, values).repeat(group_count(model))
        return reproduction(model, values)

    def week(self, states: np.ndarray, log_multiplier: np.ndarray, week: int) -> Trajectory:
        times = [self.time(7 * week + weekday) for weekday in range(7)]
        return self.posterior.trajectory(times, states, theta=lambda time, _: self.parameters(time, log_multiplier))


class PathFollower:
    """Steers a stream's weekly counts, in a fit without groups. `start` is a latent day and the states as it begins."""

    def __init__(self, present: Present, stream: Stream, start: tuple[int, np.ndarray], weeks: int) -> None:
        self.present, self.stream, self.weeks = present, stream, weeks
        posterior, days = present.posterior, present.posterior.spec.days
        # Those who were counted on the last fitted days, and whose reports are still on their way.
        self._recent = np.zeros((len(stream.delay) - 1, posterior.size))
        for day in posterior.trajectory(range(start[0], days), start[1]):
            if days - day.time <= len(self._recent):
                self._recent[day.time - days] = stream.latent(day.closing, day.flows)
        shares = posterior.reported_share(stream, days + np.arange(7 * weeks)).T.reshape(weeks, 7, -1)
        # The usual week's, so that a holiday in the formula keeps its effect.
        self._shares = np.median(shares, axis=0)
        self.unsteered = self.expected(np.zeros((weeks, posterior.size)))

    def expected(self, logs: np.ndarray, draws: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The log of each week's expected count (weeks, draws), under a log multiplier for each week."""
        assert self.present.theta is not None
        present = replace(self.present, states=self.present.states[draws], theta=self.present.theta[draws])
        stream, states, counted = self.stream, present.states, list(self._recent[:, draws])
        for week, log_multiplier in enumerate(logs):
            for day in present.week(states, log_multiplier, week):
                counted.append(stream.latent(day.closing, day.flows))
            states = day.closing
        latent, shares = np.nan_to_num(counted).clip(0), np.tile(self._shares[:, draws], (self.weeks, 1))
        # A prevalence is read on a week's last day.
        last = 7 * np.arange(self.weeks) + 6
        first = last if stream.prevalence else last - 6
        return np.log(observe(stream, latent[..., None], shares[..., None], first, last).T + 1e-10)

    def follow(self, path: np.ndarray, highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log multipliers (weeks, draws), each at most `highest`, and what they leave of the log `path` unmet.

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
        weighted = jacobian.T @ (steps[1:].T @ steps[1:] + _LEVEL * np.eye(self.weeks))
        curvature = np.linalg.inv(weighted @ jacobian + roughness)
        logs, unmet = np.zeros(path.shape), path - self.unsteered
        for _ in range(_ROUNDS):
            step = curvature @ (weighted @ unmet / gain - roughness @ logs)
            # Raising the rate has more than a linear effect, and lowering it less.
            step = np.log1p(np.maximum(step / np.exp(logs), np.expm1(-_LONGEST_STEP)))
            logs = np.minimum(logs + np.minimum(step, _LONGEST_STEP), highest)
            unmet = path - self.expected(logs)
        return logs, unmet
