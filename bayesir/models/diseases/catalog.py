"""What is known of some diseases. Each is a file in `files`, where every figure has its source."""

import math
import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from bayesir.data.diseases import canonical_disease, check_disease, split_diseases
from bayesir.models.diseases.generation import GenerationTime
from bayesir.models.priors import Prior

# A mean generation time differs between places and variants by more than one study's own error.
UNCERTAINTY = 0.1
# Ranges come from a few places, and surveillance elsewhere can be quite unlike them. So a range holds only 90% of its
# prior, whose spread in the logarithm is never under this.
_LEAST_SPREAD = 0.5
_Z_90 = 1.645
# Days from onset, where a disease has no figure of its own. With five days' incubation they give the general defaults.
_AFTER_ONSET = {
    "cases": {"mean": 0.0, "sd": 0.0},
    "admissions": {"mean": 3.0, "sd": 3.0},
    "deaths": {"mean": 15.0, "sd": 8.5},
}

Days = tuple[float, float]


@dataclass(frozen=True)
class Disease:
    """`delays` has each stream's mean and sd in days, from infection.

    `waning` is a prior for the rate at which immunity is lost, or None where it outlasts an outbreak. `superspreading`
    is the negative binomial k of the number whom one case infects, where it is known. A `seasonal` disease comes
    back every year.
    """

    name: str
    generation_time: GenerationTime
    delays: dict[str, Days]
    reporting: Prior
    waning: Prior | None
    superspreading: float | None
    seasonal: bool


def find_disease(name: str) -> Disease | None:
    """The disease that goes by this name, if the library has it. A misspelt name is an error."""
    named, _ = split_diseases(canonical_disease(check_disease(name)))
    return known_diseases().get(min(named)) if len(named) == 1 else None


@cache
def known_diseases() -> dict[str, Disease]:
    """Every disease in the library, by the name of its file."""
    found = sorted((files("bayesir.models.diseases") / "files").iterdir(), key=lambda path: path.name)
    return {path.name.removesuffix(".toml"): _read(path.read_text(encoding="utf-8")) for path in found}


def _read(text: str) -> Disease:
    table = tomllib.loads(text)
    generation, incubation, immunity = table["generation_time"], table["incubation"], table["immunity"]
    after_onset = _AFTER_ONSET | table.get("after_onset", {})
    return Disease(
        name=table["name"],
        generation_time=GenerationTime(generation["mean"], generation["sd"], UNCERTAINTY * generation["mean"]),
        delays={
            stream: (incubation["mean"] + later["mean"], math.hypot(incubation["sd"], later["sd"]))
            for stream, later in after_onset.items()
        },
        reporting=_covering(*table["reporting"]["range"]).within(0.0, 1.0),
        waning=_covering(1 / immunity["days"][1], 1 / immunity["days"][0]) if "days" in immunity else None,
        superspreading=table.get("superspreading", {}).get("k"),
        seasonal=table.get("seasonal", False),
    )


def _covering(low: float, high: float) -> Prior:
    spread = max(math.log(high / low) / (2 * _Z_90), _LEAST_SPREAD)
    return Prior("LogNormal", (math.log(low * high) / 2, spread), 0.0)
