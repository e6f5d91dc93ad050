"""What a user may decide about the statistical model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import UnionType

import pandas as pd

from bayesir.errors import InputError, check_whole
from bayesir.models.priors import Prior


@dataclass(frozen=True)
class Choices:
    """See `bayesir.fit`. `covariates` has been read already.

    `completeness` gives, for a stream, a table by period end of the `share` reported so far and the `sd` of its log.
    `usual_reporting` and `usual_delays`, by stream, replace the general defaults with those of a disease.
    """

    observe: Sequence[str] | None = None
    priors: Mapping[str, object] = field(default_factory=dict)
    changing: Sequence[str] | None = None
    formula: str | Sequence[str] = ()
    covariates: pd.DataFrame | None = None
    schedules: Mapping[str, object] = field(default_factory=dict)
    delay: object = None
    truncation: object = None
    completeness: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    weekday: bool = True
    artefacts: bool = True
    steps: int | None = None
    joint: bool = False
    usual_reporting: Prior | None = None
    usual_delays: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        kinds: dict[str, tuple[type | UnionType, str]] = {
            "observe": (list | tuple | str | None, "a list of streams"),
            "changing": (list | tuple | str | None, "a list of parameters"),
            "formula": (list | tuple | str, "a formula, or a list of them"),
            "priors": (Mapping, "a table of names"),
            "schedules": (Mapping, "a table of names"),
            "weekday": (bool, "true or false"),
            "joint": (bool, "true or false"),
            "artefacts": (bool, "true or false"),
        }
        for name, (kind, wanted) in kinds.items():
            value = getattr(self, name)
            items = value if isinstance(value, list | tuple) else ()
            if not isinstance(value, kind) or not all(isinstance(item, str) for item in items):
                raise InputError(f"{name} must be {wanted}, and is {value!r}.")
        if self.steps is not None:
            check_whole(self.steps, "steps", 1)
