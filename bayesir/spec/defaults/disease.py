"""Turning a disease or a generation time into a model and priors, before any default is decided."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from bayesir.data import Series
from bayesir.errors import InputError
from bayesir.models import Model, load_model
from bayesir.models.diseases.catalog import Disease, find_disease, known_diseases
from bayesir.models.diseases.generation import GenerationTime, with_generation_time
from bayesir.models.diseases.timing import generation_time, time_to, typical_values
from bayesir.models.library import LIBRARY
from bayesir.models.observations import RATES
from bayesir.models.priors import Prior, read_prior
from bayesir.spec.options import Options

# The streams that would measure the infectious period, and so contradict a generation time that was given.
_CLINICAL = ("removals", "recovered", "active")
# In days. Seasons can come back for longer than this only if something replaces the susceptible.
_LONGEST_WITHOUT_RENEWAL = 730
# Nor can reports pass this share of the people, unseen infections and all, while the epidemic goes on.
_MOST_WITHOUT_RENEWAL = 0.3
_HOW = "Give --generation-time or --disease (generation_time= or disease= in Python)"


@dataclass(frozen=True)
class Basis:
    """The model to fit, a disease's defaults for the reporting fraction, delays and immunity, and what to say."""

    model: Model
    reporting: Prior | None = None
    notes: tuple[str, ...] = ()
    delays: dict[str, tuple[float, float]] = field(default_factory=dict)
    waning: Prior | None = None
    lifelong: bool = False


def basis_of(series: Series, options: Options, *, seasonal: bool = False) -> Basis:
    """What the options `model`, `disease` and `generation_time` describe. Doing it twice changes nothing."""
    disease, notes = find_disease(options.disease) if options.disease else None, []
    if options.disease and not disease:
        notes.append(f"bayesir has no figures for {options.disease!r}, only for {', '.join(known_diseases())}")
    model = options.model or load_model(_usual_model(series, disease, seasonal, notes))
    wanted = options.generation_time or (disease.generation_time if disease else None)
    if wanted is None:
        return Basis(model, notes=(*notes, *_nothing_given(model, series, options.priors)))
    published = disease.name if disease and not options.generation_time else None
    model, rates = with_generation_time(model, wanted)
    if clash := [rate for rate in rates if rate in options.priors]:
        remedy = "Keep one, or give a generation time of your own with --generation-time" if published else "Keep one"
        raise InputError(f"the {_of(published)} sets {clash[0]}, and so does a prior or value for it. {remedy}.")
    notes.append(_achieved(model, wanted, options.priors, published))
    if options.observe is None:
        model = _without_clinical_streams(model, series, notes)
    if disease is None:
        return Basis(model, notes=tuple(notes))
    if "xi" in model.parameters and disease.waning and "xi" not in options.priors:
        model = _with_waning(model, disease.waning)
        notes += [f"immunity to {disease.name} is taken to last about {1 / disease.waning.median:,.0f} days"] * (
            not seasonal
        )
    return Basis(model, disease.reporting, tuple(notes), _delays(model, disease), disease.waning, not disease.waning)


# The same model comes back, so what SymPy has derived from it serves every fit of a batch.
@lru_cache(maxsize=16)
def _with_waning(model: Model, prior: Prior) -> Model:
    return model.redeclared(parameters=model.parameters | {"xi": replace(model.parameters["xi"], prior=prior)})


def _of(disease: str | None) -> str:
    return f"generation time of {disease}" if disease else "generation time"


def _usual_model(series: Series, disease: Disease | None, seasonal: bool, notes: list[str]) -> str:
    if disease.waning if disease else seasonal:
        return "sirs"
    days = (series.table["date"].iloc[-1] - series.table["date"].iloc[0]).days
    reported = series.table["cases"].sum() / series.population if "cases" in series.streams and series.population else 0
    if days > _LONGEST_WITHOUT_RENEWAL:
        reason = "the data span over two years"
    elif days > _LONGEST_WITHOUT_RENEWAL / 2 and reported > _MOST_WITHOUT_RENEWAL:
        reason = f"the cases of over a year number {reported:.0%} of the people"
    else:
        return "sir"
    name, why = ("sir-vital", "people are born") if disease else ("sirs", "immunity wanes")
    notes.append(f"{reason}, so the model is {name}, in which {why}")
    return name


def _values(model: Model, given: Mapping[str, object]) -> dict[str, float]:
    own = {name: parameter for name, parameter in model.parameters.items() if name in given}
    return typical_values(
        model, {name: read_prior(given[name], name, lower=p.lower, upper=p.upper) for name, p in own.items()}
    )


def _nothing_given(model: Model, series: Series, given: Mapping[str, object]) -> list[str]:
    """A library model's own generation time, unless the user or the data have a say in it."""
    if model.name not in LIBRARY or "gamma" in given or "active" in series.streams:
        return []
    mean, sd = generation_time(model, _values(model, given))
    return [
        f"no generation time was given, so that of {model.name}'s priors is assumed: about {mean:.2g} days with an "
        f"sd of {sd:.2g}, as for a respiratory virus. R0 and Rt depend on it. {_HOW}"
    ]


def _achieved(model: Model, wanted: GenerationTime, given: Mapping[str, object], source: str | None) -> str:
    mean, sd = map(float, generation_time(model, _values(model, given)))
    structure = model.structure
    latent = len(structure.infected) - len(structure.infectious)
    text = f"{_of(source)}: mean {mean:.3g} days"
    text += f" (give or take {wanted.uncertainty:.2g})" * bool(wanted.uncertainty)
    text += f", sd {sd:.3g}, from {latent} latent and {len(structure.infectious)} infectious stages"
    if math.isclose(mean, wanted.mean, rel_tol=0.01) and math.isclose(sd, wanted.sd, rel_tol=0.01):
        return text
    return f"{text}. That is as near as this model comes to a mean of {wanted.mean:g} and an sd of {wanted.sd:g}"


def _without_clinical_streams(model: Model, series: Series, notes: list[str]) -> Model:
    kept = {name: seen for name, seen in model.declaration["observe"].items() if name not in _CLINICAL}
    left_out = [name for name in series.streams if name in _CLINICAL]
    if not left_out or len(kept) == len(model.observe) or not kept.keys() & set(series.streams):
        return model
    notes.append(f"the generation time sets the infectious period, which {' and '.join(left_out)} would measure")
    return model.redeclared(parameters=model.parameters, observe=kept)


def _delays(model: Model, disease: Disease) -> dict[str, tuple[float, float]]:
    """A disease's delays count from infection, so what the model's own stages take is subtracted from them."""
    values, found = typical_values(model), {}
    for stream, seen in model.observations.items():
        if whole := disease.delays.get(RATES.get(stream, stream)):
            spent, spread = time_to(model, seen.of, values)
            rest = max(whole[0] - spent, 0.0)
            found[stream] = rest, min(math.sqrt(max(whole[1] ** 2 - spread**2, 0.0)), rest)
    return found
