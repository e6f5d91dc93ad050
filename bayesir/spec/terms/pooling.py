"""Terms by group: `(1 + x | group)`, `walk(group)`, and values that each group has for itself.

A group's parameter is its whole value, and not its difference from the shared one. The shared one then enters only the
priors, so the data of one group tell of that group's parameters alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesir.models.priors import Prior
from bayesir.spec.parameters import FitParameter, default_prior, in_group
from bayesir.spec.terms.base import Frame, Part, Penalty, Term, Transition, part
from bayesir.spec.terms.baseline import STEP_DEGREES, Walk, steps

# Groups differ by about a fifth of what the prior allows their shared value: some 20%, for a step or a baseline.
_SPREAD, _SPREAD_SD = 0.2, 0.7
# A group's own steps are about half the size of those that all share.
_OWN_VOLATILITY = "LogNormal(log(0.05), 0.5)"


def _spread(name: str, unit: float = 1.0) -> FitParameter:
    prior = Prior("LogNormal", (float(np.log(_SPREAD * unit)), _SPREAD_SD), 0.0)
    return FitParameter(f"{name}:spread", "scale", prior, about=f"how much {name} differs between groups")


def _near(name: str, group: str) -> Penalty:
    own = in_group(name, group)
    return Penalty(own, [part(own, 1), part(name, 1, weight=-1.0)], f"{name}:spread")


@dataclass(frozen=True)
class Pooled(Term, name="pooled"):
    """Each group has its own coefficients of `shared`, normal around those that all share."""

    shared: Term

    def _coefficients(self, frame: Frame) -> list[FitParameter]:
        return [parameter for parameter in self.shared.parameters(frame) if parameter.role == "coefficient"]

    def parameters(self, frame: Frame) -> list[FitParameter]:
        found = self.shared.parameters(frame)
        for parameter in self._coefficients(frame):
            assert isinstance(parameter.prior, Prior)
            found.append(_spread(parameter.name, parameter.prior.arguments[1]))
            found += [replace(parameter, prior=None, group=group) for group in frame.groups]
        return found

    def parts(self, frame: Frame, days: np.ndarray, group: str | None) -> list[Part]:
        return [each._replace(name=in_group(each.name, group)) for each in self.shared.parts(frame, days, group)]

    def transitions(self, frame: Frame, group: str | None) -> list[Transition]:
        return [each._replace(size=in_group(each.size, group)) for each in self.shared.transitions(frame, group)]

    def penalties(self, frame: Frame) -> list[Penalty]:
        return [_near(parameter.name, group) for parameter in self._coefficients(frame) for group in frame.groups]

    def future(self, frame: Frame) -> str:
        return self.shared.future(frame)


@dataclass(frozen=True)
class GroupLevels(Term, name="group-levels"):
    """Each group starts from a baseline of its own, near the shared one, in place of it."""

    def parameters(self, frame: Frame) -> list[FitParameter]:
        own = [FitParameter(frame.baseline, "parameter", None, frame.link, group=group) for group in frame.groups]
        return [_spread(frame.baseline), *own]

    def parts(self, frame: Frame, days: np.ndarray, group: str | None) -> list[Part]:
        return [part(in_group(frame.baseline, group), len(days)), part(frame.baseline, len(days), weight=-1.0)]

    def penalties(self, frame: Frame) -> list[Penalty]:
        return [_near(frame.baseline, group) for group in frame.groups]


@dataclass(frozen=True)
class GroupWalks(Term, name="group-walks"):
    """Each group has a `walk` of its own, whose start and steps lie near those of the `shared` baseline."""

    shared: Term
    walk: Walk

    def parameters(self, frame: Frame) -> list[FitParameter]:
        about = f"size of a week's change in {frame.target} that a group does not share"
        volatility = FitParameter(self._volatility(frame), "scale", default_prior(_OWN_VOLATILITY), about=about)
        own = [replace(self.walk.parameters(frame)[0], prior=None, group=group) for group in frame.groups]
        return [*self.shared.parameters(frame), _spread(frame.baseline), volatility, *own]

    def parts(self, frame: Frame, days: np.ndarray, group: str | None) -> list[Part]:
        return [each._replace(name=in_group(frame.baseline, group)) for each in self.walk.parts(frame, days, group)]

    def penalties(self, frame: Frame) -> list[Penalty]:
        found = self.shared.penalties(frame)
        shared_steps = steps(frame.baseline, frame, -1.0) if isinstance(self.shared, Walk) else []
        for group in frame.groups:
            own = in_group(frame.baseline, group)
            found.append(_near(frame.baseline, group))
            found.append(Penalty(own, steps(own, frame) + shared_steps, self._volatility(frame), STEP_DEGREES))
        return found

    def level_of(self, frame: Frame, group: str | None) -> str | None:
        return in_group(frame.baseline, group)

    def _volatility(self, frame: Frame) -> str:
        return f"volatility_{frame.target}:groups"


@dataclass(frozen=True)
class Separate(Term, name="separate"):
    """Each group has a baseline with a prior of its own, and none tells of another's."""

    def parameters(self, frame: Frame) -> list[FitParameter]:
        return [FitParameter(frame.baseline, "parameter", 1.0, frame.link, group=group) for group in frame.groups]

    def parts(self, frame: Frame, days: np.ndarray, group: str | None) -> list[Part]:
        return [part(in_group(frame.baseline, group), len(days))]

    def level_of(self, frame: Frame, group: str | None) -> str | None:
        return in_group(frame.baseline, group)
